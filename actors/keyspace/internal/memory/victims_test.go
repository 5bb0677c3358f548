package memory

import (
	"strconv"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

func fill(s *enginetest.Server, prefix string, count int) {
	for i := range count {
		s.Call("SET", prefix+strconv.Itoa(i), "v", "EX", "900000")
	}
}

func evict(s *enginetest.Server, policy string, count int) {
	v := victims{engine: s.Engine}
	v.setPolicy(policy)
	var item store.Item
	for range count {
		s.Engine.Evict(v.next(&item), &item)
	}
}

func TestRandomEvictionTakesTheSameShareOfEachDatabase(t *testing.T) {
	for _, policy := range []string{"allkeys-random", "volatile-random"} {
		s := newServer(t, "noeviction", 0)
		fill(s, "large", 9000)
		s.Expect("SELECT 5")
		fill(s, "small", 1000)
		evict(s, policy, 2000)
		// 800 are expected, with a deviation of 12.
		left := countPresent(s, "small", 1000)
		if left < 710 || left > 890 {
			t.Errorf("%s: evicting a fifth of all keys left %d of the small database's 1,000", policy, left)
		}
	}
}

func TestEvictionSparesUsedKeysWhereFewShardsHoldAny(t *testing.T) {
	tenthOfTheSlots := func(e *engine.Engine) {
		e.Store.Shard(16384, func(key []byte) int {
			number, _ := strconv.Atoi(string(key[1:]))
			return number % 1638
		})
	}
	s := enginetest.New(t, tenthOfTheSlots, strings.Install, keys.Install, installAlone)
	fill(s, "u", 4000)
	fill(s, "i", 16000)
	s.Engine.SkewClock(time.Minute)
	for i := range 4000 {
		s.Call("GET", "u"+strconv.Itoa(i))
	}
	evict(s, "allkeys-lru", 5000)
	// A used key goes only if all five samples are such: about 4 times in these 5,000.
	lost := 4000 - countPresent(s, "u", 4000)
	if lost > 30 {
		t.Errorf("%d keys that had just been read were evicted", lost)
	}
}

func TestReadingSavesNoKeyFromLRM(t *testing.T) {
	for _, policy := range []string{"allkeys-lrm", "volatile-lrm"} {
		s := newServer(t, policy, 0)
		fill(s, "written", 1000)
		s.Engine.SkewClock(time.Minute)
		fill(s, "read", 3000)
		s.Engine.SkewClock(time.Hour)
		for i := range 1000 {
			s.Call("APPEND", "written"+strconv.Itoa(i), "v")
		}
		s.Engine.SkewClock(time.Minute)
		for i := range 3000 {
			s.Call("GET", "read"+strconv.Itoa(i))
		}
		s.Expect("OBJECT IDLETIME read0 => 36...")
		evict(s, policy, 1000)
		left := countPresent(s, "written", 1000)
		if left < 970 {
			t.Errorf("%s: %d of the 1,000 keys written last are left", policy, left)
		}
	}
}
