package engine

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/session"
)

// limitClientMemory holds maxmemory-clients within a round. The weighing of all clients comes only
// at its end, by when one pipeline may have asked for gigabytes.
func (e *Engine) limitClientMemory(client *Client) {
	o, size := &e.output, len(client.Out.Buf)
	if client.Has(IsReplica|session.NoEvict|closeNow) || size <= client.weighedBytes {
		return
	}
	step := size - client.weighedBytes
	o.weighedBytes += step
	client.weighedBytes = size
	largest := client
	if int64(size)+client.OutputBytes < e.ClientMemoryLimit {
		if int64(o.weighedBytes) < e.ClientMemoryLimit {
			o.growAhead(client, step)
			return
		}
		for _, other := range o.clients {
			if other != nil && other.weighedBytes > largest.weighedBytes {
				largest = other
			}
		}
	}
	e.Log.Info(fmt.Sprintf("Clients hold more memory than maxmemory-clients allows, so the largest is dropped: id=%d addr=%s omem=%d",
		largest.ID, largest.Peer.RemoteAddress, int64(largest.weighedBytes)+largest.OutputBytes))
	e.Stats.EvictedClients++
	o.unweigh(largest)
	// Its features let go of it at the flush: the caller may be going through their lists.
	largest.Flags |= closeNow
	if !largest.running {
		o.reclaimed, largest.Out.Buf = largest.Out.Buf[:0], nil
	}
}

func (o *outputs) unweigh(client *Client) {
	o.weighedBytes -= client.weighedBytes
	client.weighedBytes = 0
}

// growAhead doubles a large buffer that is about to fill up again. Left to append, it would grow
// by a quarter at a time, and leave four times its size behind as garbage.
func (o *outputs) growAhead(client *Client, step int) {
	const largeBytes = 1 << 20
	buf := client.Out.Buf
	if len(buf) < largeBytes || step > len(buf) || cap(buf)-len(buf) >= step {
		return
	}
	grown := o.reclaimed
	if cap(grown) < len(buf)+step {
		grown = make([]byte, 0, 2*len(buf)+step)
	}
	client.Out.Buf, o.reclaimed = append(grown, buf...), buf[:0]
}
