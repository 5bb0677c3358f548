package store

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// expectFair draws 40 samples a key, and holds their chi-squared within seven deviations of its mean.
func expectFair(t *testing.T, db *DB, volatileOnly bool) {
	t.Helper()
	const perKey = 40
	drawn := map[string]int{}
	for key := range db.All {
		if !volatileOnly || key.ExpireAt != 0 {
			drawn[string(key.Key)] = 0
		}
	}
	keys, roll := len(drawn), seeded(11).IntN
	for range perKey * keys {
		key, _ := db.sample(volatileOnly, roll)
		drawn[string(key.Key)]++
	}
	if len(drawn) != keys {
		t.Fatalf("%d keys were drawn that do not qualify", len(drawn)-keys)
	}
	chiSquared := 0.0
	for key, count := range drawn {
		if count == 0 {
			t.Fatalf("%s was never drawn", key)
		}
		chiSquared += float64((count-perKey)*(count-perKey)) / perKey
	}
	if chiSquared > float64(keys)+7*math.Sqrt(2*float64(keys)) {
		t.Errorf("chi-squared is %.0f for %d keys", chiSquared, keys)
	}
}

func putKey(db *DB, key string, expireAt int64) {
	var item Item
	db.Find([]byte(key), &item)
	item.SetString(nil, expireAt)
}

func deleteKeys(db *DB, keys []string) {
	var item Item
	for _, key := range keys {
		db.Find([]byte(key), &item)
		item.Delete()
	}
}

func keysInScanOrder(db *DB) (keys []string) {
	for key := range db.All {
		keys = append(keys, string(key.Key))
	}
	return keys
}

func TestSamplesAreFairAcrossShards(t *testing.T) {
	s := newTestStore(t)
	s.Shard(16384, func(key []byte) int {
		prefix, _, _ := strings.Cut(string(key), ":")
		number, _ := strconv.Atoi(prefix)
		return number
	})
	db := s.NewDB()
	for i := range 3000 {
		putKey(db, strconv.Itoa(5000+i%1638)+":"+strconv.Itoa(i), int64(i%7/6))
	}
	expectFair(t, db, false)
	expectFair(t, db, true)

	// The tallies exist by now, and must follow: one crowded shard, new lone ones and emptied ones.
	for i := range 4000 {
		putKey(db, "5001:more"+strconv.Itoa(i), int64(i%2))
	}
	putKey(db, "0:first", 1)
	putKey(db, "16383:last", 0)
	deleteKeys(db, keysInScanOrder(db)[5000:6000])
	expectFair(t, db, false)
	expectFair(t, db, true)
}

func TestSamplesAreFairAcrossSegments(t *testing.T) {
	db := newTestStore(t).NewDB()
	for i := range 30000 {
		putKey(db, strconv.Itoa(i), int64(i%500/499))
		if i%1000 == 0 {
			db.Sample(false)
		}
	}
	expectFair(t, db, true)

	// Deleting as SCAN lists empties some segments, thins others and leaves the last full.
	keys := keysInScanOrder(db)
	deleteKeys(db, keys[:15000])
	for run := range slices.Chunk(keys[15000:28000], 100) {
		deleteKeys(db, run[1:])
	}
	expectFair(t, db, false)
}

func TestTalliesFollowEveryChange(t *testing.T) {
	s := newTestStore(t)
	s.Shard(4, func(key []byte) int { return int(key[0] & 3) })
	r, db, model := seeded(3), s.NewDB(), map[string]modelValue{}
	for step := range 40000 {
		mutate(r, db, model, 20000)
		if step%500 != 0 {
			continue
		}
		if db.tally != nil && db.tally.total() != (population{db.count, db.volatile}) {
			t.Fatalf("step %d: the shards' tally is %v for %d keys", step, db.tally.total(), db.count)
		}
		db.Sample(false)
		for _, table := range db.shards {
			if table == nil || table.depth == 0 {
				continue
			}
			kept := table.segmentTally()
			table.census.segments = nil
			if !slices.EqualFunc(kept.levels, table.segmentTally().levels, slices.Equal) {
				t.Fatalf("step %d: a table's tally differs from a fresh one", step)
			}
		}
	}
}
