package hashes

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sorting"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func TestFieldTimes(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			HEXPIRE h 10 FIELDS 2 a b => [-2 -2]
			HSET h a 1 b 2 c 3
			HPEXPIREAT h 4102444800001 FIELDS 2 a z => [1 -2]
			HEXPIRETIME h FIELDS 3 a b z => [4102444801 -1 -2]
			HPEXPIREAT h 4102444800001 GT FIELDS 2 a b => [0 0]
			HPEXPIREAT h 4102444800001 XX LT FIELDS 2 a b => [0 0]
			HPEXPIREAT h 4102444800001 FIELDS 2 a b LT => [0 1]
			HEXPIRE h 5000 NX FIELDS 3 a c c => [0 1 0]
			HTTL h FIELDS 1 c => [5000]
			HINCRBY h a 1 => 2
			HINCRBYFLOAT h a 0.5 => 2.5
			HSETEX h KEEPTTL FIELDS 2 a x d y => 1
			HSET h b again
			HPEXPIRETIME h FIELDS 3 a b d => [4102444800001 -1 -1]
			HPERSIST h FIELDS 3 c b z => [1 -1 -2]
			HGETEX h EXAT 4102444900 FIELDS 2 b z => [again nil]
			HGETEX h PERSIST FIELDS 1 a => [x]
			HEXPIRETIME h FIELDS 2 a b => [-1 4102444900]
			HSETEX h FNX FIELDS 2 e 1 a 1 => 0
			HSETEX h FXX FIELDS 2 a 1 e 1 => 0
			HSETEX h NX FIELDS 1 e 1 => 0
			HSETEX none XX FIELDS 1 e 1 => 0
			HGETDEL h FIELDS 3 a a d => [x nil y]
			HEXPIRE h 0 FIELDS 3 b b c => [2 -2 2]
			EXISTS h none => 0
			HPEXPIREAT h 70368744177664 FIELDS 1 a => (error) ERR invalid expire time in 'hpexpireat' command
			HEXPIRE h 1 NX GT FIELDS 1 a => (error) ERR Multiple condition flags specified
			HSETEX h FIELDS 2 a 1 => (error) ERR wrong number of arguments`)
	})
}

func TestTimesFollowTheirKey(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			HSETEX h PXAT 4102444800000 FIELDS 1 a 1
			HSET h b 2
			COPY h copied
			RENAME h renamed
			MOVE renamed 1
			HPEXPIRETIME copied FIELDS 2 a b => [4102444800000 -1]
			SET copied text
			SELECT 1
			HPEXPIRETIME renamed FIELDS 2 a b => [4102444800000 -1]`)
		dataset := s.Engine.Dataset()
		if dataset[0].ExpiringHashes() != 0 || dataset[1].ExpiringHashes() != 1 {
			t.Errorf("%d and %d hashes are listed as expiring", dataset[0].ExpiringHashes(), dataset[1].ExpiringHashes())
		}
		s.Expect("HPERSIST renamed FIELDS 1 a")
		if s.Engine.Store.Features(dataset).FieldExpiry {
			t.Error("the data still needs the newer format")
		}
	})
}

func TestReadsHideExpiredFields(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		sorting.Install(s.Engine)
		sets.Install(s.Engine)
		s.Expect("HSETEX h EX 100 FIELDS 1 gone 1\nHSET h kept 2\nHSETEX all EX 100 FIELDS 2 a 1 b 2\nSADD keys h")
		s.Advance(time.Hour)
		s.ExpectOutcome(`
			HMGET h gone kept => [nil 2]
			HEXISTS h gone => 0
			HSTRLEN h gone => 0
			HTTL h FIELDS 1 gone => [-2]
			HGETALL h => [kept 2]
			HKEYS h => [kept]
			HVALS h => [2]
			HSCAN h 0 => [0 [kept 2]]
			HRANDFIELD h 2 => [kept]
			HRANDFIELD h -9 => [kept kept kept kept kept kept kept kept kept]
			HRANDFIELD all => nil
			HRANDFIELD all -2 => []
			SORT keys BY nosort GET *->gone GET *->kept => [nil 2]
			HDEL h gone => 0
			HLEN h => 2`, collectiontest.Outcome{})
		s.ExpectOutcome("HDEL h gone kept => 1", collectiontest.Outcome{Events: "hdel h", Effects: "HDEL h kept", Changes: 1})
	})
}

func TestWritesDeleteExpiredFieldsFirst(t *testing.T) {
	for write, effects := range map[string]string{
		"HSET h a 5 => 1":                        "MULTI; HDEL h a; HSET h a 5; EXEC",
		"HSETNX h a 5 => 1":                      "MULTI; HDEL h a; HSETNX h a 5; EXEC",
		"HINCRBY h a 5 => 5":                     "MULTI; HDEL h a; HINCRBY h a 5; EXEC",
		"HINCRBYFLOAT h a 5 => 5":                "MULTI; HDEL h a; HSET h a 5; EXEC",
		"HSETEX h FNX KEEPTTL FIELDS 1 a 5 => 1": "MULTI; HDEL h a; HSETEX h KEEPTTL FIELDS 1 a 5; EXEC",
		"HEXPIRE h 100 FIELDS 1 a => [-2]":       "HDEL h a",
		"HPERSIST h FIELDS 1 a => [-2]":          "HDEL h a",
		"HGETEX h PERSIST FIELDS 1 a => [nil]":   "HDEL h a",
		"HGETDEL h FIELDS 1 a => [nil]":          "HDEL h a",
	} {
		s := collectiontest.New(t, Install)
		s.Expect("HSETEX h EX 100 FIELDS 1 a 1\nEXPIRE h 100000")
		s.Advance(time.Hour)
		s.Effects()
		s.Expect(write)
		s.ExpectEffects(effects)
		if ttl := s.Call("TTL", "h").Int; ttl > 0 {
			t.Errorf("%s: the hash outlived its last field", write)
		}
	}
}

func TestExpiryOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.ExpectOutcome(`
		HSETEX h FIELDS 4 a 0 b 2 a 1 c 3 NX FNX EXAT 4102444800
		HEXPIREAT h 4102444900 GT FIELDS 2 a z
		HINCRBYFLOAT h a 1
		HGETEX h PERSIST FIELDS 2 b z
		HGETEX h FIELDS 1 b
		HGETDEL h FIELDS 2 b z
		HGETEX h PX 0 FIELDS 1 c
		HSETEX h PX 0 FIELDS 1 a 1`, collectiontest.Outcome{
		Events: "new h; hset h; hexpire h; hexpire h; hincrbyfloat h; hpersist h; hdel h; hdel h; hset h; hdel h; del h",
		Effects: "HSETEX h PXAT 4102444800000 FIELDS 3 a 1 b 2 c 3; HPEXPIREAT h 4102444900000 FIELDS 1 a; " +
			"MULTI; HSET h a 2; HPEXPIREAT h 4102444900000 FIELDS 1 a; EXEC; HPERSIST h FIELDS 1 b; HDEL h b; HDEL h c; HDEL h a",
		Changes: 11,
	})
}

func TestAReplicaGoesByItsMaster(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Engine.SetReplica(true)
	master := s.Engine.NewClient(engine.Master)
	obey := func(line string) {
		var args [][]byte
		for word := range strings.FieldsSeq(line) {
			args = append(args, []byte(word))
		}
		if err := s.Engine.Execute(master, args); err != nil {
			t.Fatal(line, err)
		}
	}
	obey("HSETEX h PXAT 0 FIELDS 1 a 1")
	obey("HINCRBY h a 1")
	s.Expect("HGET h a => nil\nHLEN h => 1")
	obey(fmt.Sprintf("HPEXPIREAT h %d GT FIELDS 1 a", int64(1<<63-1)))
	s.Expect("HGET h a => 2\nHEXPIRETIME h FIELDS 1 a => [9223372036854776]")
}
