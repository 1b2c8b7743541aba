"""Which reads are answered from the tier, and that they are Redis's own bytes."""

import pytest

from harness import PATIENT, CommandCounts, ReplyError, is_hit, prove_cached, wait_until
from harness.conversation import commands

SORTED_SET_READS = """
    ZCARD k; ZCOUNT k 1 2; ZLEXCOUNT k - +; ZSCORE k b; ZSCORE k x; ZMSCORE k a x; ZRANK k b;
    ZREVRANK k b; ZRANGE k 0 -1; ZRANGE k 0 -1 WITHSCORES; ZRANGE k 9 0 BYSCORE REV LIMIT 0 2;
    ZREVRANGE k 0 1; ZRANGEBYSCORE k (1 +inf; ZREVRANGEBYSCORE k +inf -inf WITHSCORES;
    ZRANGEBYLEX k - +; ZREVRANGEBYLEX k + -"""

# For each type: how to make the key, how to change it, and the reads.
TYPES = {
    "string": ("SET k foobar", "SET k 'quite another'", """
        GET k; STRLEN k; GETRANGE k 0 2; GETRANGE k 0 3; SUBSTR k 1 -1; GETBIT k 3; BITCOUNT k;
        BITCOUNT k 1 1; BITPOS k 0; BITFIELD_RO k GET u8 0"""),
    "key": ("SET k v PXAT 9000000000000", "DEL k", "EXISTS k; TYPE k; EXPIRETIME k; PEXPIRETIME k"),
    "hash": ("HSET k a 1 b 2", "HSET k a 11 x 3", """
        HGET k a; HGET k b; HGET k x; HMGET k a x b; HEXISTS k x; HLEN k; HSTRLEN k a; HGETALL k;
        HKEYS k; HVALS k"""),
    "list": ("RPUSH k a b a", "LPUSH k z", "LINDEX k 0; LLEN k; LRANGE k 0 -1; LPOS k a COUNT 0"),
    "set": ("SADD k 1 2", "SADD k 3", """
        SCARD k; SISMEMBER k 3; SMISMEMBER k 1 3; SMEMBERS k; SINTER k; SUNION k; SDIFF k"""),
    "zset": ("ZADD k 1 a 2.5 b 3e20 c", "ZADD k 0.1 0 2 b", SORTED_SET_READS),
    "geo": ("GEOADD k 13.36 38.11 a 15.08 37.5 b", "GEOADD k 14 38 a", """
        GEOPOS k a x; GEODIST k a b km; GEOHASH k a; GEORADIUS_RO k 15 37 200 km WITHDIST ASC;
        GEOSEARCH k FROMLONLAT 15 37 BYRADIUS 200 km ASC WITHCOORD;
        GEORADIUSBYMEMBER_RO k b 200 km ASC"""),
    "stream": ("XADD k 1-1 f v", "XADD k 2-1 g w", "XLEN k; XRANGE k - +; XREVRANGE k + - COUNT 1"),
}

NEVER_CACHED = """
    TTL string; PTTL string; SRANDMEMBER set; HRANDFIELD hash; ZRANDMEMBER zset; RANDOMKEY; KEYS *;
    DBSIZE; SCAN 0; HSCAN hash 0; SSCAN set 0; ZSCAN zset 0; DUMP string; OBJECT ENCODING string;
    MEMORY USAGE string; XPENDING stream group; XINFO GROUPS stream; TOUCH string; GETEX string;
    SORT set BY weight*; TIME; EVAL 'return 1' 1 string"""


def assert_cached_as_direct(client, direct, reads):
    for read in reads:
        expected = direct.raw(*read)
        if not expected.startswith(b"-"):
            prove_cached(client, *read)
        assert client.raw(*read) == expected, read


@pytest.mark.parametrize("kind", TYPES)
def test_every_safe_read_is_cached_and_follows_its_key(hearth, redis, protocol, kind):
    [create], [change], reads = map(commands, TYPES[kind])
    client, direct = hearth.connect(protocol), redis.connect(protocol)
    assert_cached_as_direct(client, direct, reads)

    client.call(*create)
    assert [client.raw(*read) for read in reads] == [direct.raw(*read) for read in reads]
    assert_cached_as_direct(client, direct, reads)

    direct.call(*change)
    expected = [direct.raw(*read) for read in reads]
    wait_until(lambda: [client.raw(*read) for read in reads] == expected, "the direct write")


def test_unsafe_reads_always_reach_redis(client, redis):
    client.pipeline(commands("""
        SET string v EX 100; SADD set 1; HSET hash f v; ZADD zset 1 m;
        XGROUP CREATE stream group $ MKSTREAM"""))
    for read in commands(NEVER_CACHED):
        counts = CommandCounts(redis)
        for _ in range(4):
            client.call(*read)
        sent = counts.all()
        assert (sent[read[0].lower()] or sent["|".join(read[:2]).lower()]) == 4, read


@pytest.mark.parametrize("read", [
    "SINTER a b", "SUNION a b", "SDIFF b a", "EXISTS a b", "ZUNION 2 a b", "ZDIFF 2 b a"])
def test_a_read_of_several_keys_follows_each_of_them(client, redis, read):
    client.call("SADD", "a", 1, 2)
    before = [client.call(*read.split()) for _ in range(3)]
    client.call("SADD", "b", 2, 3)
    assert client.call(*read.split()) == redis.call(*read.split()) != before[-1]


def test_errors_are_not_cached(client, redis):
    client.call("RPUSH", "list", "a")
    counts = CommandCounts(redis)
    for _ in range(4):
        assert client.error("GET", "list").startswith("WRONGTYPE")
    assert counts["get"] == 4


def test_repeated_reads_never_reach_redis(start_hearth, redis):
    redis.call("SET", "k", "v")
    hearth = start_hearth(redis, **PATIENT)
    counts = CommandCounts(redis)
    for _ in range(10):
        client = hearth.connect()
        assert client.call("GET", "k") == b"v"
        assert client.pipeline([("get", "k")] * 99) == [b"v"] * 99
    assert (counts["get"], counts["pttl"]) == (1, 1)
    info = hearth.info()
    assert (info["keyspace_hits"], info["keyspace_misses"], info["fills"]) == (999, 1, 1)


def test_concurrent_misses_share_one_fill(start_hearth, redis):
    redis.call("SET", "k", "v")
    hearth = start_hearth(redis, **PATIENT)
    clients = [hearth.connect() for _ in range(10)]
    for client in clients:
        client.call("GET", "warm-up")
    counts = CommandCounts(redis)
    with redis.frozen():
        for client in clients:
            hearth.submit(client, ("GET", "k"))
    assert [client.read() for client in clients] == [b"v"] * 10
    assert counts["get"] == 1
    assert hearth.info()["joined_fills"] == 9


def test_replies_are_kept_apart_by_database_and_protocol(hearth, redis):
    clients = {(db, protocol): hearth.connect(protocol, db) for db in (0, 5) for protocol in (2, 3)}
    clients[5, 2].call("HSET", "k", "f", "v")
    for client in clients.values():
        prove_cached(client, "HGETALL", "k")
    assert {place: client.raw("HGETALL", "k") for place, client in clients.items()} == {
        (0, 2): b"*0\r\n", (5, 2): b"*2\r\n$1\r\nf\r\n$1\r\nv\r\n",
        (0, 3): b"%0\r\n", (5, 3): b"%1\r\n$1\r\nf\r\n$1\r\nv\r\n",
    }


def test_arguments_are_not_confused_with_each_other_or_the_key(client):
    client.call("HSET", "h", "a", 1, "b", 2, "ab", 3, "A", 4, "", 5)
    reads = {
        ("HMGET", "h", "a", "b"): [b"1", b"2"], ("HMGET", "h", "ab", ""): [b"3", b"5"],
        ("HMGET", "h", "ab"): [b"3"], ("HMGET", "ha", "b"): [None], ("HMGET", "h", "A"): [b"4"],
        ("HMGET", "h", "a"): [b"1"], ("HGET", "h", "a"): b"1", ("HSTRLEN", "h", "a"): 1,
    }
    for _ in range(2):
        assert {read: prove_cached(client, *read) for read in reads} == reads


def test_any_bytes_make_a_key_or_value(hearth, client, redis):
    for key in b"", b"\0", b"a\r\nb", b"*", b"__:x:y", bytes(range(256)), b"k" * 30000:
        client.call("SET", key, key)
        assert prove_cached(client, "GET", key) == key
        redis.call("SET", key, "changed")
        wait_until(lambda: client.call("GET", key) == b"changed", f"a change to {key[:20]}")


def test_a_key_too_long_for_the_tier_is_still_served(client):
    keys = [b"k" * 70000 + ending for ending in (b"a", b"b")]
    client.pipeline(("SET", key, key[-1:]) for key in keys)
    assert [client.call("GET", key) for key in keys * 3] == [b"a", b"b"] * 3


def test_a_reply_over_the_size_limit_is_forwarded(start_hearth, redis):
    redis.call("MSET", "small", "x" * 900, "large", "x" * 1100)
    hearth = start_hearth(redis, cache_max_reply_size="1kb", **PATIENT)
    client = hearth.connect()
    prove_cached(client, "GET", "small")
    assert not any(is_hit(client, "GET", "large") for _ in range(4))
    assert client.call("GET", "large") == b"x" * 1100
    assert hearth.info()["unfilled_too_large"] > 0


def test_key_patterns_choose_what_is_cached(start_hearth, redis):
    hearth = start_hearth(redis, cache_keys=["user:*", "item:[0-9]"], no_cache_keys="*:lock")
    client = hearth.connect()
    for key in "user:1", "item:7":
        prove_cached(client, "GET", key)
    for key in "user:1:lock", "item:x", "other":
        assert not any(is_hit(client, "GET", key) for _ in range(3)), key


WRITES = """
    SET k 2; SETEX k 100 2; GETSET k 2; GETDEL k; APPEND k 0; INCR k; SETRANGE k 0 2; SETBIT k 6 1;
    BITFIELD k SET u8 0 50; BITFIELD k OVERFLOW FAIL SET u8 80 999; MSET x 1 k 2; DEL x k; UNLINK k;
    RENAME k x; RENAME string k; COPY string k REPLACE; MOVE k 1; PEXPIREAT k 1; BITOP NOT k string;
    SUNIONSTORE k set; ZUNIONSTORE k 1 set; ZRANGESTORE k geo 0 -1; SORT set STORE k;
    GEORADIUS geo 0 0 1 km STORE k; GEORADIUSBYMEMBER geo m 1 km STOREDIST k;
    GEOSEARCHSTORE k geo FROMMEMBER m BYRADIUS 1 km; FLUSHDB; FLUSHALL ASYNC; SWAPDB 0 1"""


def test_writes_through_hearth_invalidate_without_the_feed(start_redis, start_hearth):
    # This upstream publishes nothing, so only Hearth's own knowledge of the write can help.
    redis = start_redis()
    hearth = start_hearth(
        redis, invalidation="keyspace", upstream_notifications="assume",
        maxmemory_policy="allkeys-lru")
    reader, writer = hearth.connect(), hearth.connect(protocol=3)
    for write in commands(WRITES):
        writer.pipeline(commands("FLUSHALL; MSET k 1 string s; SADD set 1; GEOADD geo 0 0 m"))
        assert prove_cached(reader, "GET", "k") == b"1"
        writer.call(*write)
        [value] = reader.pipeline([("GET", "k")])
        assert value != b"1", write
        assert isinstance(value, ReplyError) or value == redis.call("GET", "k"), write
