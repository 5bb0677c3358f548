package rdb

import (
	"bytes"
	"encoding/binary"
	"fmt"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxNodeEntries = 100
	usualNodeBytes = 8 << 10
	maxNodeBytes   = 1<<32 - 1<<10
)

// streamNode is the node being filled. The number of nodes is written before any of them, so all
// but the last hold the same number of entries, chosen from the size of the stream's first.
type streamNode struct {
	capacity, entries int
	remaining         uint64
	elements          int
	ms, sequence      uint64
	names             [][]byte
	listpack          []byte
}

func (e *Encoder) appendStream(buf []byte, record *pb.Record, progress *Progress) ([]byte, error) {
	for _, entry := range record.Entries {
		if progress.node == nil {
			size := 1
			for _, item := range entry.Items {
				size += len(item)
			}
			capacity := min(max(usualNodeBytes/size, 1), maxNodeEntries)
			progress.node = &streamNode{capacity: capacity, remaining: record.Length}
			buf = appendLength(buf, (record.Length+uint64(capacity)-1)/uint64(capacity))
		}
		node := progress.node
		node.add(entry)
		if len(node.listpack) > maxNodeBytes {
			return buf, fmt.Errorf("the stream %s has over 4 GiB in %d entries in a row", QuoteKey(record.Key), node.entries)
		}
		if node.entries == node.capacity || node.remaining == 0 {
			buf = appendRawID(appendLength(buf, rawIDBytes), node.ms, node.sequence)
			buf = e.appendString(buf, node.finish())
		}
	}
	if record.More {
		return buf, nil
	}
	if record.Length == 0 {
		buf = appendLength(buf, 0)
	}
	return e.appendStreamState(appendLength(buf, record.Length), record.Stream), nil
}

func (n *streamNode) addInt(value int64) {
	n.listpack = appendListpackInt(n.listpack, value)
	n.elements++
}

func (n *streamNode) addString(text []byte) {
	n.listpack = appendListpackString(n.listpack, text)
	n.elements++
}

func (n *streamNode) begin(entry *pb.StreamEntry) {
	n.ms, n.sequence, n.elements, n.names = entry.Ms, entry.Sequence, 0, n.names[:0]
	n.listpack = append(n.listpack[:0], make([]byte, listpackHeaderSize)...)
	n.addInt(int64(min(uint64(n.capacity), n.remaining)))
	n.addInt(0)
	n.addInt(int64(len(entry.Items) / 2))
	for i := 0; i < len(entry.Items); i += 2 {
		n.names = append(n.names, bytes.Clone(entry.Items[i]))
		n.addString(entry.Items[i])
	}
	n.addInt(0)
}

func (n *streamNode) add(entry *pb.StreamEntry) {
	if n.entries == 0 {
		n.begin(entry)
	}
	same := len(entry.Items) == 2*len(n.names)
	for i := 0; same && i < len(n.names); i++ {
		same = bytes.Equal(n.names[i], entry.Items[2*i])
	}
	before, flags := n.elements, int64(0)
	if same {
		flags = entrySameFields
	}
	n.addInt(flags)
	n.addInt(int64(entry.Ms - n.ms))
	n.addInt(int64(entry.Sequence - n.sequence))
	if !same {
		n.addInt(int64(len(entry.Items) / 2))
	}
	for i, item := range entry.Items {
		if !same || i%2 == 1 {
			n.addString(item)
		}
	}
	n.addInt(int64(n.elements - before))
	n.entries++
	n.remaining--
}

func (n *streamNode) finish() []byte {
	n.listpack, n.entries = append(n.listpack, packedEnd), 0
	binary.LittleEndian.PutUint32(n.listpack, uint32(len(n.listpack)))
	binary.LittleEndian.PutUint16(n.listpack[4:], uint16(min(n.elements, uncountable)))
	return n.listpack
}

func appendRawID(buf []byte, ms, sequence uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(buf, ms), sequence)
}

func appendID(buf []byte, id *pb.StreamID) []byte {
	return appendLength(appendLength(buf, id.GetMs()), id.GetSequence())
}

func (e *Encoder) appendStreamState(buf []byte, state *pb.StreamState) []byte {
	buf = appendID(appendID(appendID(buf, state.LastId), state.FirstId), state.MaxDeletedId)
	buf = appendLength(appendLength(buf, state.EntriesAdded), uint64(len(state.Groups)))
	for _, group := range state.Groups {
		buf = appendID(e.appendString(buf, group.Name), group.LastId)
		buf = appendLength(appendLength(buf, uint64(group.EntriesRead)), uint64(len(group.Pending)))
		owned := make([][]byte, len(group.Consumers))
		for _, pending := range group.Pending {
			buf = appendRawID(buf, pending.Id.GetMs(), pending.Id.GetSequence())
			owned[pending.Consumer] = append(owned[pending.Consumer], buf[len(buf)-rawIDBytes:]...)
			buf = appendLength(binary.LittleEndian.AppendUint64(buf, uint64(pending.DeliveredAtMs)), pending.DeliveryCount)
		}
		buf = appendLength(buf, uint64(len(group.Consumers)))
		for i, consumer := range group.Consumers {
			buf = binary.LittleEndian.AppendUint64(e.appendString(buf, consumer.Name), uint64(consumer.SeenAtMs))
			if e.streamsHaveTails() {
				buf = binary.LittleEndian.AppendUint64(buf, uint64(consumer.ActiveAtMs))
			}
			buf = append(appendLength(buf, uint64(len(owned[i])/rawIDBytes)), owned[i]...)
		}
	}
	if e.streamsHaveTails() {
		return e.appendIdempotency(buf, state.Idempotency)
	}
	return buf
}

func appendActiveTimes(buf []byte, state *pb.StreamState) []byte {
	var times []byte
	differ := false
	for _, group := range state.Groups {
		for _, consumer := range group.Consumers {
			times = binary.LittleEndian.AppendUint64(times, uint64(consumer.ActiveAtMs))
			differ = differ || consumer.ActiveAtMs != consumer.SeenAtMs
		}
	}
	if !differ {
		return buf
	}
	return append(appendLength(append(buf, activeTimesPrefix...), uint64(len(times))), times...)
}
