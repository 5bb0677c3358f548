package gateway

import (
	"slices"

	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxSpareBufferBytes = 4 << 20
	maxSpareBytes       = 16 << 20
)

// updates holds what the backend has yet to hear besides commands. It rides with the next round, and
// gets one of its own at once if it is urgent, or else at the next tick.
type updates struct {
	urgent bool
	opened []*pb.ConnectionOpened
	closed []uint64
	usage  []*connection
	counts counts

	spares     [][]byte
	spareBytes int
}

type counts struct {
	bytesRead, bytesWritten, reads, writes int64
	inputLimitHits, outputLimitHits        int64
}

func (n *updates) any() bool { return len(n.usage) > 0 || n.counts != counts{} }

func (n *updates) noteUsage(c *connection) {
	if !c.inUsage && (int64(len(c.input)) != c.toldInput || c.output.countedBytes != c.toldOutput) {
		c.inUsage, n.usage = true, append(n.usage, c)
	}
}

func (n *updates) noteClosed(c *connection) {
	if c.introduced {
		n.closed, n.urgent = append(n.closed, c.id), true
		return
	}
	// It came and went while the backend was stuck, and must not pile up here.
	n.opened = slices.DeleteFunc(n.opened, func(peer *pb.ConnectionOpened) bool { return peer.Connection == c.id })
	n.usage = slices.DeleteFunc(n.usage, func(other *connection) bool { return other == c })
}

func (n *updates) recycle(buffer []byte) {
	size := cap(buffer)
	if size > 0 && size <= maxSpareBufferBytes && n.spareBytes+size <= maxSpareBytes {
		n.spares, n.spareBytes = append(n.spares, buffer[:0]), n.spareBytes+size
	}
}

func (n *updates) dropSpares() { n.spares, n.spareBytes = emptied(n.spares), 0 }

func (l *loop) introduceNewcomers() {
	x := &l.exchange
	for _, peer := range l.updates.opened {
		c := l.connections[peer.Connection]
		c.introduced, x.newcomers = true, append(x.newcomers, c)
	}
	x.round.Opened, l.updates.opened = l.updates.opened, x.round.Opened
}

func (l *loop) addUpdates(round *pb.Round) {
	n := &l.updates
	for _, c := range n.usage {
		c.inUsage = false
		input, output := int64(len(c.input)), c.output.countedBytes
		if !c.closed && (input != c.toldInput || output != c.toldOutput) {
			usage := reuse.Next(&round.Usage)
			usage.Connection, usage.InputBytes, usage.OutputBytes = c.id, input, output
			c.toldInput, c.toldOutput = input, output
		}
	}
	n.usage, n.urgent = emptied(n.usage), false
	round.Closed, n.closed = n.closed, round.Closed
	round.SpareBuffers, n.spares, n.spareBytes = n.spares, round.SpareBuffers, 0

	to, from := round.Counts, n.counts
	to.BytesRead, to.BytesWritten, to.Reads, to.Writes = from.bytesRead, from.bytesWritten, from.reads, from.writes
	to.InputLimitDisconnections, to.OutputLimitDisconnections = from.inputLimitHits, from.outputLimitHits
	n.counts, to.RejectedConnections = counts{}, 0
	if l.shared.rejected.Load() > 0 {
		to.RejectedConnections = l.shared.rejected.Swap(0)
	}
}
