"""Uses redis-py as an application would. Usage: with_redis_py.py PORT"""

import sys

import redis


def reads_and_writes(client):
    assert client.set("k", "v") and client.hset("h", mapping={"a": 1, "b": 2}) == 2
    for _ in range(10):
        assert client.get("k") == b"v"
        assert client.hgetall("h") == {b"a": b"1", b"b": b"2"}
    assert client.pipeline(transaction=False).append("k", "!").get("k").execute() == [2, b"v!"]
    assert sorted(client.scan_iter()) == [b"h", b"k"]


def transactions_and_locks(client):
    def increment(pipeline):
        value = int(pipeline.get("n") or 0)
        pipeline.multi()
        pipeline.set("n", value + 1)

    for _ in range(3):
        with client.lock("lock", timeout=60):
            assert not client.lock("lock").acquire(blocking=False)
            client.transaction(increment, "n")
    assert client.get("n") == b"3" and not client.exists("lock")


def messages_and_queues(client):
    with client.pubsub() as subscriber:
        subscriber.subscribe("news")
        messages = subscriber.listen()
        assert next(messages)["type"] == "subscribe"
        assert client.publish("news", "hello") == 1
        assert next(messages)["data"] == b"hello"
    client.rpush("queue", "job")
    assert client.blpop("queue") == (b"queue", b"job")


for scenario in reads_and_writes, transactions_and_locks, messages_and_queues:
    scenario(redis.Redis("127.0.0.1", int(sys.argv[1])))
print("done")
