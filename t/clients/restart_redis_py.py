"""Writes and reads until the key "stop" exists, retrying only what a Redis restart can cause."""

import itertools
import sys
import time

import redis
from redis.backoff import ConstantBackoff
from redis.retry import Retry

# A pool would connect outside the retries.
client = redis.Redis("127.0.0.1", int(sys.argv[1]), retry=Retry(ConstantBackoff(0.05), 400),
                     retry_on_error=[redis.ConnectionError], single_connection_client=True)
for number in itertools.count():
    assert client.set("round", number)
    if client.get("stop"):
        break
    time.sleep(0.01)
print("done")
