"""Uses python3-redis, whose reply parsers expect Redis's exact shapes."""
import sys

import redis

r = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]), db=1, client_name="app", decode_responses=True)

assert r.set("k", "v", ex=1000, nx=True) and 0 < r.ttl("k") <= 1000
assert r.pipeline().hset("h", mapping={"a": 1}).hincrbyfloat("h", "a", 0.5).hgetall("h").execute() == [1, 1.5, {"a": "1.5"}]
assert r.zadd("z", {"a": 0.1, "b": 2}) == 2 and r.bzpopmin("z") == ("z", "a", 0.1)
assert r.sadd("s", *range(1000)) == 1000 and len(set(r.sscan_iter("s"))) == 1000
assert r.sort("s", start=0, num=2, desc=True) == ["999", "998"]
assert r.geoadd("g", (13.361389, 38.115556, "Palermo")) == 1
assert r.geosearch("g", longitude=15, latitude=37, radius=200, unit="km", withdist=True) == [["Palermo", 190.4424]]

with r.pipeline() as pipe:
    pipe.watch("k")
    r.set("k", "changed")
    pipe.multi()
    pipe.set("k", "lost")
    try:
        pipe.execute()
        sys.exit("a changed key did not stop the transaction")
    except redis.WatchError:
        pass

with r.lock("lock", timeout=1000) as lock:
    assert not r.lock("lock").acquire(blocking=False)
    assert lock.extend(1000) and r.pttl("lock") > 1000_000
assert not r.exists("lock")

r.xgroup_create("x", "group", mkstream=True)
entry = r.xadd("x", {"f": "v"})
assert r.xreadgroup("group", "ann", {"x": ">"}) == [["x", [(entry, {"f": "v"})]]]
assert r.xpending("x", "group")["consumers"] == [{"name": "ann", "pending": 1}]
assert r.xinfo_stream("x")["first-entry"] == (entry, {"f": "v"})

messages = r.pubsub()
messages.subscribe("news")
assert messages.get_message(timeout=60)["type"] == "subscribe"
assert r.publish("news", "hello") == 1 and messages.get_message(timeout=60)["data"] == "hello"

with r.monitor() as monitor:
    r.get("watched")
    while monitor.next_command()["command"] != "GET watched":
        pass

assert r.info()["redis_version"].startswith("7.4.") and r.info("keyspace")["db1"]["keys"] == r.dbsize()
assert r.client_info()["name"] == "app" and "app" in [client["name"] for client in r.client_list()]
assert r.acl_setuser("reader", enabled=True, passwords=["+pw"], categories=["+@read"], keys=["*"])
assert "+@read" in r.acl_getuser("reader")["categories"]
assert r.config_set("slowlog-log-slower-than", 0) and r.slowlog_get(1)[0]["duration"] >= 0
assert r.memory_stats()["keys.count"] == r.dbsize() and r.command()["get"]["arity"] == 2
assert r.set("plain", "seven b") and r.debug_object("plain")["serializedlength"] == 8
