"""Lines are split into words exactly as a real redis-server splits an inline command."""
import itertools
import random
import socket
import subprocess

from support.programs import tool

PIECES = [b'"', b"'", b"\\", b" ", b"\t", b"\r", b"\f", b"\v", b"a", b"n", b"b", b"t", b"r", b"x",
          b"X", b"4", b"F", b"\\x", b"\\x00", b"\\xfF", b"#", b"\x85", b"\xa0", b"\xff"]


def lines():
    for length in range(5):
        for pieces in itertools.product([b'"', b"'", b"\\", b" ", b"a"], repeat=length):
            yield b"".join(pieces)
    chance = random.Random(1)
    for _ in range(3000):
        quote = chance.choice([b"", b'"', b"'"])
        yield quote + b"".join(chance.choices(PIECES, k=chance.randrange(8))) + quote


def split_by_redis(server, line):
    with socket.create_connection((server.host, server.port), timeout=20) as connection:
        connection.sendall(b"RPUSH words first " + line + b"\r\n")
        reply = connection.makefile("rb").readline()
    if b"unbalanced quotes" in reply:
        return None
    return server.client.lpop("words", 100)[1:]


def test_words_are_split_as_by_redis(start_redis):
    server = start_redis()
    cases = list(lines())
    printed = subprocess.run([tool("words_split")], capture_output=True, text=True, check=True,
                             input="".join(line.hex() + "\n" for line in cases)).stdout
    for line, output in zip(cases, printed.splitlines(), strict=True):
        ours = None if "unbalanced" in output else [bytes.fromhex(w[1:]) for w in output.split()]
        assert ours == split_by_redis(server, line), line
