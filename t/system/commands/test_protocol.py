"""The request parser and pipelines, compared with a real Redis."""

import socket

import pytest

from harness import PATIENT, encode, prove_cached, wait_until
from harness.conversation import assert_same_bytes, assert_same_conversation

QUIT = encode("QUIT")
LONG = b"1" * 65537

MALFORMED = {
    "counts": [b"*x\r\n", b"*01\r\n", b"*+1\r\n", b"*\r\n", b"*1 \r\n", b"*2147483648\r\n",
               b"*99999999999999999999\r\n", b"*-0\r\n"],
    "lengths": [b"*1\r\n$-1\r\n", b"*1\r\n$x\r\n", b"*1\r\n$\r\n", b"*1\r\n$04\r\n",
                b"*1\r\n$536870913\r\n", b"*2\r\n$3\r\nGET\r\n$18446744073709551617\r\n"],
    "markers": [b"*1\r\n:1\r\n", b"*1\r\n\r\n", b"*2\r\n$3\r\nGET\r\n*1\r\n", b"*1\r\nPING\r\n"],
    "quotes": [b'GET "k\r\n', b"GET 'k\r\n", b'GET "k"x\r\n', b"GET 'k'x\r\n", b'GET "k\\"\r\n'],
    "endless lines": [LONG, b"*" + LONG, b"*1\r\n$" + LONG],
}

UNUSUAL = {
    "empty": b"*0\r\n*-1\r\n*-77\r\n\r\n\n   \r\nPING\r\n",
    "inline": b"SET k v\nget k\r\n  GET \t k  \r\nGET k\r\n",
    "quoted": b'ECHO "a\\x41\\xzz\\n\\r\\t\\b\\a\\"\\q b"\r\nECHO \'it\\\'s \\n\'\r\nECHO ""\r\n'
              b'ECHO a"b c"\r\n',
    "unchecked line ends": b"*2\rx$4\ry" b"ECHOzz" b"$2\r\nhi\n\n",
    "empty name": b"*1\r\n$0\r\n\r\n",
    "NUL in a name": encode(b"GET\0", "k") + encode(b"MULTI\0x") + encode("PING"),
    "line end in a name": encode(b"NO\r\n+OK", b"a\r\nb"),
    "long name": encode("x" * 300, "y" * 300, "z"),
    "replies as requests": b"+OK\r\n$3\r\n:1\r\n",
    "many arguments": encode("RPUSH", "list", *range(70000)) + encode("LINDEX", "list", -1),
}

# Hearth reads requests as Redis 7 does. These are the inputs that a newer server reads otherwise,
# with the end of what Redis 7 says to each.
UNBALANCED = b"-ERR Protocol error: unbalanced quotes in request\r\n"
VALKEY_DIFFERS = {b'GET "k"x\r\n': UNBALANCED, b"GET 'k'x\r\n": UNBALANCED,
                  b'GET "k\\"\r\n': UNBALANCED,
                  UNUSUAL["unchecked line ends"]: b"$2\r\nhi\r\n+OK\r\n"}
REDIS_8_DIFFERS = {b"*1\r\n$" + LONG: b"-ERR Protocol error: too big bulk count string\r\n"}


def assert_read_as_by_redis_7(hearth, redis, data, before=(b"", b""), after=b""):
    """`before` is earlier requests and their replies. Returns the transcript."""
    differs = (VALKEY_DIFFERS if "valkey_version" in redis.info()
               else REDIS_8_DIFFERS if redis.version >= (8, 0) else {})
    if data not in differs:
        return assert_same_bytes(hearth, redis, [before[0] + data + after])
    with hearth.connect() as client:
        client.call("FLUSHALL")
        client.write(before[0] + data + after)
        transcript = client.read_to_end()
    assert transcript == before[1] + differs[data]
    return transcript


@pytest.mark.parametrize("kind", MALFORMED)
def test_malformed_input_gets_redis_s_error_after_earlier_replies(hearth, redis, kind):
    for data in MALFORMED[kind]:
        transcript = assert_read_as_by_redis_7(
            hearth, redis, data, before=(b"INCR n\r\nGET n\r\n", b":1\r\n$1\r\n1\r\n"))
        assert transcript.startswith(b":1\r\n$1\r\n1\r\n-ERR Protocol error: ")
    assert hearth.info()["protocol_errors"] == len(MALFORMED[kind])


def test_unusual_input_is_read_as_redis_reads_it(hearth, redis):
    for data in UNUSUAL.values():
        assert_read_as_by_redis_7(hearth, redis, data, after=QUIT)


def test_input_may_arrive_a_byte_at_a_time(hearth, redis):
    data = encode("SET", "k", "a\r\nb") + b"GET k\r\n*0\r\n" + encode("GET", "k") + QUIT
    assert_same_bytes(hearth, redis, [bytes([byte]) for byte in data])


def test_unknown_commands_and_wrong_arity_get_redis_s_errors(hearth, redis):
    assert_same_conversation(hearth, redis, """
        NOSUCH; NOSUCH a b; GET; GET a b; get; MGET; HGET k; SET k; EXISTS; PING a b; ECHO; SELECT;
        SELECT 1 2; AUTH; AUTH a b c; CLIENT; CLIENT NOSUCH; CLIENT ID 1; CLIENT SETNAME;
        CLIENT GETNAME x; CLIENT REPLY; CLIENT KILL; CLIENT UNBLOCK; CLIENT TRACKING; CLIENT INFO x;
        MULTI x; EXEC x; DISCARD x; WATCH; UNWATCH x; RESET x; SUBSCRIBE; PSUBSCRIBE; MONITOR x;
        BLPOP k; WAIT; WAIT x y; EVAL; EVAL s 5 k; EVAL s -1; EVAL s x; ZUNION 9 k; XREAD STREAMS;
        SORT k STORE; MSET a; CONFIG; ACL; SCRIPT; GET k""")


def test_proto_max_bulk_len(start_redis, start_hearth):
    redis = start_redis(proto_max_bulk_len="1mb")
    hearth = start_hearth(redis, proto_max_bulk_len="1mb")
    assert_same_bytes(hearth, redis, [encode("SET", "k", "x" * 2**20) + b"*1\r\n$1048577\r\n"])


def test_a_deep_pipeline_keeps_hits_and_forwarded_replies_in_order(hearth, client):
    client.call("SET", "hot", "v")
    prove_cached(client, "GET", "hot")
    requests, expected = [], []
    for number in range(1, 4001):
        requests += ("GET", "hot"), ("INCR", "n"), ("GET", "n"), ("GET", number), ("ECHO", number)
        expected += b"v", number, b"%d" % number, None, b"%d" % number
    assert client.pipeline(requests) == expected
    assert hearth.info()["keyspace_hits"] > 1


def test_a_hit_waits_behind_a_slower_reply(start_hearth, redis):
    redis.call("MSET", "hot", "first", "cold", "second")
    hearth = start_hearth(redis, **PATIENT)
    client, other = hearth.connect(), hearth.connect()
    for each in client, other:
        prove_cached(each, "GET", "hot")
    with redis.frozen():
        hearth.submit(client, ("GET", "cold"), ("GET", "hot"))
        assert other.call("GET", "hot") == b"first"
    assert [client.read(), client.read()] == [b"second", b"first"]


def test_large_values_pass_among_small_ones(client):
    values = [bytes([size % 251]) * size for size in (0, 16383, 16384, 65536, 2**20, 5_000_000, 1)]
    requests = [each for value in values for each in (("SET", "k", value), ("GET", "k"))]
    assert client.pipeline(requests) == [each for value in values for each in ("OK", value)]


def test_a_client_that_shuts_its_sending_side_gets_its_replies(client):
    client.write(b"SET k v\r\nGET k\r\nPING\r\n*2\r\n$3\r\nGET")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_to_end() == b"+OK\r\n$1\r\nv\r\n+PONG\r\n"


def test_writes_sent_just_before_closing_are_run(client, redis):
    client.write(encode("INCR", "n") * 700)
    client.close()
    wait_until(lambda: redis.call("GET", "n") == b"700", "every write")


def test_nothing_runs_after_quit(client, redis):
    client.write(b"INCR n\r\nQUIT\r\nINCR n\r\n")
    assert client.read_to_end() == b":1\r\n+OK\r\n"
    assert redis.call("GET", "n") == b"1"


def test_huge_requests_keep_their_place_in_a_pipeline(client):
    first, second = b"a" * 5_000_000, b"b" * 9_000_000
    script = [("SET", "k", "small"), ("APPEND", "k", first), ("GET", "k"), ("SET", "k", second),
              ("ECHO", first), ("MULTI",), ("APPEND", "k", first), ("EXEC",), ("STRLEN", "k")]
    assert client.pipeline(script) == [
        "OK", 5_000_005, b"small" + first, "OK", first, "OK", "QUEUED", [14_000_000], 14_000_000]


def test_clients_that_are_ready_together_are_served_in_order_of_arrival(hearth):
    clients = [hearth.connect() for _ in range(20)]
    for client in clients:
        client.call("DBSIZE")
    hearth.info()
    with hearth.frozen():
        for client in clients:
            client.send("INCR", "turn")
    assert [client.read() for client in clients] == list(range(1, 21))
