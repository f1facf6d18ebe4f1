"""Requests in pieces, in odd forms, malformed, too large, and in the wrong protocol."""
import random
import socket

import pytest

from support.wire import Wire, encode, string

PONG = b"+PONG\r\n"

MALFORMED = [
    b"*x\r\n", b"*\r\n", b"*01\r\n", b"*+1\r\n", b"*1 \r\n", b"*2147483648\r\n",
    b"*99999999999999999999999\r\n", b"*1\r\n+PING\r\n", b"*1\r\n\r\n", b"*1\r\n*1\r\n",
    b"*1\r\n$-1\r\n", b"*1\r\n$x\r\n", b"*1\r\n$\r\n", b"*1\r\n$04\r\nPING\r\n",
    b"*1\r\n$536870913\r\n", b"*1\r\n$9223372036854775807\r\n", b"*1\r\n$18446744073709551620\r\n",
    b'GET "a\r\n', b"GET 'a\r\n", b'GET "a"b\r\n', b"a" * 65538, b"*" + b"1" * 65537,
    b"*1\r\n$" + b"1" * 65537,
]

ODD = [
    b"\r\n\n  \r\nPING\n", b"*0\r\n*-1\r\n*-7\r\nPING\r\n", b"  echo \t a  \r\n", b'ECHO ""\r\n',
    b'SET "a b" "\\x00\\xff\\n\\"\\q"\r\nGET \'a b\'\r\n', b"ECHO 'it\\'s'\r\n", b'ECHO a"b c"\r\n',
    b"MSET a 1 b 2 c 3\r\nMGET c b a d\r\n", b"$4\r\nPING\r\n", b"SET protocol HTTP/1.1\r\n",
    b"*3\r?$4\r?MGET??$1\r\na??$1\r\nb\r\n", b"*2\r\n$3\r\nGET??$1\r\na??",
]


def whole_answer(port, request):
    with Wire(port) as wire:
        wire.send(request)
        return wire.rest()


def test_a_malformed_request_gets_the_error_of_redis_and_closes_only_its_connection(
        shards, start_redis):
    reference = start_redis()
    with shards.connect() as bystander:
        for request in MALFORMED:
            request = encode("GET", "before") + request
            answer = whole_answer(shards.port, request)
            assert answer == whole_answer(reference.port, request), request[:60]
            assert answer.startswith(b"$-1\r\n-ERR Protocol error")
            assert bystander.call("GET", "a") == b"$-1\r\n"
    assert "lost the connection" not in shards.process.log()


def test_odd_requests_are_read_as_redis_reads_them(shards, start_redis):
    reference = start_redis()
    for request in ODD:
        request += encode("QUIT")
        assert whole_answer(shards.port, request) == whole_answer(reference.port, request), request


def test_requests_may_be_split_at_any_byte(shards):
    stream = (encode("MSET", b"\r\n$\0", b"*1\r\n", "", "empty") + b'ECHO "a b"\r\n'
              + encode("MGET", "", b"\r\n$\0"))
    expected = b"+OK\r\n" + string("a b") + encode("empty", b"*1\r\n")
    cuts = [[stream[:index], stream[index:]] for index in range(1, len(stream))]
    with shards.connect() as wire, shards.connect() as pacer:
        for pieces in cuts + [[bytes([byte]) for byte in stream]]:
            for piece in pieces:
                wire.send(piece)
                # The worker has read the piece by the time that it answers a later request.
                assert pacer.call("PING") == PONG
            assert wire.read(len(expected)) == expected


def test_damaged_streams_harm_no_other_client(shards):
    rng = random.Random(4)
    sound = encode("MSET", "a", 1, "b", 2) + b'GET "a"\r\n' + encode("MGET", "a", "b", "c")
    with shards.connect() as bystander:
        for turn in range(400):
            damaged = bytearray(sound)
            for _ in range(rng.randrange(1, 4)):
                at = rng.randrange(len(damaged))
                damaged[at:at + rng.randrange(3)] = rng.choices(b"*$\r\n\0\"-0129", k=turn % 3)
            with shards.connect() as wire:
                wire.send(damaged)
                wire.socket.shutdown(socket.SHUT_WR)
                wire.rest()
            assert bystander.call("INCR", "turns") == b":%d\r\n" % (turn + 1)
    assert "lost the connection" not in shards.process.log()


@pytest.mark.parametrize("head", [
    b"POST / HTTP/1.1\r\nHost: x\r\n", b"GET / HTTP/1.1\r\nSET ran 1\r\nHost: x\r\n",
    b"PUT /a?b HTTP/1.0\r\n", b"OPTIONS * HTTP/1.1\r\n", b"\r\nSET /ran HTTP/1.1\r\n",
    b"GET http://x/ HTTP/1.1\r\n", b"CONNECT x:1 HTTP/1.1\r\n", b"PRI * HTTP/2.0\r\n",
    b"hOsT: x\r\n", encode("post"),
])
def test_http_is_dropped_before_any_line_runs(start_shards, start_redis, head):
    shards = start_shards([start_redis()])
    assert whole_answer(shards.port, head + b"\r\nSET ran 1\r\n") == b""
    with shards.connect() as wire:
        assert wire.call("DBSIZE") == b":0\r\n"
    assert "HTTP request" in shards.process.log()


@pytest.mark.parametrize("setting, fits, too_large", [
    ("max-argument-size", encode("SET", "k", "v" * 2**20), encode("SET", "k", "v" * 2**24)),
    ("max-request-size", encode("SET", "k", "v" * 10**6), encode("DEL", *["k" * 2**19] * 30)),
    ("max-request-size", encode("SET", "k", "v"), b"*1000000\r\n"),
    ("max-inline-size", b"SET k " + b"v" * (2**20 - 6) + b"\r\n", b"SET k " + b"v" * 2**24),
], ids=["argument", "request", "count", "inline"])
def test_passing_a_limit_gets_an_error_that_names_it(start_shards, start_redis, setting, fits,
                                                     too_large):
    shards = start_shards([start_redis()], f"--{setting}", "1mb")
    answer = whole_answer(shards.port, fits + too_large)
    assert answer.startswith(b"+OK\r\n-ERR Protocol error: ") and setting.encode() in answer


def test_a_client_that_has_stopped_sending_still_gets_its_replies(shards):
    with shards.connect() as wire:
        wire.send(encode("INCR", "a") * 5000 + b"*2\r\n$4\r\nINCR\r\n$1\r\n")
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.rest() == b"".join(b":%d\r\n" % count for count in range(1, 5001))
