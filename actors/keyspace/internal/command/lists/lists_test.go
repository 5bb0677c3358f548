package lists

import (
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
)

func TestCommands(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			LPUSHX l a => 0
			RPUSH l c 4 c => 3
			LPUSH l b a => 5
			LRANGE l 0 -1 => [a b c 4 c]
			LRANGE l -100 1 => [a b]
			LRANGE l 3 2 => []
			LINDEX l -2 => 4
			LINDEX l 5 => nil
			LINDEX none x => nil
			LPOS l c => 2
			LPOS l c RANK -1 COUNT 0 => [4 2]
			LPOS l c RANK 2 MAXLEN 4 => nil
			LPOS l c RANK 0 => (error) ERR RANK can't be zero...
			LINSERT l AFTER 4 d => 6
			LINSERT l BEFORE zz d => -1
			LSET l 0 A => OK
			LSET l 6 A => (error) ERR index out of range
			LSET none 0 A => (error) ERR no such key
			LREM l -1 c => 1
			LMOVE l l LEFT RIGHT => A
			LTRIM l 1 -1 => OK
			RPOP l 2 => [A d]
			LPOP l 0 => []
			LPOP l -1 => (error) ERR value is out of range, must be positive
			SET text x
			RPOPLPUSH l text => (error) WRONGTYPE...
			LMPOP 0 l LEFT => (error) ERR numkeys should be greater than 0
			LMPOP 1 l LEFT COUNT 0 => (error) ERR count should be greater than 0
			LMPOP 2 none l RIGHT COUNT 9 => [l [4 c]]
			EXISTS l => 0
			RPUSH l x x y x
			LREM l -9223372036854775808 x => 3
			RPOPLPUSH l l => y
			LLEN l => 1`)
	})
}

func TestNoAllocations(t *testing.T) {
	s := collectiontest.New(t, Install)
	cycle := []string{"LPUSH l job", "RPUSH l 12345", "LRANGE l 0 9", "LMOVE l l LEFT RIGHT", "BRPOP l 0", "LPOP l"}
	s.ExpectNoAllocations(cycle...)
	s.Do("RPUSH l" + strings.Repeat(" element", 5000))
	s.ExpectNoAllocations(cycle...)
}

func TestOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.ExpectOutcome("RPUSH l a b c d\nLTRIM l 0 -1\nBLPOP l 0\nBLMPOP 0 1 l RIGHT COUNT 2\nBLMOVE l m left RIGHT 0", collectiontest.Outcome{
		Events:  "new l; rpush l; ltrim l; lpop l; rpop l; new m; rpush m; lpop l; del l",
		Effects: "RPUSH l a b c d; LPOP l; RPOP l 2; LMOVE l m left RIGHT",
		Changes: 8,
	})
}

func TestWaiting(t *testing.T) {
	s := collectiontest.New(t, Install)
	first, second, third := s.Connect(), s.Connect(), s.Connect()
	first.Expect(`BRPOPLPUSH a b 0 => (none)`)
	second.Expect(`BLPOP a 1 => (none)`)
	third.Expect(`BLPOP none b 0 => (none)`)
	s.ExpectOutcome("LPUSH a job => 1", collectiontest.Outcome{
		Events:  "new a; lpush a; new b; lpush b; rpop a; del a; lpop b; del b",
		Effects: "LPUSH a job; RPOPLPUSH a b; LPOP b",
		Changes: 3,
	})
	first.Expect(`=> job`)
	third.Expect(`=> [b job]`)
	second.Expect(`=> (none)`)
	s.Advance(2 * time.Second)
	second.Expect(`=> nil`)
	s.Expect("BLPOP a -1 => (error) ERR timeout is negative\nMULTI\nBLPOP a 0\nBLMOVE a b LEFT LEFT 0\nEXEC => [nil nil]")
}

func TestConversion(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Engine.Settings.Keyspace.ListMaxListpackSize = 4
	s.Do("RPUSH l a b c d")
	s.ExpectEncoding("l", "listpack")
	s.Expect("RPUSH l e\nRPOP l 2")
	s.ExpectEncoding("l", "quicklist")
	s.Do("RPOP l")
	s.ExpectEncoding("l", "listpack")

	s.Engine.Settings.Keyspace.ListMaxListpackSize = -1
	s.Call("RPUSH", "fits", strings.Repeat("x", 4089))
	s.ExpectEncoding("fits", "listpack")
	s.Call("RPUSH", "spills", strings.Repeat("x", 4090))
	s.ExpectEncoding("spills", "quicklist")
}
