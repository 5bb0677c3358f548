package memory

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hashes"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

// passTicks gives the sweep many turns, since on a busy machine it may run out of patience in one.
func passTicks(s *enginetest.Server, first time.Duration) {
	s.Advance(first)
	for range 100 {
		s.Advance(time.Second)
	}
}

func TestFieldsExpireUnasked(t *testing.T) {
	s := newServer(t, "noeviction", 0)
	hashes.Install(s.Engine)
	for i := range 12000 {
		name, seconds := strconv.Itoa(i), strconv.Itoa(1000+i%2*100000)
		s.Call("HSETEX", "large", "EX", seconds, "FIELDS", "1", name, "v")
		s.Call("HSETEX", strconv.Itoa(i/3), "EX", seconds, "FIELDS", "1", name, "v")
	}
	s.Effects()
	passTicks(s, time.Hour)
	s.Expect("HLEN large => 6000\nHGETALL 0 => [1 v]\nDBSIZE => 4001")
	deleted := 0
	for effect := range strings.SplitSeq(s.Effects(), "; ") {
		fields := len(strings.Fields(effect)) - 2
		if !strings.HasPrefix(effect, "HDEL ") || fields > fieldsPerStep {
			t.Fatalf("an effect of %d words: %.40s", fields, effect)
		}
		deleted += fields
	}
	if deleted != 12000 || s.Engine.Stats.ExpiredFields != 12000 {
		t.Errorf("%d deletions were propagated, and %d counted", deleted, s.Engine.Stats.ExpiredFields)
	}
	passTicks(s, 100*time.Hour)
	s.Expect("DBSIZE => 0")
}

func TestExpiringFieldsBreakAWatch(t *testing.T) {
	s := newServer(t, "noeviction", 0)
	hashes.Install(s.Engine)
	s.Expect("HSETEX h EX 100 FIELDS 1 a 1\nHSET h b 2\nWATCH h")
	s.Advance(time.Hour)
	s.Expect("MULTI\nHLEN h\nEXEC => nil")
}

func TestAReplicaExpiresOnlyItsOwnFields(t *testing.T) {
	s := newServer(t, "noeviction", 0)
	hashes.Install(s.Engine)
	s.Expect("HSETEX masters EX 100 FIELDS 1 a 1")
	s.Engine.SetReplica(true)
	s.Engine.Settings.Replication.ReplicaReadOnly = false
	s.Expect("HSETEX own EX 100 FIELDS 1 a 1")
	passTicks(s, time.Hour)
	s.Expect("HLEN masters => 1\nHLEN own => 0")
	s.Engine.SetReplica(false)
	passTicks(s, time.Second)
	s.Expect("DBSIZE => 0")
}
