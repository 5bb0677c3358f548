package stream

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func streamOf(count uint64) *Stream {
	s := &Stream{}
	for ms := range count {
		s.Append(ID{Ms: ms + 1}, [][]byte{{'f'}, {'v'}}, &pb.KeyspaceSettings{StreamNodeMaxEntries: 3})
	}
	return s
}

func TestTrimEachMatchesASlice(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for round := range 300 {
		s := streamOf(30)
		for range 3 {
			trim := Trim{MaxLen: r.Int64N(30), ByID: r.IntN(2) == 0, MinID: ID{Ms: r.Uint64N(35)}, Limit: r.Int64N(2) * r.Int64N(9)}
			through, stays := ID{Ms: r.Uint64N(50)}, r.Uint64()&r.Uint64()
			goes := func(id ID) bool { return stays>>id.Ms&1 == 0 }
			left, gone := s.Len(), 0
			want := slices.DeleteFunc(collect(s.Range, ID{}, MaxID), func(e modelEntry) bool {
				due := trim.allows(left-gone, 1, e.id) && !through.Before(e.id) && goes(e.id) && (trim.Limit == 0 || int64(gone) < trim.Limit)
				if due {
					gone++
				}
				return due
			})
			if s.TrimEach(trim, through, goes) != gone || !slices.Equal(collect(s.Range, ID{}, MaxID), want) {
				t.Fatalf("round %d: %+v through %v differs", round, trim, through)
			}
		}
		s.TrimEach(Trim{}, MaxID, func(ID) bool { return true })
		if s.bytes != 0 || s.Chunks() != 0 {
			t.Fatalf("round %d: an empty stream has %d bytes in %d chunks", round, s.bytes, s.Chunks())
		}
	}
}

func TestIdleOrderMatchesASort(t *testing.T) {
	r, s := rand.New(rand.NewPCG(2, 2)), streamOf(300)
	g := s.AddGroup([]byte("g"), ID{}, 0)
	consumer := g.AddConsumer([]byte("c"), 0)
	for step := range 3000 {
		id := ID{Ms: 1 + r.Uint64N(300)}
		switch roll := r.IntN(50); {
		case roll < 35:
			g.Stamp(g.Assign(id, consumer), r.Int64N(100))
		case roll < 45 && g.Pending.Find(id) != nil:
			g.Acknowledge(g.Pending.Find(id))
		case roll == 45:
			s.Delete(id)
		case roll > 47:
			latest, limit := r.Int64N(100), 1+r.IntN(20)
			want := slices.DeleteFunc(slices.Concat(g.Pending.leaves...), func(p *Pending) bool { return p.DeliveredAtMs > latest || !s.Has(p.ID) })
			slices.SortStableFunc(want, func(a, b *Pending) int { return cmp.Compare(a.DeliveredAtMs, b.DeliveredAtMs) })
			got := g.TakeIdle(latest, int64(limit))
			if !slices.Equal(got, want[:min(limit, len(want))]) {
				t.Fatalf("step %d: the idle entries differ", step)
			}
			for _, p := range got {
				g.Stamp(p, r.Int64N(100))
			}
		}
	}
}

func TestProducersMatchASlice(t *testing.T) {
	type remembered struct {
		id    string
		entry ID
	}
	r, s := rand.New(rand.NewPCG(3, 3)), &Stream{}
	p := &Producers{Window: Window{Seconds: 1, IDs: 4}, stream: s, byName: map[string]*producer{}}
	model, nowMs := map[string][]remembered{}, int64(5000)
	for step := range 5000 {
		nowMs += r.Int64N(60)
		name, id := strconv.Itoa(r.IntN(5)), strconv.Itoa(r.IntN(8))
		model[name] = slices.DeleteFunc(model[name], func(m remembered) bool { return int64(m.entry.Ms) <= nowMs-1000 })
		at := slices.IndexFunc(model[name], func(m remembered) bool { return m.id == id })
		entry, found := p.Find([]byte(name), []byte(id), nowMs)
		if found != (at >= 0) || found && entry != model[name][at].entry {
			t.Fatalf("step %d: found %v %v in %v", step, entry, found, model[name])
		}
		if !found {
			entry = ID{uint64(nowMs), uint64(step)}
			p.Remember([]byte(name), []byte(id), entry)
			model[name] = append(model[name][max(0, len(model[name])-3):], remembered{id, entry})
		}
		p.ForgetOutdated(nowMs, r.IntN(2))
	}
	p.ForgetOutdated(nowMs+1000, 100)
	if s.bytes != 0 || len(p.byName) != 0 {
		t.Errorf("%d bytes and %d producers are left", s.bytes, len(p.byName))
	}
}
