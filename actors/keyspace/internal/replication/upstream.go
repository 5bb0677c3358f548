package replication

import (
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/lineage"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	linkPath        = tree.Replication + "/link"
	firstRetryDelay = 50 * time.Millisecond
	lastRetryDelay  = time.Second
)

type linkStage uint8

const (
	disconnected linkStage = iota
	connecting
	shakingHands
	syncing
	connected
)

// upstream is a replica's view of its master.
type upstream struct {
	host  string
	port  int64
	trust pb.Trust

	stage      linkStage
	session    uint64
	guarded    bool
	retry      *engine.Timer
	retryDelay time.Duration
	// refusal is the lineage guard's, and lasts until it lets an attempt through.
	refusal               string
	localAddr, remoteAddr string
	lastMaster            string
	lastHeard, downSince  time.Duration

	// garbled asks for a full sync, since resuming would meet the same bytes.
	garbled  bool
	incoming incoming

	// client runs the master's commands while the link is up. Between links, db is its database.
	client *engine.Client
	db     int
	// Batches that wait for a pause or a script to end. The link's credit bounds them.
	held   []*pb.LinkBatch
	resume *engine.Timer
	ackDue bool
	synced syncedOffsets
}

// incoming is a full sync under way.
type incoming struct {
	offer          *pb.LinkEvent
	load           *persistence.Load
	mode           persistence.LoadMode
	size, received int64
	heardAt        time.Duration
}

func (u *upstream) aim(host string, port int64, trust pb.Trust) {
	u.host, u.port, u.trust, u.refusal, u.retryDelay, u.garbled = host, port, trust, "", 0, false
}

// connectAfter always goes by way of a timer, so that an attempt starts between commands.
func (r *Replication) connectAfter(delay time.Duration) {
	r.upstream.retry.Stop()
	r.upstream.retry = r.e.After(delay, r.connect)
}

func (r *Replication) connect() {
	u := &r.upstream
	if r.e.Suspended() {
		r.connectAfter(firstRetryDelay)
		return
	}
	if r.refusesStream() {
		r.connectAfter(lastRetryDelay)
		return
	}
	u.session++
	u.stage = connecting
	attempt := &pb.LinkConnect{
		Session: u.session, Host: u.host, Port: u.port, Trust: u.trust, Own: r.origin(), LastMaster: u.lastMaster,
		Failover: r.failover.stage == handingOver,
	}
	if !r.settings().ReplLineageGuard {
		attempt.Trust = pb.Trust_TRUST_EXPLICIT
	}
	if r.stream.recorded && !u.garbled {
		attempt.ReplicationId, attempt.Offset = r.history.id, r.Offset()
	}
	if r.voter != nil {
		attempt.Quorum = r.voter.node.Status(r.voter.nowMs()).String()
	}
	u.guarded = lineage.Guards(attempt)
	r.notice("Connecting to MASTER %s:%d", u.host, u.port)
	r.e.Send(linkPath, attempt)
}

// hangUp ends the attempt or the link. What was received and not applied is asked for again.
func (r *Replication) hangUp() {
	u := &r.upstream
	u.retry.Stop()
	if u.stage == disconnected {
		return
	}
	r.e.Send(linkPath, &pb.LinkClose{})
	if load := u.incoming.load; load != nil {
		load.Cancel()
	}
	u.stage, u.incoming, u.held = disconnected, incoming{}, nil
	if client := u.client; client != nil {
		u.client, u.db, u.downSince = nil, client.DB.Index, r.now()
		r.e.CloseClient(client)
		r.notice("Connection with master lost.")
		run(r.Hooks.LinkChanged)
	}
}

func (r *Replication) linkLost(reason string) {
	u := &r.upstream
	if reason != "" {
		r.warn("%s", reason)
	}
	if u.incoming.load != nil && u.incoming.mode != persistence.LoadViaDisk {
		r.warn("Internal error in RDB reading: the transfer ended early. The old data stays in place.")
	}
	r.hangUp()
	if r.failover.stage == handingOver {
		r.abortFailover("Failover target rejected psync request")
		return
	}
	r.connectAfter(u.retryDelay)
	u.retryDelay = min(max(2*u.retryDelay, firstRetryDelay), lastRetryDelay)
}

func (r *Replication) linkReported(event *pb.LinkEvent) {
	u, in := &r.upstream, &r.upstream.incoming
	if u.stage == disconnected || event.Session != u.session && event.Session != 0 {
		return
	}
	switch event.Stage {
	case pb.LinkStage_LINK_STAGE_CONTINUE, pb.LinkStage_LINK_STAGE_FULL, pb.LinkStage_LINK_STAGE_UNELECTED:
		if r.voter != nil && !r.voter.admits(event) {
			return
		}
	}
	switch event.Stage {
	case pb.LinkStage_LINK_STAGE_HANDSHAKE:
		u.stage, u.localAddr, u.remoteAddr = shakingHands, event.LocalAddress, event.RemoteAddress
		r.notice("MASTER <-> REPLICA sync started")
	case pb.LinkStage_LINK_STAGE_CONTINUE:
		r.continueStream(event)
	case pb.LinkStage_LINK_STAGE_FULL:
		u.stage, u.refusal, *in = syncing, "", incoming{offer: event, size: -1, heardAt: r.now()}
		r.finishFailover()
	case pb.LinkStage_LINK_STAGE_TRANSFER:
		r.beginLoad(event.Size)
	case pb.LinkStage_LINK_STAGE_PROGRESS, pb.LinkStage_LINK_STAGE_RECEIVED:
		r.counters.bytesIn += event.Offset - in.received
		in.received, in.heardAt = event.Offset, r.now()
		if event.Stage == pb.LinkStage_LINK_STAGE_RECEIVED && in.mode == persistence.LoadViaDisk {
			r.notice("MASTER <-> REPLICA sync: Loading DB in memory")
		}
	case pb.LinkStage_LINK_STAGE_REFUSED:
		r.refuse(event.Reason)
	default:
		if u.garbled = u.garbled || event.Garbled; in.load != nil {
			// The master was willing and able, so there is nothing to back off from.
			u.retryDelay = min(u.retryDelay, firstRetryDelay)
		}
		r.linkLost(event.Reason)
	}
}

func (r *Replication) refuse(why string) {
	u := &r.upstream
	if why != u.refusal {
		promote, follow := "REPLICAOF NO ONE", fmt.Sprintf("REPLICAOF %s %d", u.host, u.port)
		if r.e.Settings.Cluster.GetEnabled() {
			promote, follow = "CLUSTER FAILOVER FORCE", "CLUSTER REPLICATE with the master's id"
		}
		r.warn("Refusing to sync with MASTER %s:%d, which would replace the %d keys held here: %s. "+
			"To keep them, promote this replica (%s). To discard them, run %s here, or set repl-lineage-guard no.",
			u.host, u.port, r.e.KeyCount(), why, promote, follow)
	}
	u.refusal, u.retryDelay = why, lastRetryDelay
	r.counters.refusedMasters++
	r.linkLost("")
	run(r.Hooks.LinkChanged)
}

func (r *Replication) continueStream(event *pb.LinkEvent) {
	if event.ReplicationId != r.history.id {
		r.notice("Master replication ID changed to %s", event.ReplicationId)
		r.rename(event.ReplicationId)
	}
	if known := event.Master.GetLineage(); known != "" {
		r.identity.inherit(known)
	}
	r.notice("MASTER <-> REPLICA sync: Master accepted a Partial Resynchronization.")
	r.linkUp(event.Master)
	r.finishFailover()
}

func (r *Replication) loadMode() persistence.LoadMode {
	switch policy := r.settings().ReplDisklessLoad; {
	case policy == "swapdb" && r.upstream.incoming.offer.ReplicationId == r.history.id:
		// The old data is an earlier state of the same stream, so it is fit to serve.
		return persistence.LoadAsync
	case policy == "swapdb" || policy == "on-empty-db" && r.e.KeyCount() == 0:
		return persistence.LoadBlocking
	}
	return persistence.LoadViaDisk
}

func (r *Replication) beginLoad(size int64) {
	u, in := &r.upstream, &r.upstream.incoming
	in.size, in.mode, in.heardAt = size, r.loadMode(), r.now()
	target := "to parser"
	if in.mode == persistence.LoadViaDisk {
		target = "to disk"
	}
	if size < 0 {
		r.notice("MASTER <-> REPLICA sync: receiving streamed RDB from master with EOF %s", target)
	} else {
		r.notice("MASTER <-> REPLICA sync: receiving %d bytes from master %s", size, target)
	}
	load := r.files.Load(persistence.LoadRequest{Mode: in.mode, Accept: r.acceptLoad, Done: r.loadEnded})
	if u.stage != syncing {
		return
	}
	in.load = load
	if in.mode != persistence.LoadViaDisk {
		r.notice("MASTER <-> REPLICA sync: Loading DB in memory")
	}
	r.e.Send(linkPath, &pb.LinkLoad{Session: u.session, LoadId: load.ID})
}

func (r *Replication) acceptLoad(loaded persistence.Loaded) error {
	if db := loaded.Position.StreamDb; db >= int64(len(r.e.Databases())) {
		return engine.Errorf("the master's stream is in database %d, beyond this server's 'databases'", db)
	}
	if r.voter != nil {
		return r.voter.acceptLoad(loaded, r.upstream.incoming.offer.Offset)
	}
	return nil
}

func (r *Replication) loadEnded(loaded persistence.Loaded, err error) {
	u := &r.upstream
	offer, mode := u.incoming.offer, u.incoming.mode
	u.incoming = incoming{}
	if err != nil {
		r.linkLost("Failed trying to load the MASTER synchronization DB, so the old data stays in place: " + err.Error())
		return
	}
	// After a failover to Redis, which keeps no lineage, it is still the same data.
	if known := offer.Master.GetLineage(); known != "" || !u.guarded || u.trust != pb.Trust_TRUST_AUTOMATIC {
		r.identity.inherit(known)
	}
	r.disconnectReplicas()
	r.history, u.db, u.synced = history{id: offer.ReplicationId}, int(max(0, loaded.Position.StreamDb)), syncedOffsets{}
	if offer.ReplicationId == "" {
		r.history.renew()
	}
	r.beginBacklog(offer.Offset)
	if r.voter != nil {
		r.voter.loaded(loaded)
	}
	if mode == persistence.LoadViaDisk {
		r.files.RemoveSyncFile()
	}
	r.notice("MASTER <-> REPLICA sync: Finished with success")
	r.linkUp(offer.Master)
}

func (r *Replication) linkUp(master *pb.DatasetOrigin) {
	u := &r.upstream
	u.stage, u.trust, u.refusal, u.retryDelay = connected, pb.Trust_TRUST_AUTOMATIC, "", 0
	u.lastMaster, u.lastHeard, u.ackDue, u.garbled = master.GetInstance(), r.now(), true, false
	u.client = r.e.NewClient(engine.Master)
	u.client.DB = r.e.Databases()[u.db]
	u.client.Peer.LocalAddress, u.client.Peer.RemoteAddress = u.localAddr, u.remoteAddr
	u.synced.note(r.e.Effects.Sequence, r.Offset())
	r.identity.replicated = true
	r.storeIdentity()
	run(r.Hooks.LinkChanged)
}
