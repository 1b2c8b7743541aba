"""Random commands over a few keys, chosen so that two Redis servers would answer them alike."""

import re
from collections import deque

# $k is the key of that row's type, or now and then any key. $v is a value, $m a member or field,
# $n a small number and $i an index.
READS = {
    "string": """GET $k; GET $k; GET $k; STRLEN $k; GETRANGE $k 0 $i; GETBIT $k $n; BITCOUNT $k;
        BITPOS $k 1; BITFIELD_RO $k GET u8 0; MGET $k $a; MGET $k $k $a""",
    "hash": """HGET $k $m; HMGET $k a $m; HEXISTS $k $m; HLEN $k; HSTRLEN $k a; HGETALL $k;
        HKEYS $k; HVALS $k""",
    "list": "LINDEX $k $i; LLEN $k; LRANGE $k 0 $i; LPOS $k a",
    "set": """SCARD $k; SISMEMBER $k $m; SMISMEMBER $k a b; SMEMBERS $k; SINTER $k $k; SUNION $k $k;
        SDIFF $k""",
    "zset": """ZCARD $k; ZCOUNT $k 0 $n; ZSCORE $k $m; ZMSCORE $k a b; ZRANK $k $m; ZRANGE $k 0 $i;
        ZRANGE $k 0 -1 WITHSCORES; ZREVRANGEBYSCORE $k +inf 1; ZUNION 2 $k $k""",
    "geo": "GEOPOS $k $m; GEODIST $k a b; GEOHASH $k a",
    "stream": "XLEN $k; XRANGE $k - +; XREVRANGE $k + - COUNT $n; XREAD STREAMS $k 0",
    "any": "EXISTS $a; EXISTS $a $a; TYPE $a; EXPIRETIME $a; DBSIZE; KEYS *; PING; ECHO $v",
}
WRITES = {
    "string": """SET $k $v; SET $k $v NX; SET $k $v GET; SET $k $v EXAT 900000000$n; APPEND $k $m;
        INCR $k; INCRBYFLOAT $k 0.5; SETRANGE $k $n $m; SETBIT $k $n 1; GETDEL $k; GETEX $k PERSIST;
        MSET $k $v $k $v; BITOP OR $k $k $k; BITFIELD $k OVERFLOW FAIL SET u2 #9$n 7;
        EVAL return(redis.call('APPEND',KEYS[1],'s')) 1 $k;
        EVAL return(redis.call('SET',ARGV[1],ARGV[2])) 0 $k $v""",
    "hash": "HSET $k $m $v; HSET $k $m $n; HDEL $k $m; HINCRBY $k $m 1; HSETNX $k $m $v",
    "list": """RPUSH $k $m $m; LPUSH $k $m; LPOP $k; RPOP $k $n; LSET $k 0 $m; LTRIM $k 0 $n;
        LMOVE $k $k LEFT RIGHT; LREM $k 0 $m; LMPOP 2 $k $k LEFT; SORT $k ALPHA STORE $k""",
    "set": "SADD $k $m $m; SREM $k $m; SMOVE $k $k $m; SUNIONSTORE $k $k $k",
    "zset": """ZADD $k $n $m; ZINCRBY $k 0.25 $m; ZREM $k $m; ZPOPMIN $k; ZUNIONSTORE $k 2 $k $k;
        ZRANGESTORE $k $k 0 $n""",
    "geo": "GEOADD $k 1$n 4$n $m",
    "stream": "XADD $k $s f $v; XTRIM $k MAXLEN $n",
    "any": """DEL $a; UNLINK $a $a; RENAME $a $a; COPY $a $a REPLACE; MOVE $a $d; PERSIST $a;
        EXPIREAT $a 900000000$n; EXPIREAT $a 1""",
}
SESSION = """SELECT $d; SELECT $d; SELECT 99; HELLO 2; HELLO 3; CLIENT SETNAME $m; CLIENT GETNAME;
    WATCH $a; UNWATCH; UNWATCH; EXEC; DISCARD; NOSUCH $v; GET; HGET $a"""
RARE = "FLUSHDB; FLUSHALL; SWAPDB 0 1; RESET"
VALUES = [b"", b"1", b"42", b"text", b"a\r\n\0b", b"x" * 300, b"y" * 20000]


class Sequence:
    def __init__(self, random):
        self.random = random
        self.stream_id = 0
        self.recent_reads = deque([["PING"]], maxlen=12)

    def batch(self):
        """Commands for one client to send together. Every transaction in it ends in it."""
        commands = []
        for _ in range(self.random.choice([1, 1, 2, 5, 30])):
            commands += self._transaction() if self.random.random() < 0.01 else [self._command()]
        return commands

    def _command(self):
        chance = self.random.random()
        if chance < 0.001:
            return self._pick(RARE)
        if chance < 0.02:
            return self._pick(SESSION)
        return self._access(0.07)

    def _transaction(self):
        body = [self._pick("SELECT $d; NOSUCH") if self.random.random() < 0.1 else self._access(0.5)
                for _ in range(self.random.randrange(5))]
        return [["MULTI"], *body, self._pick("EXEC; EXEC; EXEC; DISCARD")]

    def _access(self, share_of_writes):
        kind = self.random.choice(list(READS))
        if self.random.random() < share_of_writes:
            return self._pick(WRITES[kind], kind)
        # Only a repeated read can be a hit.
        if self.random.random() < 0.85:
            return self.random.choice(self.recent_reads)
        self.recent_reads.append(self._pick(READS[kind], kind))
        return self.recent_reads[-1]

    def _pick(self, templates, kind=None):
        words = self.random.choice(templates.split(";")).split()
        return [self.random.choice(VALUES) if word == "$v"
                else re.sub(r"\$(.)", lambda match: self._fill(match[1], kind), word)
                for word in words]

    def _fill(self, letter, kind):
        choose = self.random.choice
        if letter == "s":
            self.stream_id += 1
            return f"{self.stream_id}-0"
        if letter == "a" or (letter == "k" and self.random.random() < 0.03):
            return choose(list(READS)[:-1]) + choose("112")
        if letter == "k":
            return kind + choose("112")
        return choose({"m": "abc", "n": "0123", "i": ["-1", "1"], "d": "001"}[letter])
