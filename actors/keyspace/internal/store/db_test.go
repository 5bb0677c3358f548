package store

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type modelValue struct {
	data     string
	expireAt int64
}

func contents(db *DB) map[string]modelValue {
	all := map[string]modelValue{}
	var item Item
	for key := range db.All {
		db.Find(key.Key, &item)
		all[string(key.Key)] = modelValue{string(item.Bytes()), key.ExpireAt}
	}
	return all
}

// mutate applies one random change to both the database and its model.
func mutate(r *rand.Rand, db *DB, model map[string]modelValue, keys int) {
	var item, other Item
	key := strconv.Itoa(r.IntN(keys))
	db.Find([]byte(key), &item)
	value := model[key]
	switch roll := r.IntN(10); {
	case !item.Exists() || roll < 3:
		value = modelValue{string(randomValue(r)), r.Int64N(2) * (1 + r.Int64N(1000))}
		item.SetString([]byte(value.data), value.expireAt)
	case roll < 5:
		value.expireAt = r.Int64N(2) * (1 + r.Int64N(1000))
		item.SetExpireAt(value.expireAt)
	case roll < 8:
		at, patch := r.IntN(len(value.data)+1), randomValue(r)
		removed := r.IntN(len(value.data) - at + 1)
		copy(item.Splice(at, removed, len(patch))[at:], patch)
		value.data = value.data[:at] + string(patch) + value.data[at+removed:]
	case roll == 8:
		delete(model, key)
		key += "'"
		db.Find([]byte(key), &other)
		item.MoveTo(&other)
	default:
		item.Delete()
		delete(model, key)
		return
	}
	model[key] = value
}

func TestItemsMatchAModel(t *testing.T) {
	r, s := seeded(7), newTestStore(t)
	db, model := s.NewDB(), map[string]modelValue{}
	for range 60000 {
		mutate(r, db, model, 5000)
	}
	if !maps.Equal(contents(db), model) || db.Len() != len(model) {
		t.Fatal("the contents differ")
	}
	var volatile, sum int64
	for _, value := range model {
		volatile, sum = volatile+min(value.expireAt, 1), sum+value.expireAt
	}
	if int64(db.Volatile()) != volatile || db.AverageExpireAt() != sum/volatile {
		t.Fatalf("%d keys expire at %d on average, want %d at %d", db.Volatile(), db.AverageExpireAt(), volatile, sum/volatile)
	}
	for range 200 {
		key, _ := db.Sample(true)
		if key.ExpireAt == 0 {
			t.Fatalf("%s was sampled as volatile", key.Key)
		}
	}
	s.Discard(db)
	s.CollectAll()
	if s.Memory().Used != 0 || s.Memory().Garbage != 0 {
		t.Fatalf("left after a flush: %+v", s.Memory())
	}
}

func TestSweepFindsExactlyTheExpiredKeys(t *testing.T) {
	r := seeded(3)
	db, model := newTestStore(t).NewDB(), map[string]modelValue{}
	var item Item
	for now := int64(100); now <= 1100; now += 250 {
		for range 8000 {
			mutate(r, db, model, 9000)
		}
		for !db.SweepExpired(now, func(key []byte) {
			db.Find(bytes.Clone(key), &item)
			item.Delete()
		}).Wrapped {
		}
		maps.DeleteFunc(model, func(_ string, v modelValue) bool { return v.expireAt != 0 && v.expireAt < now })
		if !maps.Equal(contents(db), model) {
			t.Fatalf("at %d there are %d keys, want %d", now, db.Len(), len(model))
		}
	}
}

func TestCompactionReturnsSlabsAndKeepsData(t *testing.T) {
	r, s := seeded(5), newTestStore(t)
	db, model := s.NewDB(), map[string]modelValue{}
	var item Item
	const keys = 30000
	for i := range keys {
		db.Find([]byte(strconv.Itoa(i)), &item)
		item.SetString(bytes.Repeat([]byte{byte(i)}, 900), 0)
	}
	for i := range keys {
		db.Find([]byte(strconv.Itoa(i)), &item)
		if r.IntN(10) > 0 {
			item.Delete()
		} else {
			model[strconv.Itoa(i)] = modelValue{data: string(item.Bytes())}
		}
	}
	before := s.Memory().Slabs
	for s.Maintain() {
		db.Find([]byte("churn"), &item)
		item.SetString(make([]byte, 900), 0)
		item.Delete()
	}
	after := s.Memory().Slabs
	if after > before/4 {
		t.Fatalf("slabs went from %d to %d bytes", before, after)
	}
	if !maps.Equal(contents(db), model) {
		t.Fatal("the contents differ")
	}
}

func TestSnapshotSeesItsInstantEvenAfterAnAbortedOne(t *testing.T) {
	r, s := seeded(11), newTestStore(t)
	db, model := s.NewDB(), map[string]modelValue{}
	for round := range 6 {
		for range 3000 {
			mutate(r, db, model, 3000*(round+1))
		}
		snap, want, got := s.Snapshot([]*DB{db}), maps.Clone(model), map[string]modelValue{}
		var spare *pb.Records
		for steps, done := 0, false; !done && (round%2 == 1 || steps < 5); steps++ {
			for range 40 {
				mutate(r, db, model, 6000*(round+1))
			}
			done = snap.Advance(2048)
			spare = snap.Take(spare)
			for _, record := range spare.Records {
				_, twice := got[string(record.Key)]
				if twice {
					t.Fatalf("%s was saved twice", record.Key)
				}
				got[string(record.Key)] = modelValue{string(record.Items[0]), record.ExpireAtMs}
			}
		}
		if round%2 == 0 {
			snap.Abort()
		} else if !maps.Equal(got, want) {
			t.Fatalf("round %d: saved %d keys of %d, or other values", round, len(got), len(want))
		}
	}
}

func TestUsageWords(t *testing.T) {
	u := Usage{NowMs: 1_700_000_040_000, LogFactor: 10, DecayMinutes: 1}
	recent := u.fresh()
	u.NowMs += 90 * 24 * 3600 * 1000
	got := u.IdleMs(recent)
	if got != 90*24*3600*1000 {
		t.Errorf("idle for %d ms", got)
	}
	u.ByFrequency = true
	used := u.fresh()
	for range 1000 {
		used = u.touch(used)
	}
	count := u.Frequency(used)
	if count < 10 || count > 40 {
		t.Errorf("a thousand uses count as %d", count)
	}
	u.NowMs += 3 * 60000
	if u.Frequency(used) != count-3 {
		t.Errorf("%d decays to %d in three minutes", count, u.Frequency(used))
	}
}
