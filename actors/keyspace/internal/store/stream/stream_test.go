package stream

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"sort"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type modelEntry struct {
	id    ID
	items string
}

func collect(walk func(start, end ID, visit Visitor), start, end ID) (entries []modelEntry) {
	walk(start, end, func(id ID, items [][]byte) bool {
		entries = append(entries, modelEntry{id, string(bytes.Join(items, []byte(",")))})
		return true
	})
	return entries
}

func TestStreamMatchesASlice(t *testing.T) {
	for seed := range uint64(4) {
		r := rand.New(rand.NewPCG(seed, 0))
		limits := &pb.KeyspaceSettings{StreamNodeMaxEntries: int64(1 + 3*seed), StreamNodeMaxBytes: 300}
		var s Stream
		var model []modelEntry
		someID := func() ID { return ID{s.LastID.Ms - min(s.LastID.Ms, r.Uint64N(60)), r.Uint64N(2)} }
		for step := range 4000 {
			switch roll := r.IntN(20); {
			case roll < 13:
				id, _ := s.LastID.Next()
				if r.IntN(2) == 0 {
					id = ID{id.Ms + 1, 0}
				}
				var items [][]byte
				for range 1 + r.IntN(2) {
					items = append(items, []byte{"aab"[r.IntN(3)]}, bytes.Repeat([]byte{'v'}, r.IntN(3)*70))
				}
				s.Append(id, items, limits)
				model = append(model, modelEntry{id, string(bytes.Join(items, []byte(",")))})
			case roll < 19:
				id, before := someID(), len(model)
				model = slices.DeleteFunc(model, func(e modelEntry) bool { return e.id == id })
				if s.Delete(id) != (len(model) < before) {
					t.Fatalf("seed %d step %d: Delete disagrees", seed, step)
				}
			default:
				trim := Trim{MaxLen: r.Int64N(90), ByID: r.IntN(2) == 0, MinID: someID(), Approximate: r.IntN(2) == 0}
				due := max(0, len(model)-int(trim.MaxLen))
				if trim.ByID {
					due = sort.Search(len(model), func(i int) bool { return !model[i].id.Before(trim.MinID) })
				}
				removed := s.Trim(trim)
				model = model[removed:]
				if removed > due || removed < due && !trim.Approximate {
					t.Fatalf("seed %d step %d: %+v removed %d, want %d", seed, step, trim, removed, due)
				}
			}
			start, end := someID(), someID()
			want := slices.DeleteFunc(slices.Clone(model), func(e modelEntry) bool { return e.id.Before(start) || end.Before(e.id) })
			backward := collect(s.ReverseRange, start, end)
			slices.Reverse(backward)
			if !slices.Equal(collect(s.Range, start, end), want) || !slices.Equal(backward, want) {
				t.Fatalf("seed %d step %d: the range from %v to %v differs", seed, step, start, end)
			}
			if s.Len() != len(model) || len(model) > 0 && (s.FirstID() != model[0].id || s.TopID() != model[len(model)-1].id) {
				t.Fatalf("seed %d step %d: the length or an end differs", seed, step)
			}
		}
		s.Trim(Trim{})
		if s.bytes != 0 {
			t.Fatalf("an empty stream counts %d bytes", s.bytes)
		}
	}
}

func TestPendingListsMatchAMap(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	var s Stream
	g := s.AddGroup([]byte("g"), ID{}, Unknown)
	consumers := []*Consumer{g.AddConsumer([]byte("a"), 0), g.AddConsumer([]byte("b"), 0)}
	model := map[ID]*Consumer{}
	for range 20000 {
		id := ID{r.Uint64N(3000), 0}
		p := g.Pending.Find(id)
		if (p != nil) != (model[id] != nil) {
			t.Fatalf("Find(%v) disagrees", id)
		} else if p != nil && r.IntN(2) == 0 {
			g.Acknowledge(p)
			delete(model, id)
		} else {
			model[id] = consumers[r.IntN(2)]
			g.Assign(id, model[id])
		}
	}
	for _, c := range consumers {
		var got []ID
		for p := c.Pending.From(ID{}); p != nil; p = c.Pending.After(p.ID) {
			got = append(got, p.ID)
		}
		want := slices.DeleteFunc(slices.SortedFunc(maps.Keys(model), ID.Compare), func(id ID) bool { return model[id] != c })
		if !slices.Equal(got, want) {
			t.Fatalf("consumer %s has %d entries, want %d in order", c.Name, len(got), len(want))
		}
	}
	g.RemoveConsumer(consumers[0])
	s.RemoveGroup(g)
	if s.bytes != 0 {
		t.Fatalf("a stream without groups counts %d bytes", s.bytes)
	}
}
