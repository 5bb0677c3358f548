package sets

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestCommands(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			SADD a 1 x 2 1 => 3
			SADD b 2 y => 2
			SMISMEMBER a 1 01 x => [1 0 1]
			SINTER a b => [2]
			SINTER a none => []
			SDIFF b a => [y]
			SDIFF a a => []
			SDIFF b none none none none none none none a => [y]
			SINTERCARD 2 a a LIMIT 2 => 2
			SINTERCARD 3 a a => (error) ERR Number of keys can't be greater than number of args
			SINTERCARD 1 a LIMIT -1 => (error) ERR LIMIT can't be negative
			SET text x EX 100
			SINTER none text => (error) WRONGTYPE...
			SMOVE none text x => 0
			SMOVE a text x => (error) WRONGTYPE...
			SMOVE a a x => 1
			SUNIONSTORE text a b => 4
			TTL text => -1
			SDIFFSTORE a a b => 2
			SMOVE a b x => 1
			SMEMBERS a => [1]
			SRANDMEMBER a -3 => [1 1 1]
			SRANDMEMBER a 3 => [1]
			SSCAN b 0 MATCH y => [0 [y]]
			SPOP a 0 => []
			SPOP a => 1
			SPOP a => nil
			SREM b 2 z => 1
			SCARD b => 2`)
		s.UseRESP3()
		for _, command := range []string{"SMEMBERS b", "SUNION b", "SPOP b 1", "SPOP none 1"} {
			s.ExpectKind(command, resp.Set)
		}
		s.ExpectKind("SRANDMEMBER b 1", resp.Array)
		s.ExpectNoAllocations("SADD n 1 2 3", "SPOP n", "SADD b m 77", "SISMEMBER b m", "SREM b m")
	})
}

func TestOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.ExpectOutcome("SADD a x\nSADD a x\nSMOVE a b x\nSUNIONSTORE c b\nSINTERSTORE c a\nSPOP b\nSADD d x y\nSPOP d 2", collectiontest.Outcome{
		Events: "new a; sadd a; srem a; del a; new b; sadd b; new c; sunionstore c; del c; spop b; del b; " +
			"new d; sadd d; spop d; del d",
		Effects: "SADD a x; SMOVE a b x; SUNIONSTORE c b; SINTERSTORE c a; SREM b x; SADD d x y; DEL d",
		Changes: 10,
	})
	s.Do("SADD e 1 2 3")
	s.Effects()
	s.ExpectEffects("SREM e " + strings.Trim(s.Do("SPOP e 2"), "[]"))
}

func TestConversionAndOrder(t *testing.T) {
	s := collectiontest.New(t, Install)
	limits := s.Engine.Settings.Keyspace
	limits.SetMaxIntsetEntries, limits.SetMaxListpackEntries = 4, 5
	s.Expect("SADD s 70000 -1 5000000000\nSMEMBERS s => [-1 70000 5000000000]")
	s.ExpectEncoding("s", "intset")
	s.Expect("SADD t 3\nSUNION s t => [-1 3 70000 5000000000]\nSADD s x 0\nSMEMBERS s => [-1 70000 5000000000 x 0]")
	s.ExpectEncoding("s", "listpack")
	s.Expect("SADD s y\nSADD t 0\nSINTERSTORE u s t => 1")
	s.ExpectEncoding("s", "hashtable")
	s.ExpectEncoding("u", "intset")
	s.Do("SADD t 4 5 6")
	s.ExpectEncoding("t", "hashtable")
}

func TestDrawsAreDistinctAndReachEveryMember(t *testing.T) {
	for _, prefix := range []string{"", "m", strings.Repeat("long", 20)} {
		s := collectiontest.New(t, Install)
		for i := range 12 {
			s.Call("SADD", "s", prefix+strconv.Itoa(i))
		}
		for _, count := range []int{3, 9} {
			everDrawn := map[string]bool{}
			for range 200 {
				drawn := map[string]bool{}
				for _, member := range s.Call("SRANDMEMBER", "s", strconv.Itoa(count)).Items {
					drawn[member.Text], everDrawn[member.Text] = true, true
				}
				if len(drawn) != count {
					t.Fatalf("drew %d distinct members, want %d", len(drawn), count)
				}
			}
			if len(everDrawn) != 12 {
				t.Errorf("draws of %d reached %d members of 12", count, len(everDrawn))
			}
		}
	}
}
