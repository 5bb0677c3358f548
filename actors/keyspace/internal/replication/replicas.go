package replication

import (
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type replicaStage uint8

const (
	// The backlog is being asked whether it still has the replica's offset.
	resuming replicaStage = iota
	awaitingSnapshot
	awaitingFile
	transferring
	online
)

// replica is a connection that has sent REPLCONF, and is a replica once it has asked to sync.
type replica struct {
	client *engine.Client
	host   string
	port   int64

	canEndMark, canRename, snapshotOnly bool
	filter                              filter
	// The lineage that it was told, if it asked.
	toldLineage *string
	// It sent SYNC, and so gets no status line and sends no acknowledgements.
	legacy bool
	vote   vote

	stage         replicaStage
	sync          *fullSync
	hasFeed       bool
	released      bool
	resumeFrom    int64
	acked, synced int64
	askedAt       time.Duration
	heardAt       time.Duration
}

// filter is what a snapshot leaves out.
type filter struct{ noKeys, noFunctions bool }

func (r *Replication) peer(client *engine.Client) *replica {
	to := r.peers.Of(client)
	if to.client == nil {
		to.client, to.acked, to.synced = client, -1, -1
		to.host, _, _ = net.SplitHostPort(client.Peer.RemoteAddress)
	}
	return to
}

func (to *replica) name() string {
	if to.port == 0 {
		return to.host + ":<unknown-replica-port>"
	}
	return net.JoinHostPort(to.host, strconv.FormatInt(to.port, 10))
}

func (r *Replication) addReplica(to *replica) {
	to.client.Set(engine.IsReplica, true)
	to.askedAt, to.heardAt = r.now(), r.now()
	r.replicas = append(r.replicas, to)
	r.e.SendRepliesNow(to.client)
}

func (r *Replication) removeReplica(gone *replica) {
	r.replicas = slices.DeleteFunc(r.replicas, func(to *replica) bool { return to == gone })
	if gone.hasFeed {
		r.e.Send(tree.Replication, &pb.FeedClose{Connection: gone.client.ID})
	}
	if !gone.snapshotOnly {
		r.notice("Connection with replica %s lost.", gone.name())
	}
	r.stream.unwantedSince = r.now()
	r.measureBuffers()
	r.countGoodReplicas()
	r.progress.Start()
}

func (r *Replication) disconnectReplicas() {
	for _, to := range slices.Clone(r.replicas) {
		r.e.CloseClient(to.client)
	}
}

// say writes to a replica ahead of anything that its feed will.
func (r *Replication) say(to *replica, text string) {
	to.client.Out.Raw([]byte(text))
	r.e.SendRepliesNow(to.client)
}

// silenceReplicas drops a replica whose own command has produced a reply, which would land in the
// middle of its stream.
func (r *Replication) silenceReplicas() {
	for i := len(r.replicas) - 1; i >= 0; i-- {
		client := r.replicas[i].client
		if len(client.Out.Buf) == 0 {
			continue
		}
		name := "<unknown>"
		if client.LastCommand != nil {
			name = client.LastCommand.FullName
		}
		if reply := client.Out.Buf; reply[0] == '-' {
			r.warn("== CRITICAL == This master is sending an error to its replica: %.200q after processing the command '%s'", reply[1:], name)
		}
		r.warn("Replica generated a reply to command '%s', disconnecting it: id=%d addr=%s", name, client.ID, client.Peer.RemoteAddress)
		r.e.CloseClient(client)
	}
}

func (r *Replication) feedReported(event *pb.FeedEvent) {
	client := r.e.Client(event.Connection)
	if client == nil {
		return
	}
	switch to := r.peer(client); {
	case event.Stage == pb.FeedStage_FEED_STAGE_ACCEPTED:
		r.resume(to)
	case event.Stage == pb.FeedStage_FEED_STAGE_REFUSED && to.stage == resuming:
		to.hasFeed = false
		r.counters.partialRefused++
		r.notice("Unable to partial resync with replica %s for lack of backlog (Replica request was: %d).", to.name(), to.resumeFrom+1)
		r.queueFullSync(to)
	case event.Stage == pb.FeedStage_FEED_STAGE_TRANSFERRED:
		r.transferred(to, event.Size)
	default:
		if event.OverLimit {
			r.e.Stats.OutputLimitDisconnections++
			r.warn("Client id=%d addr=%s scheduled to be closed ASAP for overcoming of output buffer limits.", client.ID, client.Peer.RemoteAddress)
		} else if event.Reason != "" {
			r.warn("Disconnecting replica %s: %s.", to.name(), event.Reason)
		}
		r.e.CloseClient(client)
	}
}

func (r *Replication) openFeed(to *replica, open *pb.FeedOpen) {
	r.flushStream()
	open.Connection, open.Loop, to.hasFeed = to.client.ID, to.client.Loop(), true
	r.e.Send(tree.Replication, open)
}

func (r *Replication) resume(to *replica) {
	r.counters.partialAccepted++
	r.notice("Partial resynchronization request from %s accepted. Sending %d bytes of backlog starting from offset %d.",
		to.name(), r.Offset()-to.resumeFrom, to.resumeFrom+1)
	if to.canRename {
		r.say(to, "+CONTINUE "+r.history.id+"\r\n")
	} else {
		r.say(to, "+CONTINUE\r\n")
	}
	r.release(to)
	r.putOnline(to)
}

func (r *Replication) release(to *replica) {
	if !to.released {
		to.released = true
		r.e.Send(tree.Replication, &pb.FeedRelease{Connection: to.client.ID})
	}
}

func (r *Replication) putOnline(to *replica) {
	to.stage, to.heardAt = online, r.now()
	r.countGoodReplicas()
	r.progress.Start()
}

func (r *Replication) acknowledged(to *replica, offset, synced int64) {
	to.acked, to.synced, to.heardAt = max(to.acked, offset), max(to.synced, synced), r.now()
	if to.stage >= transferring {
		r.release(to)
	}
	r.countGoodReplicas()
	r.releaseWaiters()
	if r.failover.stage != noFailover || r.shutdown != nil {
		r.progress.Start()
	}
	run(r.Hooks.Acknowledged)
}

// watchReplicas keeps those that wait for a snapshot from timing out, and drops those that have
// gone silent. One that has never reported may still be loading, however long that takes.
func (r *Replication) watchReplicas() {
	for _, to := range slices.Clone(r.replicas) {
		switch {
		case to.stage == awaitingSnapshot || to.stage == awaitingFile:
			r.say(to, "\n")
		case to.stage == online && !to.legacy && (to.acked >= 0 || to.resumeFrom >= 0) && r.secondsSince(to.heardAt) > r.settings().ReplTimeout:
			r.warn("Disconnecting timedout replica (streaming sync): %s", to.name())
			r.e.CloseClient(to.client)
		}
	}
	r.countGoodReplicas()
}
