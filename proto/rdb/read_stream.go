package rdb

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A stream node is a listpack: the counts of live and deleted entries, the first entry's field
// names and a zero; then for each entry its flags, its id less the node's, its fields (only the
// values if it has the same names) and its own number of elements.
const (
	entryDeleted    = 1
	entrySameFields = 2
	rawIDBytes      = 16
	unowned         = math.MaxUint32
)

type streamProgress struct {
	entries                uint64
	firstMs, firstSequence uint64
}

// elements walks a decoded node.
type elements struct {
	rest [][]byte
	bad  bool
}

func (e *elements) take(n int64) [][]byte {
	if n < 0 || n > int64(len(e.rest)) {
		e.rest, e.bad = nil, true
		return nil
	}
	taken := e.rest[:n]
	e.rest = e.rest[n:]
	return taken
}

func (e *elements) int() int64 {
	next := e.take(1)
	if next != nil {
		n, ok := resp.ParseInt(next[0])
		if ok {
			return n
		}
	}
	e.take(-1)
	return 0
}

func (r *Reader) streamNode(record *pb.Record) {
	rawID := r.string()
	r.scratch = r.listpack(r.scratch[:0])
	if len(rawID) != rawIDBytes {
		r.corrupt("invalid stream node id")
		return
	}
	base, progress, node := parseRawID(rawID), &r.value.stream, elements{rest: r.scratch}
	live, _ := node.int(), node.int()
	names := node.take(node.int())
	for node.int(); len(node.rest) > 0; node.int() {
		flags := node.int()
		entry := reuse.Next(&record.Entries)
		entry.Ms, entry.Sequence, entry.Items = base.Ms+uint64(node.int()), base.Sequence+uint64(node.int()), entry.Items[:0]
		if flags&entrySameFields != 0 {
			for i, value := range node.take(int64(len(names))) {
				entry.Items = append(entry.Items, names[i], value)
			}
		} else {
			entry.Items = append(entry.Items, node.take(2*min(node.int(), math.MaxInt32))...)
		}
		if flags&entryDeleted != 0 {
			record.Entries = record.Entries[:len(record.Entries)-1]
			continue
		}
		if progress.entries == 0 {
			progress.firstMs, progress.firstSequence = entry.Ms, entry.Sequence
		}
		progress.entries++
		live--
		r.weight += recordWeight + itemWeight*len(entry.Items)
	}
	if node.bad || live != 0 {
		r.corrupt("invalid stream node")
	}
}

func parseRawID(raw []byte) *pb.StreamID {
	return &pb.StreamID{Ms: binary.BigEndian.Uint64(raw), Sequence: binary.BigEndian.Uint64(raw[8:])}
}

func compareIDs(a, b *pb.StreamID) int {
	return cmp.Or(cmp.Compare(a.Ms, b.Ms), cmp.Compare(a.Sequence, b.Sequence))
}

func (r *Reader) streamID() *pb.StreamID { return &pb.StreamID{Ms: r.length(), Sequence: r.length()} }

func (r *Reader) streamState() *pb.StreamState {
	v := &r.value
	length := r.length()
	if length != v.stream.entries {
		r.corrupt("a stream of %d entries that claims %d", v.stream.entries, length)
	}
	state := &pb.StreamState{LastId: r.streamID()}
	if v.format == typeStream1 {
		state.FirstId = &pb.StreamID{Ms: v.stream.firstMs, Sequence: v.stream.firstSequence}
		state.MaxDeletedId, state.EntriesAdded = &pb.StreamID{}, length
	} else {
		state.FirstId, state.MaxDeletedId, state.EntriesAdded = r.streamID(), r.streamID(), r.length()
	}
	for left := r.length(); left > 0 && r.err == nil; left-- {
		state.Groups = append(state.Groups, r.streamGroup(state))
	}
	if v.format == typeStream4 {
		state.Idempotency = r.idempotency()
	}
	r.activeTimes(state)
	r.idempotencyAux(state)
	return state
}

func (r *Reader) streamGroup(state *pb.StreamState) *pb.StreamGroup {
	group := &pb.StreamGroup{Name: bytes.Clone(r.string()), LastId: r.streamID()}
	if r.value.format == typeStream1 {
		group.EntriesRead = estimateEntriesRead(state, group.LastId)
	} else {
		group.EntriesRead = int64(r.length())
	}
	for left := r.length(); left > 0 && r.err == nil; left-- {
		pending := &pb.StreamPending{Id: parseRawID(r.fixed(rawIDBytes)), Consumer: unowned}
		pending.DeliveredAtMs, pending.DeliveryCount = int64(r.uint64()), r.length()
		group.Pending = append(group.Pending, pending)
	}
	slices.SortFunc(group.Pending, func(a, b *pb.StreamPending) int { return compareIDs(a.Id, b.Id) })
	for left := r.length(); left > 0 && r.err == nil; left-- {
		r.streamConsumer(group)
	}
	if slices.ContainsFunc(group.Pending, func(p *pb.StreamPending) bool { return p.Consumer == unowned }) {
		r.corrupt("a pending stream entry without a consumer")
	}
	return group
}

// estimateEntriesRead stands in for the count that files before version 10 lack.
func estimateEntriesRead(state *pb.StreamState, lastRead *pb.StreamID) int64 {
	switch {
	case state.EntriesAdded == 0 || compareIDs(lastRead, state.FirstId) < 0:
		return 0
	case compareIDs(lastRead, state.LastId) == 0:
		return int64(state.EntriesAdded)
	case compareIDs(lastRead, state.FirstId) == 0:
		return 1
	}
	return -1
}

func (r *Reader) streamConsumer(group *pb.StreamGroup) {
	consumer := &pb.StreamConsumer{Name: bytes.Clone(r.string()), SeenAtMs: int64(r.uint64())}
	consumer.ActiveAtMs = consumer.SeenAtMs
	if r.value.format >= typeStream3 {
		consumer.ActiveAtMs = int64(r.uint64())
	}
	for left := r.length(); left > 0 && r.err == nil; left-- {
		at, found := slices.BinarySearchFunc(group.Pending, parseRawID(r.fixed(rawIDBytes)),
			func(p *pb.StreamPending, id *pb.StreamID) int { return compareIDs(p.Id, id) })
		if !found || group.Pending[at].Consumer != unowned {
			r.corrupt("a consumer's pending entry that its group lacks")
			return
		}
		group.Pending[at].Consumer = uint32(len(group.Consumers))
	}
	group.Consumers = append(group.Consumers, consumer)
}

var activeTimesPrefix = append([]byte{opAux, byte(len(auxActiveTimes))}, auxActiveTimes...)

func (r *Reader) activeTimes(state *pb.StreamState) {
	if !r.has(len(activeTimesPrefix)) || !bytes.HasPrefix(r.window[r.at:], activeTimesPrefix) {
		return
	}
	r.at += len(activeTimesPrefix)
	times := cursor{rest: r.string()}
	for _, group := range state.Groups {
		for _, consumer := range group.Consumers {
			consumer.ActiveAtMs = signed(times.take(8))
		}
	}
	if times.bad || len(times.rest) > 0 {
		r.corrupt("invalid active times of stream consumers")
	}
}
