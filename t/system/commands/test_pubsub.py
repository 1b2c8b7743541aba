"""Pub/Sub and MONITOR."""

import contextlib

import pytest

from harness import PATIENT, prove_cached, redis_version, wait_until
from harness.cluster import lasting_cluster
from harness.conversation import assert_same_conversation, requests
from harness.relay import LINKS, REPLIES, Relay, relay_cluster

CONVERSATIONS = {
    "channels": """
        SUBSCRIBE a b a; PING; PING hello; GET k; SET k v; SELECT 1; UNSUBSCRIBE a x; GET k;
        UNSUBSCRIBE; GET k; PING; UNSUBSCRIBE; UNSUBSCRIBE a b""",
    "patterns": """
        PSUBSCRIBE a*; SUBSCRIBE b; PUNSUBSCRIBE; GET k; PUNSUBSCRIBE; UNSUBSCRIBE; GET k""",
    "shards": """
        SSUBSCRIBE a b; SUBSCRIBE c; UNSUBSCRIBE; GET k; SUNSUBSCRIBE a; GET k; SUNSUBSCRIBE b;
        GET k; SUNSUBSCRIBE""",
    "to itself": "SUBSCRIBE a; PUBLISH a hello; PING; MULTI; PUBLISH a again; GET k; EXEC; PING",
    "own commands while subscribed": """
        SUBSCRIBE a; CLIENT SETNAME me; CLIENT GETNAME; HELLO; AUTH x; NOSUCH; GET; SUBSCRIBE;
        RESET; CLIENT GETNAME""",
    "changing protocol": "HELLO 3; SUBSCRIBE a; HELLO 2; PING; GET k; UNSUBSCRIBE; GET k",
    "replies like messages": """
        RPUSH l message a b; RPUSH u unsubscribe a 0; WATCH k; LRANGE l 0 -1; SUBSCRIBE a;
        LRANGE u 0 -1; UNSUBSCRIBE; LRANGE l 0 -1; LRANGE u 0 -1""",
}


@pytest.mark.parametrize("name", CONVERSATIONS)
def test_same_as_direct(hearth, redis, name):
    assert_same_conversation(hearth, redis, CONVERSATIONS[name])


def test_messages_arrive_as_on_a_direct_connection(hearth, client, redis, protocol):
    forms = [("SUBSCRIBE", "news", "PUBLISH"), ("PSUBSCRIBE", "n*", "PUBLISH")]
    if redis_version() >= (7, 0):
        forms.append(("SSUBSCRIBE", "news", "SPUBLISH"))
    messages = [b"", b"a\r\n\0b", b"x" * 200_000, *(b"%d" % number for number in range(100))]
    for subscribe, name, publish in forms:
        with hearth.connect(protocol) as proxied, redis.connect(protocol) as direct:
            for subscriber in proxied, direct:
                subscriber.send(subscribe, name)
            assert proxied.read_raw() == direct.read_raw()
            client.pipeline((publish, "news", message) for message in messages)
            for _ in messages:
                assert proxied.read_raw() == direct.read_raw()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with lasting_cluster(tmp_path_factory, replicas=False) as cluster:
        yield cluster


@pytest.fixture(params=["standalone", "cluster"])
def relayed(request, start_hearth, cleanup, redis):
    """A Hearth, and the relay to each of its servers."""
    if request.param == "cluster":
        relays = relay_cluster(cleanup, request.getfixturevalue("cluster"))
    else:
        relays = {redis: cleanup.enter_context(Relay(redis.port))}
    return start_hearth(list(relays.values()), upstream_mode=request.param, **PATIENT), relays


@pytest.mark.parametrize("kind", ["", "P", "S"] if redis_version() >= (7, 0) else ["", "P"],
                         ids="{}SUBSCRIBE".format)
def test_pipelined_subscriptions_take_one_round_trip(relayed, redis, protocol, kind):
    hearth, relays = relayed
    join, leave = f"{kind}SUBSCRIBE", f"{kind}UNSUBSCRIBE"
    pipeline = requests(f"""
        {join} {{t}}a {{t}}b; {leave} {{t}}first; PING; {join} {{t}}c; {leave} {{t}}a {{t}}none;
        PING hello; {leave} {{t}}b; {join} {{t}}last""")
    with redis.connect(protocol) as direct:
        direct.write(requests(f"{join} {{t}}first") + pipeline + requests("QUIT"))
        expected = direct.read_to_end()

    subscriber = hearth.connect(protocol)
    subscriber.send(join, "{t}first")
    first = subscriber.read_raw()
    with contextlib.ExitStack() as stack:
        holds = [stack.enter_context(each.hold(LINKS, REPLIES)) for each in relays.values()]
        subscriber.write(pipeline)
        wait_until(lambda: any(hold.holds(b"{t}last") for hold in holds), "the last to be answered")
    subscriber.send("QUIT")
    assert first + subscriber.read_to_end() == expected


def test_a_subscription_ends_with_its_client(hearth, client, redis):
    client.call("SUBSCRIBE", "news")
    hearth.wait_for(pubsub_clients=1)
    assert redis.call("PUBLISH", "news", "hello") == 1
    client.close()
    redis.wait_for(pubsub_channels=0)
    hearth.wait_for(pubsub_clients=0)


def test_hits_resume_after_unsubscribing(client):
    client.pipeline([("SUBSCRIBE", "news"), ("UNSUBSCRIBE",)])
    assert prove_cached(client, "GET", "k") is None


def test_replies_and_messages_mix_in_resp3(hearth, redis):
    client = hearth.connect(protocol=3)
    client.send("SUBSCRIBE", "news")
    client.read()
    for number in range(1, 51):
        redis.call("PUBLISH", "news", number)
        assert client.pipeline([("INCR", "n"), ("GET", "n")]) == [number, b"%d" % number]
    assert [int(push[2]) for push in client.pushes] == list(range(1, 51))


def test_an_application_may_hear_keyspace_notifications_too(hearth, client):
    client.call("SUBSCRIBE", "__keyspace@0__:k")
    hearth.connect().call("SET", "k", "v")
    assert client.read() == [b"message", b"__keyspace@0__:k", b"set"]


def read_until(client, wanted):
    while wanted not in (frame := client.read_raw()):
        assert frame[:1] == b"+" and frame[1:2].isdigit(), "not a line of MONITOR's"
    return frame


def test_monitor_shows_commands_until_reset(hearth, client, protocol):
    monitor = hearth.connect(protocol)
    assert monitor.call("MONITOR") == "OK"
    client.call("SET", "k", "v")
    read_until(monitor, b'"SET" "k" "v"')
    monitor.send("ECHO", "mine")
    read_until(monitor, b"$4\r\nmine")
    monitor.send("RESET")
    read_until(monitor, b"+RESET")
    assert monitor.call("GET", "k") == prove_cached(monitor, "GET", "k") == b"v"
