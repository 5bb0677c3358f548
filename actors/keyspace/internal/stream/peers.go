package stream

import "github.com/understudy-db/understudy/actors/keyspace/internal/engine"

// Replica is a connected replica, and the address at which it serves.
type Replica struct {
	Client *engine.Client
	Host   string
	Port   int64
}

// HasReplicas reports whether any is connected.
func (s *Stream) HasReplicas() bool { return len(s.replicas.connected) > 0 }

// Holders counts the replicas that have acknowledged the stream up to an offset.
func (s *Stream) Holders(offset int64) (count int) {
	for _, from := range s.replicas.connected {
		if from.online && from.acked >= offset {
			count++
		}
	}
	return count
}

// Replicas yields the connected replicas.
func (s *Stream) Replicas(yield func(Replica) bool) {
	for _, from := range s.replicas.connected {
		if !yield(Replica{from.client, from.view.Host, from.view.Port}) {
			return
		}
	}
}
