"""Holding the proxy's replies against a plain redis-server's."""
from support.wire import Wire, encode, string

OK = b"+OK\r\n"
QUEUED = b"+QUEUED\r\n"


def assert_same_replies(shards, reference, commands):
    """Sends one pipeline, whose commands get one reply each, to both."""
    with shards.connect() as proxied, Wire(reference.port) as plain:
        for command, ours, theirs in zip(commands, proxied.pipeline(commands),
                                         plain.pipeline(commands)):
            assert ours == theirs, command


def transcript(wire, commands):
    """All that comes for a pipeline, however many replies each of its commands gets."""
    wire.send(b"".join(encode(*command) for command in commands)
              + encode("RESET") + encode("ECHO", "the end"))
    return list(iter(wire.reply, string("the end")))


def assert_same_transcript(shards, reference, commands):
    with shards.connect() as proxied, Wire(reference.port) as plain:
        assert transcript(proxied, commands) == transcript(plain, commands)


def split(script):
    """Commands from text: semicolons between commands, spaces between arguments."""
    return [command.split() for command in script.split(";")]
