"""What one client does, by accident or design, must not change what another gets."""

import pytest

from harness import PATIENT, CommandCounts, ReplyError, is_hit, prove_cached, redis_version
from harness import wait_until
from harness.freshness import is_error, reply_to


def test_a_hello_that_logs_in_and_then_fails_lends_nobody_its_rights(start_redis, start_hearth):
    redis = start_redis(user=["app on >a ~* +@all", "admin on >b ~* +@all"])
    hearth = start_hearth(redis, max_private_connections=1)
    first, second = (hearth.connect(user="app", password="a") for _ in range(2))
    first.call("WATCH", "k")
    reply_to(first, "HELLO", 2, "AUTH", "admin", "b", "SETNAME", "not a name")
    first.call("UNWATCH")
    second.call("WATCH", "k")
    assert second.call("ACL", "WHOAMI") == b"app"


def test_a_name_that_redis_takes_for_select_moves_nobody_else(hearth, redis):
    intruder = hearth.connect()
    tries = (reply_to(intruder, f"select\0{number}", 5) for number in range(20_000))
    moved = "OK" in tries
    assert intruder.pipeline([("MULTI",), ("SET", "mine", 1), ("EXEC",)])[-1] == ["OK"]
    assert hearth.connect().pipeline([("MULTI",), ("SET", "w", 1), ("EXEC",)])[-1] == ["OK"]
    assert redis.call("GET", "w") == b"1"
    assert redis.call("EXISTS", "mine") == (0 if moved else 1)


def test_a_user_who_may_not_track_cannot_make_others_private(start_redis, start_hearth):
    hearth = start_hearth(start_redis(user=["weak on >w ~* +get"]), **PATIENT)
    target = hearth.connect()
    prove_cached(target, "GET", "k")
    weak = hearth.connect(user="weak", password="w")
    command = ("CLIENT", "TRACKING", "on", "REDIRECT", target.call("CLIENT", "ID"))
    assert is_error(reply_to(weak, *command), "NOPERM")
    assert is_hit(target, "GET", "k")


def test_invalidations_can_be_redirected_to_a_blocked_client(hearth, client, redis):
    target = hearth.connect(protocol=3)
    target_id = target.call("CLIENT", "ID")
    target.send("BLPOP", "q", 0)
    redis.wait_for(blocked_clients=1)
    assert client.call("CLIENT", "TRACKING", "on", "REDIRECT", target_id) == "OK"
    client.call("GET", "k")
    redis.call("SET", "k", 1)
    assert target.read() == [b"invalidate", [b"k"]]


def test_a_script_cannot_pass_for_a_demotion(hearth, client, redis):
    subscriber = hearth.connect()
    subscriber.call("SUBSCRIBE", "news")
    error = "READONLY You can't write against a read only replica."
    counts = CommandCounts(redis)
    assert is_error(reply_to(client, "EVAL", f'return redis.error_reply("{error}")', 0), "READONLY")
    wait_until(lambda: counts["hello"] >= 2, "Hearth to ask for the server's role")
    assert client.call("PUBLISH", "news", "still here") == 1
    assert subscriber.read()[2] == b"still here"


def test_departed_users_leave_few_connections_behind(hearth, redis):
    with hearth.connect() as client:
        for password in range(20):
            client.call("AUTH", "default", password)
            client.pipeline([("SELECT", database) for database in reversed(range(16))])
    wait_until(lambda: redis.info()["connected_clients"] < 100, "idle links to be closed")


def test_writes_sent_just_before_closing_all_run(hearth, redis):
    with hearth.connect() as client:
        client.call("PING")
        with redis.frozen():
            hearth.submit(client, *[("INCR", "n")] * 32)
            client.write(b"INCR n\r\n" * 968)
            client.close()
    wait_until(lambda: redis.call("GET", "n") == b"1000", "every write to run")


@pytest.mark.parametrize("command", ["ZUNION", "ZINTER", "ZDIFF"])
def test_a_wrong_key_count_is_no_hit(client, redis, command):
    redis.call("ZADD", "z", 1, "member")
    assert prove_cached(client, command, 1, "z") == [b"member"]
    assert reply_to(client, command, 2, "z") == ReplyError("ERR syntax error")


def test_what_mget_fetched_is_not_given_to_a_get_that_selectors_forbid(start_redis, start_hearth):
    if redis_version() < (7, 0):
        rules = "~a ~b +mget +pttl"
    else:
        rules = "~b +get +pttl (~a +mget +pttl)"
    redis = start_redis(notify_keyspace_events="KA", user=[f"picky on >p {rules}"])
    redis.call("MSET", "a", 1, "b", 2)
    client = start_hearth(redis).connect(user="picky", password="p")
    for _ in range(3):
        assert client.call("MGET", "a") == [b"1"]
        reply_to(client, "GET", "b")
        assert is_error(reply_to(client, "GET", "a"), "NOPERM")
