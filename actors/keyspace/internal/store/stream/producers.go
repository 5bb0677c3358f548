package stream

import (
	"container/heap"
	"container/list"
	"errors"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The highest limits.
const (
	MaxWindowSeconds  = 86400
	MaxIDsPerProducer = 10000
)

// What each takes, beside its name.
const (
	producersBytes = 128
	producerBytes  = 384
	receiptBytes   = 168
)

// Producers remembers which entries idempotent producers have added, so that a retry adds nothing.
// A stream has it from its first use of the feature on, and only then needs a newer format.
type Producers struct {
	Window Window
	// Added counts every id ever remembered, and Duplicates every retry that this server saw.
	Added, Duplicates uint64

	stream *Stream
	byName map[string]*producer
	byAge  receiptsByAge
}

// Window is how long an id is remembered, by the time in its entry's id, and how many of one producer.
type Window struct{ Seconds, IDs int64 }

type producer struct {
	name     string
	receipts map[string]*receipt
	// inOrder holds them, the first remembered in front.
	inOrder list.List
}

// receipt says which entry a producer's id stands for.
type receipt struct {
	id       string
	entry    ID
	producer *producer
	turn     *list.Element
	agePlace int
}

// Idempotent reports whether the stream has producers' state.
func (s *Stream) Idempotent() bool { return s.producers != nil }

// Producers returns that state, or nil.
func (s *Stream) Producers() *Producers { return s.producers }

// EnsureProducers returns the producers' state of an item's stream. If new, it has the configured window.
func EnsureProducers(item *store.Item) *Producers {
	s := Edit(item)
	if s.producers == nil {
		window := Window{item.Limits().StreamIdmpDuration, item.Limits().StreamIdmpMaxsize}
		s.producers = &Producers{Window: window, stream: s, byName: map[string]*producer{}}
		s.bytes += producersBytes
		item.Store().NoteIdempotentStream()
	}
	return s.producers
}

// Len returns how many producers have an id remembered, and how many ids that is.
func (p *Producers) Len() (producers, ids int) { return len(p.byName), len(p.byAge) }

func (p *Producers) find(name, id []byte) *receipt {
	from := p.byName[string(name)]
	if from == nil {
		return nil
	}
	return from.receipts[string(id)]
}

func (p *Producers) outdated(r *receipt, nowMs int64) bool {
	return r.entry.Ms <= uint64(max(0, nowMs-p.Window.Seconds*1000))
}

// Find returns the entry that a producer added under an id, if that is within the window.
func (p *Producers) Find(name, id []byte, nowMs int64) (entry ID, found bool) {
	r := p.find(name, id)
	if r == nil || p.outdated(r, nowMs) {
		return ID{}, false
	}
	return r.entry, true
}

// Remember notes that a producer added an entry under an id, in place of any earlier one.
func (p *Producers) Remember(name, id []byte, entry ID) {
	earlier := p.find(name, id)
	if earlier != nil {
		p.forget(earlier)
	}
	from := p.byName[string(name)]
	if from == nil {
		from = &producer{name: string(name), receipts: map[string]*receipt{}}
		p.byName[from.name] = from
		p.stream.bytes += producerBytes + len(name)
	}
	r := &receipt{id: string(id), entry: entry, producer: from}
	r.turn = from.inOrder.PushBack(r)
	from.receipts[r.id] = r
	heap.Push(&p.byAge, r)
	p.stream.bytes += receiptBytes + len(id)
	p.Added++
	if int64(len(from.receipts)) > p.Window.IDs {
		p.forget(receiptIn(from.inOrder.Front()))
	}
}

func receiptIn(turn *list.Element) *receipt {
	r, _ := turn.Value.(*receipt)
	return r
}

func (p *Producers) forget(r *receipt) {
	from := r.producer
	from.inOrder.Remove(r.turn)
	delete(from.receipts, r.id)
	heap.Remove(&p.byAge, r.agePlace)
	p.stream.bytes -= receiptBytes + len(r.id)
	if len(from.receipts) == 0 {
		delete(p.byName, from.name)
		p.stream.bytes -= producerBytes + len(from.name)
	}
}

// ForgetOutdated frees at most limit ids that have left the window.
func (p *Producers) ForgetOutdated(nowMs int64, limit int) {
	for ; limit > 0 && len(p.byAge) > 0 && p.outdated(p.byAge[0], nowMs); limit-- {
		p.forget(p.byAge[0])
	}
}

// SetWindow forgets every id, unless the window stays the same.
func (p *Producers) SetWindow(window Window) {
	for window != p.Window && len(p.byAge) > 0 {
		p.forget(p.byAge[len(p.byAge)-1])
	}
	p.Window = window
}

func (p *Producers) message() *pb.StreamIdempotency {
	if p == nil {
		return nil
	}
	state := &pb.StreamIdempotency{
		DurationSeconds: uint64(p.Window.Seconds), MaxIds: uint64(p.Window.IDs), IdsAdded: p.Added, Duplicates: p.Duplicates,
	}
	for _, name := range slices.Sorted(maps.Keys(p.byName)) {
		from := &pb.StreamProducer{Name: []byte(name)}
		for turn := p.byName[name].inOrder.Front(); turn != nil; turn = turn.Next() {
			r := receiptIn(turn)
			from.Receipts = append(from.Receipts, &pb.StreamReceipt{Id: []byte(r.id), Entry: r.entry.message()})
		}
		state.Producers = append(state.Producers, from)
	}
	return state
}

func importProducers(item *store.Item, state *pb.StreamIdempotency) error {
	if state.DurationSeconds < 1 || state.DurationSeconds > MaxWindowSeconds || state.MaxIds < 1 || state.MaxIds > MaxIDsPerProducer {
		return errors.New("a stream's limits for idempotent producers are out of range")
	}
	p := EnsureProducers(item)
	p.SetWindow(Window{int64(state.DurationSeconds), int64(state.MaxIds)})
	for _, from := range state.Producers {
		for _, r := range from.Receipts {
			p.Remember(from.Name, r.Id, idOf(r.Entry))
		}
	}
	p.Added, p.Duplicates = state.IdsAdded, state.Duplicates
	return nil
}

// receiptsByAge is a heap, with the oldest entry's on top.
type receiptsByAge []*receipt

func (h *receiptsByAge) Len() int { return len(*h) }

func (h *receiptsByAge) Less(i, j int) bool { return (*h)[i].entry.Before((*h)[j].entry) }

func (h *receiptsByAge) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].agePlace, all[j].agePlace = i, j
}

func (h *receiptsByAge) Push(item any) {
	r, _ := item.(*receipt)
	r.agePlace = len(*h)
	*h = append(*h, r)
}

func (h *receiptsByAge) Pop() any {
	all := *h
	last := all[len(all)-1]
	all[len(all)-1], *h = nil, all[:len(all)-1]
	return last
}
