"""Sampled TOUCHes keep keys that only Hearth is asked for from looking idle upstream."""

from harness import PATIENT, CommandCounts, prove_cached, wait_until

LONG_IDLE = 5000


def store_idle(client, key):
    client.call("SET", key, "value")
    client.call("RESTORE", key, 0, client.call("DUMP", key), "REPLACE", "IDLETIME", LONG_IDLE)


def hit_often(client, keys):
    """Returns how many hits that was."""
    reads = [("GET", key) for key in keys] * (2000 // len(keys))
    assert set(client.pipeline(reads)) == {b"value"}
    return len(reads)


def test_hot_key_is_touched_in_its_own_database(start_hearth, redis):
    direct = redis.connect(db=2)
    store_idle(direct, "hot")
    # With the feed deaf to it, the key can be made idle again after its fill.
    redis.call("CONFIG", "SET", "notify-keyspace-events", "")
    client = start_hearth(redis, invalidation="keyspace", upstream_notifications="assume",
                          **PATIENT).connect(db=2)
    prove_cached(client, "GET", "hot")
    store_idle(direct, "hot")
    counts = CommandCounts(redis)
    wait_until(lambda: hit_often(client, ["hot"])
               and direct.call("OBJECT", "IDLETIME", "hot") < LONG_IDLE, "a TOUCH")
    assert counts["get"] == 0


def test_touches_are_batched_and_few(start_hearth, redis):
    keys = [f"key{number}" for number in range(500)]
    redis.control.pipeline([("SET", key, "value") for key in keys])
    hearth = start_hearth(redis, **PATIENT)
    client = hearth.connect()
    counts = CommandCounts(redis)
    wait_until(lambda: hit_often(client, keys) and hearth.info()["touched_keys"] >= 100
               and counts["touch"], "TOUCHes")
    touches, info = counts["touch"], hearth.info()
    assert touches < info["touched_keys"] < info["keyspace_hits"] / 100


def test_touch_can_be_turned_off(start_hearth, start_redis):
    """The other Hearth shows how long it would have taken."""
    upstreams = {touch: start_redis() for touch in (False, True)}
    clients = []
    for touch, redis in upstreams.items():
        redis.call("SET", "hot", "value")
        clients.append(start_hearth(redis, upstream_touch=touch, **PATIENT).connect())
    wait_until(lambda: all(hit_often(client, ["hot"]) for client in clients)
               and upstreams[True].command_counts().get("touch", 0) >= 2, "TOUCHes")
    assert "touch" not in upstreams[False].command_counts()
