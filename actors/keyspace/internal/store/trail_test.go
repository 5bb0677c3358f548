package store

import (
	"maps"
	"strconv"
	"testing"
)

func TestSeveralSnapshotsEachSeeTheirInstant(t *testing.T) {
	type running struct {
		*Snapshot
		want, got map[string]modelValue
	}
	r, s := seeded(12), newTestStore(t)
	db, model := s.NewDB(), map[string]modelValue{}
	var snapshots [3]*running
	for step, finished := 0, 0; finished < 12; step++ {
		for range 30 {
			mutate(r, db, model, 3000+10*step)
		}
		if step == 500 {
			var item Item
			for key := range model {
				db.Find([]byte(key), &item)
				item.Delete()
			}
			clear(model)
		}
		i := r.IntN(len(snapshots))
		snap := snapshots[i]
		if snap == nil {
			snapshots[i] = &running{db.SnapshotShards([]int{0}), maps.Clone(model), map[string]modelValue{}}
			continue
		}
		if r.IntN(200) == 0 {
			snap.Abort()
			snapshots[i] = nil
			continue
		}
		done := step > 300 && snap.Advance(4096)
		for _, record := range snap.Take(nil).Records {
			_, twice := snap.got[string(record.Key)]
			if twice {
				t.Fatalf("%s was saved twice", record.Key)
			}
			snap.got[string(record.Key)] = modelValue{string(record.Items[0]), record.ExpireAtMs}
		}
		if done && !maps.Equal(snap.got, snap.want) {
			t.Fatalf("step %d: saved %d keys of %d, or other values", step, len(snap.got), len(snap.want))
		}
		if done {
			snapshots[i] = nil
			finished++
		}
	}
}

func TestHiddenKeysAreOnlyFoundByName(t *testing.T) {
	s := newTestStore(t)
	s.Shard(2, func(key []byte) int { return int(key[len(key)-1] % 2) })
	db := s.NewDB()
	add := func(from, to int) {
		var item Item
		for i := from; i < to; i++ {
			db.Find([]byte(strconv.Itoa(i)), &item)
			item.SetString(nil, 1)
		}
	}
	add(0, 100)
	db.Sample(false)
	s.Hide([]bool{false, true})
	add(100, 200)
	check := func(key []byte) {
		if s.HidesKey(key) {
			t.Fatalf("%s was shown", key)
		}
	}
	db.Scan(0, 1000, func(key KeyView) { check(key.Key) })
	for key := range db.All {
		check(key.Key)
		sampled, _ := db.Sample(true)
		check(sampled.Key)
	}
	if db.Len() != 100 || db.Volatile() != 100 || db.Stored() != 200 || !db.Has([]byte("1")) {
		t.Fatalf("%d keys of %d count", db.Len(), db.Stored())
	}
	var item Item
	for !db.SweepExpired(2, func(key []byte) {
		db.Find([]byte(string(key)), &item)
		item.Delete()
	}).Wrapped {
	}
	_, found := db.Sample(false)
	s.Hide(nil)
	if found || db.Len() != 100 {
		t.Fatalf("%d keys are left", db.Len())
	}
}
