package store

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/proto/conf"
)

func newTestStore(t *testing.T) *Store {
	s := New(conf.Default().Keyspace)
	t.Cleanup(s.Close)
	return s
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// randomValue is usually short, sometimes wide, and rarely larger than any size class.
func randomValue(r *rand.Rand) []byte {
	size := r.IntN(40)
	roll := r.IntN(2000)
	if roll == 0 {
		size = largestBlock + r.IntN(9000)
	} else if roll < 100 {
		size = r.IntN(700)
	}
	return bytes.Repeat([]byte{byte(r.IntN(256))}, size)
}

func TestSizeClassesAreOrderedAndTight(t *testing.T) {
	lastClass, lastBlock := -1, 0
	for size := 1; size <= largestBlock; size++ {
		class, block := classOf(size)
		if block < size || block-size >= max(8, size/8+1) || size <= largestExactBlock && block != size {
			t.Fatalf("size %d gets a block of %d", size, block)
		}
		if block != lastBlock && class != lastClass+1 || block == lastBlock && class != lastClass {
			t.Fatalf("size %d: class %d follows %d", size, class, lastClass)
		}
		lastClass, lastBlock = class, block
	}
	if lastClass != classCount-1 {
		t.Fatalf("the last class is %d of %d", lastClass, classCount)
	}
}

func TestTableMatchesAMap(t *testing.T) {
	for seed := range uint64(3) {
		r, s := seeded(seed), newTestStore(t)
		table, model := s.NewTable(), map[string][]byte{}
		for step := range 60000 {
			key := []byte(strconv.Itoa(r.IntN(12000)))
			old, had := model[string(key)]
			got, found := table.Get(key)
			if found != had || !bytes.Equal(got, old) {
				t.Fatalf("seed %d step %d: %s holds %q, want %q", seed, step, key, got, old)
			}
			// It grows for the first half and shrinks in the second.
			shrinking := step > 30000
			if r.IntN(10) == 0 != shrinking {
				delete(model, string(key))
				if table.Delete(key) != had {
					t.Fatalf("seed %d step %d: Delete disagrees", seed, step)
				}
			} else {
				model[string(key)] = randomValue(r)
				if table.Put(key, model[string(key)]) == had {
					t.Fatalf("seed %d step %d: Put disagrees", seed, step)
				}
			}
		}
		all := map[string][]byte{}
		for key, value := range table.All {
			all[string(key)] = value
		}
		if table.Len() != len(model) || !maps.EqualFunc(all, model, bytes.Equal) {
			t.Fatalf("seed %d: the contents differ", seed)
		}
		if table.Bytes() != s.Memory().Used {
			t.Fatalf("the table counts %d bytes and the store %d", table.Bytes(), s.Memory().Used)
		}
		table.Free()
		if s.Memory().Used != 0 {
			t.Fatalf("%d bytes are left after Free", s.Memory().Used)
		}
	}
}

func TestScanMissesNothingWhileTheTableGrowsAndShrinks(t *testing.T) {
	for _, shards := range []int{1, 8} {
		r, s := seeded(1), newTestStore(t)
		if shards > 1 {
			s.Shard(shards, func(key []byte) int { return int(key[len(key)-1]) % (shards - 1) })
		}
		db, unseen := s.NewDB(), map[string]bool{}
		var item Item
		for i := range 3000 {
			key := "stays" + strconv.Itoa(i)
			db.Find([]byte(key), &item)
			item.SetString(nil, 0)
			unseen[key] = true
		}
		for cursor, pages := uint64(0), 0; pages == 0 || cursor != 0; pages++ {
			visited := 0
			cursor = db.Scan(cursor, 20, func(key KeyView) {
				delete(unseen, string(key.Key))
				visited++
			})
			if visited > 25 || cursor >= 1<<53 {
				t.Fatalf("a page of %d keys led to cursor %d", visited, cursor)
			}
			for range 200 {
				db.Find([]byte(strconv.Itoa(r.IntN(20000))), &item)
				if pages < 100 {
					item.SetString(nil, 0)
				} else {
					item.Delete()
				}
			}
		}
		if len(unseen) > 0 {
			t.Fatalf("with %d shards the scan missed %d keys", shards, len(unseen))
		}
	}
}

func TestCopyingATableInItsOwnOrder(t *testing.T) {
	s := newTestStore(t)
	source, target := s.NewTable(), s.NewTable()
	for i := range 20000 {
		source.Put([]byte(strconv.Itoa(i)), nil)
	}
	for key := range source.All {
		target.Put(key, nil)
	}
	for key := range source.All {
		_, found := target.Get(key)
		if !found {
			t.Fatalf("%s is missing", key)
		}
	}
}

func TestRandomIsFair(t *testing.T) {
	table := newTestStore(t).NewTable()
	for i := range 50 {
		table.Put([]byte{byte(i)}, nil)
	}
	var draws [50]int
	for range 50000 {
		key, _ := table.Random()
		draws[key[0]]++
	}
	// Ten standard deviations either way.
	if slices.Min(draws[:]) < 690 || slices.Max(draws[:]) > 1310 {
		t.Fatalf("draws range from %d to %d around 1000", slices.Min(draws[:]), slices.Max(draws[:]))
	}
}
