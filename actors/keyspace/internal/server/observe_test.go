package server

import (
	"regexp"
	"strings"
	"testing"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestMonitor(t *testing.T) {
	s := start(t)
	monitor, waiter := s.Connect(), s.Connect()
	monitor.Expect("MONITOR => OK")
	s.Call("SET", "k", "a\"\r\n\xff")
	s.Expect("CONFIG GET hz\nEVAL redis.call('get','k') 0\nHELLO 9 AUTH u secret => (error) NOPROTO...")
	waiter.Expect("BLPOP l 0")
	s.Expect("RPUSH l x")
	for _, want := range []string{
		`[0 127.0.0.1:50000] "SET" "k" "a\"\r\n\xff"`, `"EVAL" "redis.call('get','k')" "0"`, `[0 lua] "get" "k"`,
		`"HELLO" "9" "AUTH" "(redacted)" "(redacted)"`, `"BLPOP" "l" "0"`, `"RPUSH" "l" "x"`,
	} {
		line := monitor.Next().Text
		if !regexp.MustCompile(`^\d+\.\d{6} .*` + regexp.QuoteMeta(want) + `$`).MatchString(line) {
			t.Errorf("got %s, want %s", line, want)
		}
	}
	monitor.Expect("=> (none)\nRESET => RESET")
	s.Expect("PING")
	monitor.Expect("=> (none)")
}

func TestSlowlogAbridgesAndRedacts(t *testing.T) {
	s := start(t, func(s *pb.Settings) { s.Keyspace.SlowlogLogSlowerThan, s.Keyspace.SlowlogMaxLen = 0, 4 })
	s.Expect("PING\nSET k " + strings.Repeat("v", 130) + "\nDEL" + strings.Repeat(" k", 40) + `
		CONFIG SET hz 10 masterauth secret
		ACL SETUSER u >secret`)
	log := s.Do("SLOWLOG GET -1")
	s.contains(log, "v... (2 more bytes)]", "k ... (10 more arguments)]", "[CONFIG SET hz 10 masterauth (redacted)] 127.0.0.1:50000")
	s.lacks(log, "secret")
	s.lacks(log, "PING")
	s.Expect("CONFIG SET slowlog-log-slower-than -1\nSLOWLOG LEN => 4\nSLOWLOG RESET\nSLOWLOG LEN => 0")
}

func TestLatencyEvents(t *testing.T) {
	s := start(t)
	s.Engine.ReportLatency("expire-cycle", time.Hour)
	s.Expect("LATENCY LATEST => []\nLATENCY DOCTOR => Latency monitoring is disabled...\nCONFIG SET latency-monitor-threshold 60000")
	s.Engine.ReportLatency("expire-cycle", time.Second)
	s.Engine.ReportLatency("expire-cycle", 3*time.Minute)
	s.Engine.ReportLatency("expire-cycle", time.Minute)
	s.Advance(2 * time.Second)
	s.Engine.Receive(&pb.LatencySample{Event: "expire-cycle", DurationUs: 120e6})
	history := s.Do("LATENCY HISTORY expire-cycle")
	if !regexp.MustCompile(`^\[\[\d+ 180000\] \[\d+ 120000\]\]$`).MatchString(history) {
		t.Errorf("history %s", history)
	}
	s.contains(s.Do("LATENCY LATEST"), " 120000 180000]")
	s.contains(s.Do("LATENCY DOCTOR"), "expire-cycle: 2 latency spikes", "averaging 150000 ms", "Spread their expiry")
	s.Expect(`
		LATENCY GRAPH expire-cycle => expire-cycle - high 180000 ms, low 120000 ms...
		LATENCY RESET other => 0
		LATENCY RESET => 1
		GET a
		GET b
		LATENCY HISTOGRAM get get set => [get [calls 2 histogram_usec [...`)
}

func TestInfoSections(t *testing.T) {
	s := start(t)
	s.Expect("SET a 1 EX 1000\nSET b 1\nGET a\nGET missing\nLPUSH a x => (error) WRONGTYPE...\nGET => (error) ERR...")
	usual := s.Do("INFO")
	s.contains(usual, "# Server\r\nredis_version:7.4.0\r\n", "\r\n\r\n# Clients\r\nconnected_clients:1\r", "keyspace_hits:1\r", "keyspace_misses:1\r",
		"errorstat_WRONGTYPE:count=1\r", "db0:keys=2,expires=1,avg_ttl=", "used_cpu_user:", "cluster_enabled:0\r")
	s.lacks(usual, "cmdstat_")
	s.contains(s.Do("INFO ALL"), "cmdstat_get:calls=2,", "rejected_calls=1,failed_calls=0", "latency_percentiles_usec_set:p50=")
	s.lacks(s.Do("INFO cpu keyspace"), "# Server")
	s.Expect("CONFIG RESETSTAT")
	s.contains(s.Do("INFO stats"), "keyspace_hits:0\r", "total_commands_processed:1\r")
}

func TestCommandIntrospection(t *testing.T) {
	start(t).Expect(`
		COMMAND INFO mset => [[mset -3 [write denyoom] 1 -1 2 [@write @string @slow]...
		COMMAND INFO rename => [[rename 3 [write] 1 2 1...
		COMMAND INFO lmpop => [[lmpop -4 [write movablekeys] 0 0 0...
		COMMAND GETKEYS lmpop 2 a b left => [a b]
		COMMAND GETKEYS lmpop 9 a b left => (error) ERR Invalid arguments specified for command
		COMMAND GETKEYSANDFLAGS get k => [[k [RO access]]]
		COMMAND LIST FILTERBY PATTERN slowlog|?e? => [slowlog|get slowlog|len]`)
}

func TestDebug(t *testing.T) {
	s := start(t, func(s *pb.Settings) { s.Network.Timeout = 100 })
	s.contains(s.Do("DEBUG HELP"), "SLEEP seconds", "ACTOR-PANIC path")
	s.Expect(`
		DEBUG SLEEP => (error) ERR unknown subcommand or wrong number of arguments for 'SLEEP'. Try DEBUG HELP.
		DEBUG SDSLEN k => (error) ERR DEBUG SDSLEN is not supported...
		DEBUG ACTOR-PANIC nobody => (error) ERR no actor at 'nobody'...
		DEBUG PAUSE-CRON 1`)
	s.Advance(time.Hour)
	s.Expect("DEBUG PAUSE-CRON 0 => OK")
	s.Advance(time.Hour)
	s.closed(s.Client, true)
}
