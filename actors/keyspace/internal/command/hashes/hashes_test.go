package hashes

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestCommands(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			HSET h a 1 b => (error) ERR wrong number of arguments for 'hset' command
			HSET h a 1 b two a 007 => 2
			HMGET h a b c => [007 two nil]
			HSETNX h a x => 0
			HSETNX h "" "" => 1
			HGET h "" => ""
			HMSET h n -5000 => OK
			HSTRLEN h n => 5
			HSTRLEN h none => 0
			HEXISTS h n => 1
			HLEN h => 4
			HINCRBY h a 1 => (error) ERR hash value is not an integer
			HINCRBY h n -9223372036854775807 => (error) ERR increment or decrement would overflow
			HINCRBY h n 5001 => 1
			HINCRBYFLOAT h n 0.25 => 1.25
			HINCRBYFLOAT h b 1 => (error) ERR hash value is not a float
			HINCRBYFLOAT new f inf => (error) ERR value is NaN or Infinity
			EXISTS new => 0
			HSCAN h 0 MATCH n COUNT 100 => [0 [n 1.25]]
			HSCAN h 0 COUNT 0 => (error) ERR syntax error
			HSCAN none 0 COUNT 0 => [0 []]
			HDEL h a b "" c => 3
			HGETALL h => [n 1.25]
			HKEYS h => [n]
			HVALS h => [1.25]
			HRANDFIELD h => n
			HRANDFIELD h 5 => [n]
			HRANDFIELD h -2 WITHVALUES => [n 1.25 n 1.25]
			HRANDFIELD h -4611686018427387904 WITHVALUES => (error) ERR value is out of range
			HRANDFIELD none -2 => []
			SET text x
			HGET text f => (error) WRONGTYPE...`)
		s.UseRESP3()
		s.ExpectKind("HGETALL none", resp.Map)
		s.Expect(`HRANDFIELD h 1 WITHVALUES => [[n 1.25]]`)
		s.ExpectNoAllocations("HSET h f 12", "HINCRBY h f 1", "HGET h f", "HGETALL h", "HDEL h f")
	})
}

func TestOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.ExpectOutcome("HSET h a 1 b 2\nHSETNX h a 3\nHINCRBYFLOAT h a 1e1\nHDEL h c\nHDEL h a b", collectiontest.Outcome{
		Events:  "new h; hset h; hincrbyfloat h; hdel h; del h",
		Effects: "HSET h a 1 b 2; HSET h a 11; HDEL h a b",
		Changes: 5,
	})
}

func TestConversion(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Engine.Settings.Keyspace.HashMaxListpackEntries = 3
	s.Expect("HSET h z 1 y 2 x 3\nHSET h y longer\nHGETALL h => [z 1 y longer x 3]")
	s.ExpectEncoding("h", "listpack")
	s.Expect("PEXPIREAT h 99999999999999\nHSET h w 4\nPEXPIRETIME h => 99999999999999")
	s.ExpectEncoding("h", "hashtable")
	s.Call("HSET", "long", "f", strings.Repeat("v", 64))
	s.ExpectEncoding("long", "listpack")
	s.Call("HSET", "long", "f", strings.Repeat("v", 65))
	s.ExpectEncoding("long", "hashtable")
}

func TestEndlessRepeatsAreStopped(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Call("HSET", "h", strings.Repeat("f", 1000), "v")
	s.Expect(`HRANDFIELD h -9223372036854775807 => (error) ERR value is out of range, the reply would exceed 1 GiB`)
	s.Engine.Settings.Network.NormalOutputLimit.HardBytes = 1 << 20
	s.Do("HRANDFIELD h -9223372036854775807")
	if !s.Closed {
		t.Error("the client outlived its output limit")
	}
}

func TestScanWithoutValues(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect("HSET h a 1 b 2\nHSCAN h 0 MATCH b NOVALUES => [0 [b]]")
	})
}
