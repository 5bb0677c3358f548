package replication

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Offset returns how many bytes of its stream the data reflects.
func (r *Replication) Offset() int64 { return r.e.Effects.Stream.Offset }

// Lineage returns the id of the dataset, or nothing on a replica of a server that keeps none.
func (r *Replication) Lineage() string { return r.identity.lineage }

// NodeID returns this server's id, which is stored with its data.
func (r *Replication) NodeID() string { return r.identity.node }

// ReplicaStatus describes a connected replica.
type ReplicaStatus struct {
	Client *engine.Client
	Host   string
	Port   int64
	Online bool
	// The offsets that it has applied and synced to its AOF, or -1 before it has said.
	Acked, Synced int64
	// Silence is the time since it last reported.
	Silence time.Duration
}

// Replicas yields the connected replicas, oldest first.
func (r *Replication) Replicas(yield func(ReplicaStatus) bool) {
	for _, to := range r.replicas {
		if !yield(ReplicaStatus{to.client, to.host, to.port, to.stage == online, to.acked, to.synced, r.now() - to.heardAt}) {
			return
		}
	}
}

// LinkStatus describes a replica's link to its master.
type LinkStatus struct {
	Host string
	Port int64
	Up   bool
	// Refusal is why the lineage guard rejects the master, if it does.
	Refusal string
	// Heard is false if this process has never synced. Otherwise Silence is the time since the
	// master last sent anything.
	Heard   bool
	Silence time.Duration
}

// Link describes the link. Its host is empty on a master.
func (r *Replication) Link() LinkStatus {
	u := &r.upstream
	return LinkStatus{u.host, u.port, u.stage == connected, u.refusal, u.lastHeard != 0, r.now() - u.lastHeard}
}
