"""CLIENT INFO, LIST, KILL, UNBLOCK and PAUSE, which must act on Hearth's clients."""

import pytest
from redis import Redis as RedisPy

from harness import PATIENT, ReplyError, prove_cached
from harness.cluster import lasting_cluster
from harness.conversation import assert_same_conversation, commands
from harness.relay import LINKS, REQUESTS, Relay


def address(client):
    return "%s:%d" % client.socket.getsockname()


def own_line(client):
    return dict(field.split("=", 1) for field in client.call("CLIENT", "INFO").decode().split())


@pytest.fixture
def hearth(start_hearth, redis, workers):
    return start_hearth(redis, workers=workers)


def test_errors_are_as_direct(hearth, redis):
    assert_same_conversation(hearth, redis, """
        CLIENT KILL 127.0.0.1:1; CLIENT KILL ID 999999; CLIENT KILL ID x;
        CLIENT KILL TYPE nosuch; CLIENT KILL USER nobody; CLIENT KILL SKIPME maybe;
        CLIENT KILL ID 999999 NOSUCH; CLIENT KILL NOSUCH x; CLIENT KILL ADDR 127.0.0.1:1;
        CLIENT KILL ID 1000000099999; CLIENT UNBLOCK 999999; CLIENT UNBLOCK 1000000099999;
        CLIENT UNBLOCK x; CLIENT UNBLOCK 999999 NOSUCH; CLIENT LIST TYPE nosuch; CLIENT LIST ID x;
        CLIENT LIST NOSUCH; CLIENT LIST ID 999999; CLIENT LIST TYPE master; CLIENT PAUSE x;
        CLIENT PAUSE 1 NOSUCH; CLIENT UNPAUSE""")


def test_info_describes_the_client_not_a_link(hearth):
    client = hearth.connect(db=4)
    client.call("CLIENT", "SETNAME", "me")
    assert own_line(client).items() >= {
        "id": str(client.call("CLIENT", "ID")), "addr": address(client), "laddr": hearth.address,
        "name": "me", "db": "4", "user": "default", "flags": "N", "sub": "0", "multi": "-1",
    }.items()


def test_list_shows_every_client_with_its_state(hearth, client, redis):
    states = {"P": "SUBSCRIBE news", "b": "BLPOP q 0", "x": "MULTI", "N": "PING"}
    for flag, command in states.items():
        other = hearth.connect()
        other.call("CLIENT", "SETNAME", f"app-{flag}")
        other.send(*command.split())
        redis.wait_for(blocked_clients=1) if flag == "b" else other.read()

    def listed(*arguments):
        return [each for each in client.client_list(*arguments) if each["name"].startswith("app-")]

    assert sorted((each["name"], each["flags"]) for each in listed()) == sorted(
        (f"app-{flag}", flag) for flag in states)
    [subscriber] = listed("TYPE", "pubsub")
    assert subscriber["sub"] == "1"
    assert [each["name"] for each in client.client_list("ID", subscriber["id"])] == ["app-P"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False) as cluster:
        yield cluster


@pytest.fixture(params=["standalone", "cluster"])
def either(request, start_hearth, workers):
    """A Hearth, and a key on each of its servers."""
    if request.param == "cluster":
        cluster = request.getfixturevalue("cluster")
        keys = dict(zip(cluster.primaries, cluster.key_on_each()))
    else:
        keys = {request.getfixturevalue("redis"): "key"}
    return start_hearth(list(keys), upstream_mode=request.param, workers=workers), keys


def test_list_has_the_upstream_s_fields_in_its_order(either, protocol):
    hearth, keys = either
    for command in commands("PING; SUBSCRIBE news; MULTI; WATCH k"):
        hearth.connect().call(*command)
    fields = tuple(next(iter(keys)).client_list()[0])
    assert {tuple(row) for row in hearth.connect(protocol).client_list()} == {fields}


def test_list_shows_a_private_client_once(either):
    hearth, keys = either
    waiters = []
    for server, key in keys.items():
        server.wait_for(blocked_clients=0)
        for count in 1, 2:
            waiters.append(hearth.connect())
            waiters[-1].send("BLPOP", key, 0)
            server.wait_for(blocked_clients=count)
    subscriber = hearth.connect()
    subscriber.pipeline(("SUBSCRIBE", number) for number in range(7))
    for _ in range(4):
        lister = hearth.connect()
        rows = lister.client_list()
        assert sorted(row["addr"] for row in rows if "b" in row["flags"]) == sorted(
            map(address, waiters))
        for listing in rows, lister.client_list("TYPE", "pubsub"):
            assert [row["addr"] for row in listing if row["sub"] == "7"] == [address(subscriber)]
        assert len({row["id"] for row in rows}) == len(rows)


def test_redis_py_parses_the_list(either):
    hearth, _ = either
    with RedisPy(port=hearth.port, host="127.0.0.1", client_name="app") as library:
        [row] = [row for row in library.client_list() if row["name"] == "app"]
        assert int(row["id"]) == library.client_id()
        library.connection_pool.disconnect()
    for field in "fd age idle db sub psub multi qbuf qbuf-free obl oll omem tot-mem".split():
        assert int(row[field]) >= -1, field


def test_kill_closes_the_named_client_only(hearth, client):
    bystander = hearth.connect(protocol=3)
    for state in "PING", "SUBSCRIBE news", "MULTI":
        for form, reply in ("ID {id}", 1), ("ADDR {address}", 1), ("{address}", "OK"):
            victim = hearth.connect()
            words = form.format(id=victim.call("CLIENT", "ID"), address=address(victim)).split()
            victim.call(*state.split())
            assert client.call("CLIENT", "KILL", *words) == reply, (state, form)
            assert victim.read_to_end() == b""
    assert bystander.call("INCR", "n") == 1


def test_kill_skips_the_caller_unless_told_not_to(hearth, client):
    others = [hearth.connect(protocol=3) for _ in range(3)]
    assert client.call("CLIENT", "KILL", "LADDR", hearth.address) == 3
    assert [other.read_to_end() for other in others] == [b""] * 3
    client.send("CLIENT", "KILL", "ID", client.call("CLIENT", "ID"), "SKIPME", "no")
    assert client.read_to_end() == b":1\r\n"


def test_kill_by_user_and_type(hearth, client):
    client.call("ACL", "SETUSER", "app", "on", ">pw", "+@all", "~*")
    member, subscriber = hearth.connect(user="app", password="pw"), hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    for victim, words in (member, ("USER", "app")), (subscriber, ("TYPE", "pubsub")):
        assert client.call("CLIENT", "KILL", *words) >= 1
        assert victim.read_to_end() == b""
    assert client.call("INCR", "n") == 1


def test_kill_reaches_the_upstream_s_own_clients(client, redis):
    direct = redis.connect()
    direct_id = direct.call("CLIENT", "ID")
    assert str(direct_id) in [each["id"] for each in client.client_list()]
    assert client.call("CLIENT", "KILL", "ID", direct_id) == 1
    assert direct.read_to_end() == b""


def test_unblock(hearth, client, redis):
    waiter = hearth.connect()
    waiter_id = waiter.call("CLIENT", "ID")
    assert client.call("CLIENT", "UNBLOCK", waiter_id) == 0
    error = ReplyError("UNBLOCKED client unblocked via CLIENT UNBLOCK")
    for how, reply in ([], None), (["ERROR"], error):
        waiter.send("BLPOP", "q", 0)
        redis.wait_for(blocked_clients=1)
        assert client.call("CLIENT", "UNBLOCK", waiter_id, *how) == 1
        assert waiter.read() == reply


def test_these_commands_need_the_upstream_s_permission(hearth, client, redis):
    redis.call("ACL", "SETUSER", "reader", "on", ">pw", "+@read", "~*")
    reader, direct = (each.connect(user="reader", password="pw") for each in (hearth, redis))
    victim_id = client.call("CLIENT", "ID")
    for words in ("KILL", "ID", victim_id), ("UNBLOCK", victim_id), ("LIST",), ("PAUSE", 9000):
        assert reader.error("CLIENT", *words) == direct.error("CLIENT", *words)
    assert client.call("INCR", "n") == 1


@pytest.mark.parametrize("pause", [
    "CLIENT PAUSE 60000 WRITE", "MULTI; CLIENT PAUSE 60000 WRITE; EXEC"])
def test_unpause_overtakes_a_paused_write(start_hearth, redis, workers, pause):
    hearth = start_hearth(redis, workers=workers, **PATIENT)
    operator, writer = hearth.connect(), hearth.connect()
    operator.pipeline(commands(pause))
    writer.send("INCR", "n")
    redis.wait_for(blocked_clients=1)
    # As on direct connections, the paused write holds up nobody's reads.
    assert hearth.connect().call("GET", "n") is None
    assert operator.call("CLIENT", "UNPAUSE") == "OK"
    assert writer.read() == 1
    assert prove_cached(operator, "GET", "n") == b"1"


def test_a_late_unblock_does_not_reach_the_link_s_next_borrower(start_hearth, redis, cleanup):
    relay = cleanup.enter_context(Relay(redis.port))
    hearth = start_hearth(relay, **PATIENT)
    operator, first, second = (hearth.connect() for _ in range(3))
    first_id = first.call("CLIENT", "ID")
    first.send("BLPOP", "q", 0)
    redis.wait_for(blocked_clients=1)
    with relay.hold(LINKS, REQUESTS, start=b"UNBLOCK") as late:
        operator.send("CLIENT", "UNBLOCK", first_id)
        late.wait_for(b"UNBLOCK")
        redis.call("RPUSH", "q", "one")
        assert first.read() == [b"q", b"one"]
        second.send("BLPOP", "q", 0)
        redis.wait_for(blocked_clients=1)
    assert operator.read() == 0
    redis.call("RPUSH", "q", "two")
    assert second.read() == [b"q", b"two"]
