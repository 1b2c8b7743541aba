"""The admin port: the tier described as if it were a Redis."""

import re
import socket
import subprocess

import pytest

from harness import (PATIENT, ReplyError, encode, free_port, is_hit, prove_cached, run, spawn,
                     wait_until)
from harness.upstreams import auto_mode_with_notifications
from harness.web import outside_address


@pytest.fixture
def hearth(start_hearth, redis):
    return start_hearth(redis, **PATIENT)


def cache(client, *keys):
    for key in keys:
        client.call("SET", key, "v")
        prove_cached(client, "GET", key)


def test_info_counts_hits_and_says_why_others_were_not(hearth, client, redis):
    cache(client, "k")
    hearth.call("CONFIG", "RESETSTAT")
    for command in [("GET", "k")] * 5 + [("GET", "absent"), ("INCR", "n")]:
        client.call(*command)
    expected = {"keyspace_hits": 5, "keyspace_misses": 1, "miss_absent": 1, "bypass_command": 1,
                "total_commands_processed": 7, "connected_clients": 1, "maxmemory": 256 << 20,
                "maxmemory_human": "256.00M", "maxmemory_policy": "adaptive", "feed_up": 1,
                "invalidation_mode": auto_mode_with_notifications(redis), "process_id": hearth.pid}
    info = hearth.info()
    assert {name: info[name] for name in expected} == expected
    assert 0 < info["used_memory"] < info["used_memory_rss"]


def test_info_sections(hearth):
    def headings(*names):
        return re.findall(rb"^# (\w+)\r$", hearth.call("INFO", *names), re.MULTILINE)

    assert headings("STATS") == [b"Stats"]
    assert headings("keyspace", "memory") == [b"Memory", b"Keyspace"]
    assert hearth.call("INFO", "nonsense") == b""
    assert headings() == headings("all") == headings("everything") == headings("default")
    assert len(headings()) == len(set(headings())) > 5
    assert hearth.admin(protocol=3).raw("INFO", "replication") == (
        b"=32\r\ntxt:# Replication\r\nrole:master\r\n\r\n")


def test_looking_at_keys(hearth, client):
    cache(client, "lasting")
    client.call("SET", "fleeting", "x" * 5000, "EX", 100)
    prove_cached(client, "GET", "fleeting")
    assert hearth.call("DBSIZE") == 2
    keyspace = hearth.info("keyspace")["db0"]
    assert (keyspace["keys"], keyspace["expires"]) == (2, 1)
    assert 50_000 < keyspace["avg_ttl"] <= 100_000
    assert 50_000 < hearth.call("PTTL", "fleeting") <= 100_000
    assert 50 < hearth.call("TTL", "fleeting") <= 100
    assert [hearth.call("PTTL", "lasting"), hearth.call("TTL", "absent")] == [-1, -2]
    assert 5000 < hearth.call("MEMORY", "USAGE", "fleeting", "SAMPLES", 0) < 7000
    for command in ("MEMORY", "USAGE"), ("OBJECT", "IDLETIME"), ("OBJECT", "FREQ"):
        assert hearth.call(*command, "absent") is None


def test_looking_is_not_an_access(start_hearth, redis):
    hearth = start_hearth(redis, maxmemory_policy="allkeys-lfu", lfu_log_factor=0,
                          lfu_decay_time=0, **PATIENT)
    client = hearth.connect()
    cache(client, "k")
    frequency = hearth.call("OBJECT", "FREQ", "k")
    wait_until(lambda: hearth.call("OBJECT", "IDLETIME", "k") >= 1, "the key to grow idle")
    assert hearth.call("OBJECT", "FREQ", "k") == frequency
    client.call("GET", "k")
    assert hearth.call("OBJECT", "FREQ", "k") == frequency + 1
    assert hearth.call("OBJECT", "IDLETIME", "k") == 0


def test_purge(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers, maxmemory_policy="allkeys-lru", **PATIENT)
    clients = [hearth.connect() for _ in range(workers)]
    reads = [("GET", f"{kind}:{i}") for kind in ("user", "page") for i in range(5000)]
    for client in clients:
        prove_cached(client, *reads[0])
        client.pipeline(reads)
    each = 5000
    commands = [("DBSIZE",), ("PURGE", "user:*"), ("DBSIZE",), ("PURGE", "user:*"), ("PING",)]
    assert hearth.admin().pipeline(commands) == [2 * each, each, each, 0, "PONG"]
    assert all(is_hit(client, "GET", "page:1") for client in clients)
    assert hearth.call("PURGE") == each
    assert (hearth.call("DBSIZE"), hearth.info()["dropped_purged"]) == (0, 2 * each)
    assert not is_hit(clients[0], "GET", "page:1")

    clients[0].pipeline(reads)
    with hearth.admin() as impatient:
        impatient.send("PURGE", "*")
    wait_until(lambda: hearth.call("DBSIZE") == 0, "a purge to outlast its connection")


def test_hotkeys_ranks_reads_and_writes_over_all_workers(start_hearth, redis, workers):
    hearth = start_hearth(redis, workers=workers)
    assert hearth.call("HOTKEYS") == []
    first, second = hearth.connect(), hearth.connect()
    long_name = b"\xff\r\n\0" * 100
    first.pipeline([("GET", "shared")] * 25 + [("INCR", "written")] * 30)
    second.pipeline([("GET", "shared")] * 25 + [("GET", long_name)] * 10)
    second.pipeline([("GET", f"cold:{i}") for i in range(20)])
    ranking = hearth.call("HOTKEYS", 3)
    assert [name for name, _ in ranking] == [b"shared", b"written", long_name[:128] + b"..."]
    assert float(ranking[0][1]) > float(ranking[1][1]) > 0
    assert len(hearth.call("HOTKEYS")) == 10


def test_client_list_and_upstreams(hearth, redis, protocol):
    hearth.connect(db=3).call("CLIENT", "SETNAME", "application")
    admin = hearth.admin(protocol=protocol)
    assert [(row["name"], row["db"]) for row in admin.client_list()] == [("application", "3")]
    node, = admin.call("UPSTREAMS")
    node = node if protocol == 3 else dict(zip(node[::2], node[1::2]))
    assert node[b"address"] == redis.address.encode()
    mode = auto_mode_with_notifications(redis).encode()
    assert (node[b"role"], node[b"mode"], node[b"feed_up"]) == (b"master", mode, 1)
    assert 0 < node[b"lease_ms"] <= 30_000


def test_config_get_matches_patterns_and_hides_passwords(start_hearth, redis):
    hearth = start_hearth(redis, admin_password="sesame", sentinel_password="sesame", hz=20)
    admin = hearth.admin(password="sesame", protocol=3)
    assert admin.call("CONFIG", "GET", "HZ", "h?", "maxmemory") == {
        b"hz": b"20", b"maxmemory": b"268435456"}
    assert admin.call("CONFIG", "GET", "*-password") == {
        b"admin-password": b"(hidden)", b"sentinel-password": b"(hidden)",
        b"upstream-password": b""}
    assert b"sesame" not in admin.raw("CONFIG", "GET", "*") + admin.raw("INFO")


@pytest.mark.parametrize("command", [
    "PING", "PING a", "PING a b", "ECHO", "ECHO a", "SELECT 0", "SELECT 99", "SELECT x", "HELLO 4",
    "HELLO x", "HELLO 2 AUTH", "AUTH default any", "AUTH other any", "CLIENT GETNAME", "CLIENT",
    "CLIENT SETNAME a", "CLIENT SETNAME \x7f", "CONFIG GET", "CONFIG GET nonsense", "DBSIZE 1",
    "PTTL", "PTTL k", "MEMORY USAGE k x", "OBJECT FREQ", "OBJECT IDLETIME k", "QUIT"])
def test_replies_are_redis_s(hearth, redis, command):
    ours, theirs = (each.raw(*command.split()) for each in (hearth.admin(), redis.connect()))
    # The wording of errors differs between versions of Redis.
    assert ours == theirs or (redis.version != (7, 0) and ours[:4] == theirs[:4] == b"-ERR")


@pytest.mark.parametrize("command, problem", [
    ("GET k", "unknown command 'GET'"), ("CONFIG REWRITE", "unknown subcommand 'REWRITE'"),
    ("HOTKEYS 0", "must be positive"), ("HOTKEYS many", "must be positive"),
    ("CONFIG SET hz 1 hz", "wrong number"), ("CONFIG SET hz 1\0", "NUL")])
def test_mistakes_are_named(hearth, command, problem):
    with pytest.raises(ReplyError, match=problem):
        hearth.call(*command.split())


def test_help_and_command_agree(hearth):
    names = {line.split()[0].rstrip(":").lower().encode() for line in hearth.call("HELP")}
    arities = {row[0]: row[1] for row in hearth.call("COMMAND")}
    assert names == set(arities) and len(names) == hearth.call("COMMAND", "COUNT")
    assert [arities[name] for name in (b"pttl", b"info", b"config", b"command")] == [2, -1, -2, -1]
    documents = hearth.admin(protocol=3).call("COMMAND", "DOCS")
    assert set(documents) == names and b"config|get" in documents[b"config"][b"subcommands"]


def test_password(start_hearth, redis):
    admin = start_hearth(redis, admin_password="sesame").admin()
    replies = admin.pipeline([
        ("INFO",), ("PURGE",), ("HELLO", 3), ("AUTH", "sesam"), ("AUTH", "sesame\0"), ("AUTH", ""),
        ("AUTH", "root", "sesame"), ("HELLO", 3, "AUTH", "default", "x"), ("DBSIZE",)])
    assert [str(reply).split()[0] for reply in replies] == (
        ["NOAUTH"] * 3 + ["WRONGPASS"] * 5 + ["NOAUTH"])
    assert admin.call("HELLO", 3, "AUTH", "default", "sesame", "SETNAME", "me")[b"proto"] == 3
    assert admin.call("CLIENT", "GETNAME") == b"me"


def test_outsiders_need_a_password(hearth):
    assert hearth.admin(source=outside_address()).read_to_end().startswith(b"-DENIED ")
    hearth.call("CONFIG", "SET", "admin-password", "sesame")
    remote = hearth.admin(source=outside_address(), password="sesame")
    assert remote.call("DBSIZE") == 0
    hearth.call("CONFIG", "SET", "admin-password", "")
    remote.send("DBSIZE")
    assert remote.read_to_end().startswith(b"-DENIED ")


@pytest.mark.parametrize("opening", [b"POST / HTTP/1.1\r\n", b"Host: localhost\r\n"])
def test_http_is_cut_off(hearth, opening):
    browser = hearth.admin()
    browser.write(opening + b"CONFIG SET hz 1\r\n")
    assert browser.read_to_end() == b""
    assert hearth.info()["configured_hz"] == 10


def test_replies_come_before_the_close(hearth):
    broken, finished = hearth.admin(), hearth.admin()
    broken.write(b"PING\r\n*1\r\n$2000000\r\n")
    assert broken.read_to_end() == b"+PONG\r\n-ERR Protocol error: invalid bulk length\r\n"
    finished.write(b"PURGE a*\r\n\r\nPING\r\n")
    finished.socket.shutdown(socket.SHUT_WR)
    assert finished.read_to_end() == b":0\r\n+PONG\r\n"


def test_a_late_reader_gets_everything_and_a_greedy_one_is_closed(hearth):
    assert len(hearth.admin().pipeline([("INFO",)] * 3000)) == 3000
    greedy = hearth.admin()
    with pytest.raises(ConnectionError):
        for _ in range(1000):
            greedy.write(encode("HELP") * 10_000)
    assert hearth.call("PING") == "PONG"


def test_connections_are_limited_but_strangers_cannot_fill_the_port(start_hearth, redis):
    hearth = start_hearth(redis, admin_password="sesame")
    strangers = [hearth.admin() for _ in range(200)]
    assert strangers[0].read_to_end() == b""
    for _ in range(127):
        hearth.admin(password="sesame")
    assert hearth.admin().read_to_end() == b"-ERR max number of clients reached\r\n"


def test_redis_cli(hearth, client, cleanup):
    cache(client, "a", "b", "c")
    command = ["redis-cli", "-p", hearth.admin_port]
    assert "keyspace_hits:" in run([*command, "INFO", "stats"]).stdout
    watcher = cleanup.enter_context(spawn(
        ["stdbuf", "-oL", *command, "--stat"], stdout=subprocess.PIPE, text=True))
    cleanup.callback(watcher.kill)
    keys, _, clients, blocked = [watcher.stdout.readline() for _ in range(3)][2].split()[:4]
    assert (keys, clients, blocked) == ("3", "1", "0")


def test_a_unix_socket_serves_too(start_hearth, redis):
    port = free_port()
    hearth = start_hearth(redis)
    hearth.call("CONFIG", "SET", "admin-listen", f"unix:admin.sock [::1]:{port}")
    for address in hearth.directory / "admin.sock", ("::1", port):
        assert hearth.connect(address=address).call("PING") == "PONG"
