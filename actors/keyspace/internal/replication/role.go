package replication

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Follow makes the server a replica of another. With TRUST_AUTOMATIC the lineage guard applies, and
// a master closes its clients' connections so that they look for the new one. In a cluster, MOVED
// tells them instead.
func (r *Replication) Follow(host string, port int64, trust pb.Trust) {
	if r.voter != nil {
		r.voter.node.Resign(r.voter.nowMs(), "it was told to follow another")
		defer r.voter.settle()
	}
	r.hangUp()
	r.upstream.aim(host, port, trust)
	if !r.e.Mode.Replica {
		r.upstream.db, r.upstream.lastMaster = r.streamDB(), ""
		r.e.Effects.Stream.Enabled = false
		r.e.SetReplica(true)
		if trust == pb.Trust_TRUST_AUTOMATIC && !r.e.Settings.Cluster.GetEnabled() || r.voter != nil {
			r.closeClients()
		}
		if r.stream.recorded {
			r.notice("Before turning into a replica, using my own master parameters to synthesize a cached master: I may be able to synchronize with the new master with just a partial transfer.")
		}
	}
	r.recordMaster()
	if r.started {
		r.connectAfter(0)
	}
	r.progress.Start()
}

func (r *Replication) closeClients() {
	for client := range r.e.EachClient {
		if client.Kind == engine.Connection && !client.Has(engine.IsReplica|engine.IsMonitor) && !isSentinel(client) {
			// Replies to writes that were made must still get there.
			r.e.CloseAfterReply(client)
		}
	}
}

// Promote makes the server a master. Its former master's replicas can resume from it.
func (r *Replication) Promote() {
	if !r.e.Mode.Replica {
		return
	}
	r.hangUp()
	r.noteOrphaned()
	r.upstream.aim("", 0, pb.Trust_TRUST_AUTOMATIC)
	r.upstream.lastHeard, r.upstream.downSince = 0, 0
	r.e.SetReplica(false)
	r.recordMaster()
	if !r.started {
		return
	}
	// A voter's stream goes on only once it is elected.
	if r.stream.recorded && r.voter == nil {
		r.rename(randomID())
		r.e.Effects.Stream.Enabled = true
		r.e.Effects.Stream.Reselect()
	}
	r.ensureLineage()
	r.storeIdentity()
	r.countGoodReplicas()
}

// rename gives the stream a new id from here on. Replicas learn it by reconnecting.
func (r *Replication) rename(id string) {
	r.history.branch(id, r.Offset())
	r.notice("Setting secondary replication ID to %s, valid up to offset: %d. New replication ID is %s", r.history.previousID, r.secondOffset(), id)
	r.disconnectReplicas()
}

// recordMaster keeps the settings current, for CONFIG GET and CONFIG REWRITE.
func (r *Replication) recordMaster() {
	own := r.settings()
	own.MasterHost, own.MasterPort = r.upstream.host, r.upstream.port
	r.e.AnnounceSettings()
}
