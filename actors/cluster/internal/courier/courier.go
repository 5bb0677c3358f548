// Package courier carries publications to other nodes once each and in order, over a bus that
// promises neither. Each destination has one batch in flight, and the next grows meanwhile.
package courier

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A batch is under two fragments long, which is within what gossip carries.
	fragmentBytes = 256 << 10
	// fragmentOverhead is about what a fragment costs beyond its data.
	fragmentOverhead = 16
	firstRetryMs     = 200
	lastRetryMs      = 2000
	// MaxQueuedBytes bounds what waits for one node. A longer publication may wait alone.
	MaxQueuedBytes = 64 << 20
)

// Courier is both ends of every stream. It has no socket or clock.
type Courier struct {
	// Overflows counts the publications that a full queue turned away.
	Overflows int64

	send     func(to string, batch *pb.ClusterBatch)
	stream   uint64
	outbound map[string]*outbound
	inbound  map[string]*inbound
}

type outbound struct {
	stream, sequence uint64
	waiting          []*pb.ClusterFragment
	bytes            int64
	inFlight         *pb.ClusterBatch
	retryAt, retryMs int64
}

type inbound struct {
	stream, sequence uint64
	// partial is nil unless a publication has begun.
	partial []byte
}

// New returns a courier. The seed must differ between one run of a node and the next.
func New(seed uint64, send func(to string, batch *pb.ClusterBatch)) *Courier {
	return &Courier{send: send, stream: seed, outbound: map[string]*outbound{}, inbound: map[string]*inbound{}}
}

// Publish queues a publication for some nodes, which share one copy of it.
func (c *Courier) Publish(now int64, publication *pb.ClusterPublication, audience []string) {
	if len(audience) == 0 {
		return
	}
	encoded, _ := proto.Marshal(publication) // it has no field that can fail
	fragments := []*pb.ClusterFragment{{First: true}}
	for len(encoded) > fragmentBytes {
		fragments[len(fragments)-1].Data, encoded = encoded[:fragmentBytes], encoded[fragmentBytes:]
		fragments = append(fragments, &pb.ClusterFragment{})
	}
	last := fragments[len(fragments)-1]
	last.Data, last.Last = encoded, true
	size := sizeOf(fragments...)
	for _, to := range audience {
		out := c.outbound[to]
		if out == nil {
			c.stream++
			out = &outbound{stream: c.stream}
			c.outbound[to] = out
		}
		if out.bytes > MaxQueuedBytes {
			c.Overflows++
			continue
		}
		out.waiting, out.bytes = append(out.waiting, fragments...), out.bytes+size
		c.dispatch(now, to, out)
	}
}

func sizeOf(fragments ...*pb.ClusterFragment) (size int64) {
	for _, fragment := range fragments {
		size += int64(len(fragment.Data)) + fragmentOverhead
	}
	return size
}

func (c *Courier) dispatch(now int64, to string, out *outbound) {
	if out.inFlight != nil || len(out.waiting) == 0 {
		return
	}
	count := 0
	for size := int64(0); count < len(out.waiting) && size < fragmentBytes; count++ {
		size += sizeOf(out.waiting[count])
	}
	out.sequence++
	out.inFlight = &pb.ClusterBatch{Stream: out.stream, Sequence: out.sequence, Fragments: out.waiting[:count:count]}
	out.waiting = out.waiting[count:]
	if len(out.waiting) == 0 {
		out.waiting = nil
	}
	out.retryAt, out.retryMs = now+firstRetryMs, firstRetryMs
	c.send(to, out.inFlight)
}

// Acknowledged lets the next batch go.
func (c *Courier) Acknowledged(now int64, from string, receipt *pb.ClusterBatch) {
	out := c.outbound[from]
	if out == nil || out.inFlight == nil || receipt.GetStream() != out.stream || receipt.GetSequence() != out.sequence {
		return
	}
	out.bytes, out.inFlight = out.bytes-sizeOf(out.inFlight.Fragments...), nil
	c.dispatch(now, from, out)
}

// Receive returns the publications that a batch completes, and its acknowledgement.
func (c *Courier) Receive(from string, batch *pb.ClusterBatch) (publications []*pb.ClusterPublication, receipt *pb.ClusterBatch) {
	receipt = &pb.ClusterBatch{Stream: batch.GetStream(), Sequence: batch.GetSequence()}
	in := c.inbound[from]
	if in == nil || in.stream != receipt.Stream {
		in = &inbound{stream: receipt.Stream}
		c.inbound[from] = in
	}
	if receipt.Sequence <= in.sequence {
		return nil, receipt
	}
	if receipt.Sequence != in.sequence+1 {
		in.partial = nil
	}
	in.sequence = receipt.Sequence
	for _, fragment := range batch.Fragments {
		if fragment.First {
			in.partial = []byte{}
		} else if in.partial == nil {
			continue
		}
		in.partial = append(in.partial, fragment.Data...)
		if !fragment.Last {
			continue
		}
		publication := new(pb.ClusterPublication)
		if proto.Unmarshal(in.partial, publication) == nil {
			publications = append(publications, publication)
		}
		in.partial = nil
	}
	return publications, receipt
}

// Retry repeats what has not been acknowledged, and gives up on the nodes that are gone or down.
// It returns when to call it again, or zero.
func (c *Courier) Retry(now int64, state func(id string) (known, down bool)) (nextAt int64) {
	maps.DeleteFunc(c.inbound, func(id string, _ *inbound) bool { known, _ := state(id); return !known })
	for _, to := range slices.Sorted(maps.Keys(c.outbound)) {
		out := c.outbound[to]
		known, down := state(to)
		switch {
		case !known:
			delete(c.outbound, to)
		case out.inFlight == nil:
		case down:
			// The gap tells the receiver that a publication which has begun will not end.
			*out = outbound{stream: out.stream, sequence: out.sequence + 1}
		default:
			if now >= out.retryAt {
				out.retryMs = min(2*out.retryMs, lastRetryMs)
				out.retryAt = now + out.retryMs
				c.send(to, out.inFlight)
			}
			if nextAt == 0 || out.retryAt < nextAt {
				nextAt = out.retryAt
			}
		}
	}
	return nextAt
}

// Queued returns the bytes that wait for a node.
func (c *Courier) Queued(id string) int64 {
	out := c.outbound[id]
	if out != nil {
		return out.bytes
	}
	return 0
}
