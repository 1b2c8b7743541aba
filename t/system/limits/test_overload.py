"""Greedy, slow and oversized clients, each beside a well-behaved one that must notice nothing."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import PATIENT, SANITIZER, encode, prove_cached, run, wait_until

MB = 1024 * 1024
MILLION = 1_000_000


def behave(client, stop):
    count = 0
    while True:
        count += 1
        assert client.call("INCR", "bystander") == count
        assert client.call("GET", "bystander") == b"%d" % count
        if stop.wait(0.01):
            return


@pytest.fixture
def start_watched(start_hearth, redis, cleanup):
    """Starts Hearth with a bystander. In the end, all other clients' memory must be back."""
    def start(**directives):
        hearth = start_hearth(redis, **PATIENT, **directives)
        stop, client = threading.Event(), hearth.connect(timeout=60)
        client.call("PING")
        bystander = cleanup.enter_context(ThreadPoolExecutor(1)).submit(behave, client, stop)
        cleanup.callback(wait_until, lambda: hearth.info()["client_memory"] < MB, "memory back")
        cleanup.callback(bystander.result)
        cleanup.callback(stop.set)
        return hearth

    return start


def assert_peak_below(hearth, limit):
    # A sanitizer's own memory would be counted too.
    if not SANITIZER:
        assert hearth.resident_memory("VmHWM") < limit


def write_until_closed(client, data):
    with contextlib.suppress(ConnectionError):
        client.write(data)


def wait_until_steady(hearth, other):
    """Until Hearth has stopped running anybody's requests but the bystander's."""
    def reads():
        other.call("DBSIZE")
        return hearth.info()["client_memory"] // MB

    wait_until(lambda: len({reads() for _ in range(20)}) == 1, "memory to stop growing")


@pytest.mark.parametrize("read", ["GET", "GETEX"], ids=["cached", "uncached"])
def test_a_client_that_never_reads_is_held_back(start_watched, redis, read):
    redis.call("SET", "large", "x" * (MB - 100))
    hearth = start_watched(client_output_buffer_limit="normal 64mb 0 0")
    with hearth.connect() as hoarder:
        if read == "GET":
            wait_until(lambda: hoarder.call("GET", "large") and hearth.info()["keyspace_hits"] > 5)
        hearth.submit(hoarder, *[(read, "large")] * 5000)
        wait_until_steady(hearth, hearth.connect())
        assert hearth.info()["client_memory"] < 70 * MB
    assert_peak_below(hearth, 200 * MB)


def test_a_client_that_reads_late_gets_everything(start_watched, redis):
    value = b"x" * 200_000
    redis.call("SET", "large", value)
    hearth = start_watched()
    client = hearth.connect()
    hearth.submit(client, *[("GET", "large"), ("GETEX", "large"), ("INCR", "n")] * 200)
    wait_until_steady(hearth, hearth.connect())
    for number in range(1, 201):
        assert [client.read() for _ in range(3)] == [value, value, number]


def test_a_subscriber_that_never_reads_is_closed(start_watched, redis):
    hearth = start_watched()
    hearth.connect().call("SUBSCRIBE", "news")
    message = b"x" * MB
    for _ in range(200):
        if not redis.call("PUBLISH", "news", message):
            break
        hearth.info()
    hearth.wait_for(pubsub_clients=0, client_output_buffer_limit_disconnections=1)
    assert_peak_below(hearth, 120 * MB)


def test_the_soft_output_limit_closes_in_time(start_watched, redis):
    hearth = start_watched(client_output_buffer_limit="pubsub 0 1mb 1")
    hearth.connect().call("SUBSCRIBE", "news")
    redis.call("PUBLISH", "news", b"x" * 20 * MB)
    hearth.wait_for(pubsub_clients=0, client_output_buffer_limit_disconnections=1)


def test_a_million_commands_before_any_reply_is_read(start_watched):
    hearth = start_watched()
    client = hearth.connect(timeout=90)
    client.write((encode("INCR", "n") + encode("GET", "missing")) * (MILLION // 2))
    expected = b"".join(b":%d\r\n$-1\r\n" % number for number in range(1, MILLION // 2 + 1))
    assert client.stream.read(len(expected)) == expected
    assert_peak_below(hearth, 150 * MB)


def test_pipe_mode_into_a_slow_upstream(start_watched, redis):
    hearth = start_watched()
    stall = encode("DEBUG", "SLEEP", 0.05)
    data = (stall + encode("SET", "k", "x" * 1000) * 5000 + encode("INCR", "n")) * 5
    result = run(["redis-cli", "-p", hearth.port, "--pipe"], input=data.decode())
    assert "errors: 0, replies: 25010" in result.stdout
    assert redis.call("GET", "n") == b"5"
    assert_peak_below(hearth, 120 * MB)


@pytest.mark.plain
def test_the_largest_value(start_watched):
    hearth = start_watched()
    client, piece = hearth.connect(timeout=90), bytes(range(256)) * 4096
    client.write(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n" % (512 * MB))
    for _ in range(512):
        client.write(piece)
    client.write(b"\r\n" + encode("GET", "k"))
    assert (client.read(), client.stream.readline()) == ("OK", b"$%d\r\n" % (512 * MB))
    assert all(client.stream.read(MB) == piece for _ in range(512))
    assert client.stream.read(2) == b"\r\n"
    assert_peak_below(hearth, 800 * MB)
    wait_until(lambda: hearth.resident_memory() < 100 * MB, "memory to be given back")


def test_announced_lengths_allocate_nothing(start_watched):
    hearth = start_watched()
    before = hearth.resident_memory("VmData")
    for announcement in [b"*1000000\r\n$1\r\na\r\n", b"*2\r\n$3\r\nGET\r\n$536870912\r\nab"] * 50:
        client = hearth.connect()
        client.write(b"PING\r\n" + announcement)
        assert client.read() == "PONG"
    assert hearth.info()["client_memory"] < 8 * MB
    assert hearth.resident_memory("VmData") - before < 100 * MB
    for client in hearth.clients[-100:]:
        client.close()


@pytest.mark.parametrize("opening", [b"*2\r\n$4\r\nECHO\r\n$50000000\r\n", b"BLPOP q 0\r\n"])
def test_input_past_the_query_buffer_limit_closes_the_client(start_watched, opening):
    hearth = start_watched(client_query_buffer_limit="1mb")
    client = hearth.connect()
    write_until_closed(client, opening + b"PING\r\n" * MB)
    assert b"PONG" not in client.read_to_end()
    assert hearth.info()["client_query_buffer_limit_disconnections"] == 1
    hearth.wait_for_log("client-query-buffer-limit")


def test_maxmemory_clients_closes_the_worst_offender_first(start_watched):
    hearth = start_watched(maxmemory_clients="32mb")
    modest, greedy = hearth.connect(), hearth.connect()
    request = encode("SET", "k", "x" * 2 * MB)
    modest.write(request[:-2])
    write_until_closed(greedy, encode("SET", "k", "x" * 64 * MB)[:-2])
    greedy.read_to_end()
    modest.write(request[-2:])
    assert modest.read() == "OK"
    assert hearth.info()["evicted_clients"] == 1


def test_a_stream_of_passwords_does_not_use_up_the_upstream_s_connections(start_watched, redis):
    # A user with no password accepts any.
    client = start_watched().connect()
    for number in range(500):
        assert client.pipeline([("AUTH", "default", number), ("GET", "k")]) == ["OK", None]
    assert redis.info()["connected_clients"] < 100


@pytest.mark.parametrize("command", ["CLIENT SETNAME", "AUTH default"])
def test_names_and_passwords_count_towards_maxmemory_clients(start_watched, command):
    hearth = start_watched(maxmemory_clients="16mb")
    clients = [hearth.connect(protocol=3) for _ in range(8)]
    for number, client in enumerate(clients):
        with contextlib.suppress(ConnectionError):
            client.raw(*command.split(), str(number) * 4 * MB)
    wait_until(lambda: hearth.info()["evicted_clients"] >= 4, "the greedy to be closed")
    for client in clients:
        client.close()


@pytest.mark.parametrize("policy, count", [("adaptive", MILLION), ("allkeys-lru", MILLION // 10)])
@pytest.mark.parametrize("read", [["GET"], ["HGET", "one-key"]], ids=["keys", "fields"])
def test_endless_distinct_reads_stay_inside_maxmemory(start_watched, policy, count, read):
    hearth = start_watched(maxmemory="2mb", maxmemory_policy=policy)
    client, template = hearth.connect(), encode(*read, "x" * 7).replace(b"x" * 7, b"%07d")
    for start in range(0, count, 20000):
        client.write(b"".join([template % number for number in range(start, start + 20000)]))
        assert client.stream.read(5 * 20000) == b"$-1\r\n" * 20000
        assert hearth.info()["used_memory"] <= 2.2 * MB
    assert_peak_below(hearth, 60 * MB)


def test_the_tier_still_works_after_a_flood(start_hearth, redis):
    client = start_hearth(redis, maxmemory="1mb").connect()
    client.pipeline(("HGET", "one-key", number) for number in range(30000))
    assert prove_cached(client, "GET", "newly-hot") is None


def test_large_replies_narrow_a_window_that_small_ones_opened(start_hearth, redis):
    redis.call("SET", "large", "x" * (MB // 4))
    hearth = start_hearth(redis, no_cache_keys="large", **PATIENT)
    client = hearth.connect()
    client.pipeline([("DBSIZE",)] * 600 + [("GET", "large")])
    before = hearth.info()["forwarded_commands"]
    with redis.frozen():
        hearth.submit(client, *[("GET", "large")] * 100)
        assert hearth.info()["forwarded_commands"] - before <= 32
    assert all(len(client.read()) == MB // 4 for _ in range(100))


def test_maxmemory_clients_spares_a_client_that_redis_granted_no_evict(start_watched):
    hearth = start_watched(maxmemory_clients="8mb")
    larger, smaller = hearth.connect(), hearth.connect()
    granted = larger.pipeline([("CLIENT", "NO-EVICT", "on")]) == ["OK"]
    larger.write(encode("SET", "k", "x" * 6 * MB)[:-2])
    wait_until(lambda: hearth.info()["client_memory"] >= 6 * MB, "the request to be read")
    write_until_closed(smaller, encode("SET", "k", "x" * 3 * MB)[:-2])
    hearth.wait_for(evicted_clients=1)
    spared = larger if granted else smaller
    spared.write(b"\r\n")
    assert spared.read() == "OK"
