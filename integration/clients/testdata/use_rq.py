"""Queues jobs with rq, and has a forking worker run them."""
import math
import operator
import sys
from datetime import datetime, timezone

from redis import Redis
from rq import Queue, Retry, Worker
from rq.scheduler import RQScheduler

connection = Redis(host="127.0.0.1", port=int(sys.argv[1]))
queue = Queue(connection=connection)

first = queue.enqueue(math.factorial, 10)
dependent = queue.enqueue(operator.add, 1, 2, depends_on=first)
failing = queue.enqueue(operator.truediv, 1, 0, retry=Retry(max=2))
scheduled = queue.enqueue_at(datetime(2020, 1, 1, tzinfo=timezone.utc), operator.neg, 5)
assert dependent.is_deferred and scheduled.is_scheduled and len(queue) == 2

scheduler = RQScheduler([queue], connection=connection)
assert scheduler.acquire_locks() == {queue.name}
scheduler.enqueue_scheduled_jobs()
assert Worker([queue], connection=connection).work(burst=True)

assert [job.result for job in (first, dependent, scheduled)] == [3628800, 3, -5]
failing.refresh()
assert failing.is_failed and failing.retries_left == 0 and "ZeroDivisionError" in failing.exc_info
assert queue.failed_job_registry.get_job_ids() == [failing.id]
assert len(queue.finished_job_registry) == 3 and len(queue) == 0
