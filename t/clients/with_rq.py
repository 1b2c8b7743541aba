"""Runs jobs with RQ: one that succeeds, one that depends on it, and one that fails."""

import operator
import sys

from redis import Redis
from rq import Queue, Worker

connection = Redis("127.0.0.1", int(sys.argv[1]))
queue = Queue(connection=connection)
first = queue.enqueue(operator.add, 1, 2)
second = queue.enqueue(operator.mul, 6, 7, depends_on=first)
failing = queue.enqueue(operator.truediv, 1, 0)
assert [second.get_status() for _ in range(5)] == ["deferred"] * 5

Worker([queue], connection=connection).work(burst=True, logging_level="CRITICAL")

assert [job.get_status() for job in (first, second, failing)] == ["finished", "finished", "failed"]
assert (first.result, second.result) == (3, 42)
assert queue.count == 0 and failing.id in queue.failed_job_registry
print("done")
