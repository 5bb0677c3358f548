package stream

import (
	"errors"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes streams to the store.
var Type = store.Type{
	Import:   importRecord,
	Encoding: func(*store.Item) string { return "stream" },
}

// Of returns an item's stream for reading, or nil if the key is missing.
func Of(item *store.Item) *Stream {
	s, _ := item.Object().(*Stream)
	return s
}

// Edit returns an item's stream for changing, or nil if the key is missing.
func Edit(item *store.Item) *Stream {
	// A group's progress changes the stream too, though no watcher hears of it.
	item.NoteModified()
	s, _ := item.MutableObject().(*Stream)
	return s
}

// Ensure is Edit that creates a missing stream.
func Ensure(item *store.Item) *Stream {
	if !item.Exists() {
		item.SetObject(store.Stream, &Stream{})
	}
	return Edit(item)
}

// Export writes the whole stream.
func (s *Stream) Export(w *store.ValueWriter) { writeChunks(s.chunks, s.state(), w)(math.MaxInt) }

// Freeze shares the chunks with the walk, and copies the groups.
func (s *Stream) Freeze(w *store.ValueWriter) store.Walk {
	for i := range s.chunks {
		s.chunks[i].shared = true
	}
	return writeChunks(slices.Clone(s.chunks), s.state(), w)
}

func writeChunks(chunks []chunk, state *pb.StreamState, w *store.ValueWriter) store.Walk {
	var items [][]byte
	return func(limit int) bool {
		for ; limit > 0 && len(chunks) > 0; chunks = chunks[1:] {
			for entry := range chunks[0].entries {
				items = chunks[0].unpack(items[:0], entry)
				w.AddEntry(entry.id.Ms, entry.id.Seq, items)
				limit--
			}
		}
		if len(chunks) == 0 {
			w.SetStream(state)
		}
		return len(chunks) == 0
	}
}

func (s *Stream) state() *pb.StreamState {
	state := &pb.StreamState{
		LastId: s.LastID.message(), FirstId: s.firstID.message(), MaxDeletedId: s.MaxDeletedID.message(), EntriesAdded: s.EntriesAdded,
		Idempotency: s.producers.message(),
	}
	for _, g := range s.Groups() {
		group := &pb.StreamGroup{Name: []byte(g.Name), LastId: g.LastID.message(), EntriesRead: g.EntriesRead}
		numbers := map[*Consumer]uint32{}
		for i, c := range g.Consumers() {
			numbers[c] = uint32(i)
			group.Consumers = append(group.Consumers, &pb.StreamConsumer{Name: []byte(c.Name), SeenAtMs: c.SeenAtMs, ActiveAtMs: c.ActiveAtMs})
		}
		for _, leaf := range g.Pending.leaves {
			for _, p := range leaf {
				group.Pending = append(group.Pending, &pb.StreamPending{
					Id: p.ID.message(), Consumer: numbers[p.Owner], DeliveredAtMs: p.DeliveredAtMs, DeliveryCount: p.Deliveries,
				})
			}
		}
		state.Groups = append(state.Groups, group)
	}
	return state
}

func importRecord(item *store.Item, record *pb.Record) error {
	s := Ensure(item)
	for _, entry := range record.Entries {
		id := ID{entry.Ms, entry.Sequence}
		if s.length > 0 && !s.LastID.Before(id) {
			return errors.New("stream entries are out of order")
		}
		if len(entry.Items) == 0 || len(entry.Items)%2 != 0 {
			return errors.New("a stream entry has no fields, or a field without a value")
		}
		s.Append(id, entry.Items, item.Limits())
	}
	state := record.Stream
	if state == nil {
		return nil
	}
	if idOf(state.LastId).Before(s.LastID) {
		return errors.New("a stream has entries after its last id")
	}
	s.LastID, s.MaxDeletedID, s.EntriesAdded = idOf(state.LastId), idOf(state.MaxDeletedId), state.EntriesAdded
	for _, group := range state.Groups {
		err := s.importGroup(group)
		if err != nil {
			return err
		}
	}
	if state.Idempotency != nil {
		return importProducers(item, state.Idempotency)
	}
	return nil
}

func (s *Stream) importGroup(group *pb.StreamGroup) error {
	g := s.AddGroup(group.Name, idOf(group.LastId), group.EntriesRead)
	if g == nil {
		return errors.New("a stream has two groups of one name")
	}
	var consumers []*Consumer
	for _, consumer := range group.Consumers {
		if g.Consumer(consumer.Name) != nil {
			return errors.New("a stream group has two consumers of one name")
		}
		c := g.AddConsumer(consumer.Name, consumer.SeenAtMs)
		c.ActiveAtMs, consumers = consumer.ActiveAtMs, append(consumers, c)
	}
	for _, pending := range group.Pending {
		if int(pending.Consumer) >= len(consumers) || g.Pending.Find(idOf(pending.Id)) != nil {
			return errors.New("a pending stream entry has no consumer, or two")
		}
		p := g.Assign(idOf(pending.Id), consumers[pending.Consumer])
		p.DeliveredAtMs, p.Deliveries = pending.DeliveredAtMs, pending.DeliveryCount
	}
	return nil
}
