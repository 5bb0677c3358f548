"""Finds the master through a sentinel with python3-redis, and follows it across a failover."""
import sys
import time

import redis
from redis.sentinel import Sentinel

sentinel = Sentinel([("127.0.0.1", int(sys.argv[1]))], decode_responses=True)
replica = ("127.0.0.1", int(sys.argv[2]))


def eventually(attempt):
    """Repeats an attempt until it succeeds. The test that runs this script bounds the time."""
    while True:
        try:
            if attempt():
                return
        except (redis.ConnectionError, redis.ResponseError):
            pass
        time.sleep(0.02)


master = sentinel.master_for("orders")
assert master.set("k", "before")
eventually(lambda: sentinel.discover_slaves("orders") == [replica])
eventually(lambda: sentinel.slave_for("orders").get("k") == "before")

eventually(lambda: sentinel.sentinels[0].execute_command("SENTINEL", "FAILOVER", "orders"))
eventually(lambda: sentinel.discover_master("orders") == replica)
eventually(lambda: master.set("later", "after"))
assert redis.Redis(*replica, decode_responses=True).mget("k", "later") == ["before", "after"]
