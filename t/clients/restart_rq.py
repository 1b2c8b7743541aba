"""An RQ worker that waits, across a Redis restart, for a job to be moved to its queue."""

import operator
import sys

from redis import Redis
from rq import Queue, Worker

connection = Redis("127.0.0.1", int(sys.argv[1]))
job = Queue("later", connection=connection).enqueue(operator.mul, 6, 7)
worker = Worker([Queue(connection=connection)], connection=connection)
worker.work(max_jobs=1, logging_level="CRITICAL")

assert (job.get_status(), job.result) == ("finished", 42)
print("done")
