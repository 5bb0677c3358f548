package main

const tokenBucketScript = `
local rate, capacity, cost = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local bucket = redis.call('HMGET', KEYS[1], 'tokens', 'at')
local tokens = tonumber(bucket[1]) or capacity
local elapsed = math.max(0, now - (tonumber(bucket[2]) or now))
tokens = math.min(capacity, tokens + elapsed * rate / 1000)
local allowed = tokens >= cost
if allowed then tokens = tokens - cost end
redis.call('HSET', KEYS[1], 'tokens', tokens, 'at', now)
redis.call('PEXPIRE', KEYS[1], math.ceil(capacity / rate * 2000))
return {allowed and 1 or 0, math.floor(tokens)}`

const codecsScript = `
local job = cjson.decode(ARGV[1])
job.attempts = job.attempts + 1
return cjson.encode(cmsgpack.unpack(cmsgpack.pack(job)))`

const smallJob = `{"id":"4f9c2a7e","queue":"mail","attempts":2,"created":1700000000123,"priority":0.5,` +
	`"args":["welcome",42,true],"options":{"retry":25,"backoff":"exponential"}}`

const sortScript = `
local names = {}
for i = 1, 100 do names[i] = 'item:' .. (i * 7919 % 1000) end
table.sort(names)
return #table.concat(names, ',')`

const loopScript = `
local sum = 0
for i = 1, 1000 do sum = sum + i * 2 % 7 end
return sum`

func scriptScenarios() []scenario {
	script := func(name, about, source string, requests int, goal float64, arguments ...string) scenario {
		return scenario{"script/" + name, about + ", by EVALSHA", func(t *trial) {
			s := t.start()
			call := append([]string{"EVALSHA", s.do("SCRIPT", "LOAD", source).Text}, arguments...)
			s.do(call...)
			t.record(cpu.aiming(goal), s.drive(load{call, 50, 16, requests, 10_000}).cpuNs())
		}}
	}
	return []scenario{
		script("token-bucket", "TIME, HMGET, arithmetic, HSET and PEXPIRE", tokenBucketScript, 200_000, 0.9, "1", randomKey, "10", "100", "1"),
		script("codecs", "a small job through cjson and cmsgpack and back", codecsScript, 100_000, 0.9, "0", smallJob),
		script("sort", "build, sort and join 100 strings", sortScript, 20_000, 1.2, "0"),
		script("loop", "a numeric loop of 1,000 turns", loopScript, 50_000, 2, "0"),
	}
}
