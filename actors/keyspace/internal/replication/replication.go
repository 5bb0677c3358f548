// Package replication is the keyspace's side of replication: the role, the ids and offsets, the
// replicas and the master. The replication actor moves the bytes.
package replication

import (
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Replication is the server's role and its peers.
type Replication struct {
	Hooks Hooks

	e     *engine.Engine
	files *persistence.Persistence
	// started is set once the data files are loaded.
	started bool

	history  history
	identity identity
	stream   stream
	replicas []*replica
	peers    engine.Attachment[replica]
	syncs    fullSyncs
	upstream upstream
	waits    waits
	failover failover
	shutdown *shutdown
	// A signal has come, and the sentinels have yet to hear of it.
	signalPending bool
	health        health
	counters      counters
	// progress moves syncs, failovers and shutdowns on, outside of any command.
	progress *engine.Job
	// voter is nil unless durability is quorum.
	voter *voter
}

// Hooks are the moments that features built on replication may append to.
type Hooks struct {
	// Acknowledged follows every report from a replica.
	Acknowledged []func()
	// LinkChanged follows the link to the master coming up, going down or being refused.
	LinkChanged []func()
}

func run(hooks []func()) {
	for _, hook := range hooks {
		hook()
	}
}

// Install adds the feature.
func Install(e *engine.Engine, files *persistence.Persistence) *Replication {
	r := &Replication{e: e, files: files, peers: engine.NewAttachment[replica](e)}
	r.history.renew()
	r.identity.node, r.stream.heldFrom = randomID()[:nodeIDLength], -1
	r.progress, r.waits.current = e.NewJob(r.step), engine.NewAttachment[waiter](e)
	r.addCommands()
	r.addGuards()
	r.addInfo()
	r.addQuorumCommands()
	if quorum.Enabled(e.Settings) {
		r.voter = newVoter(r)
	}

	files.Hooks.Position = r.position
	files.Hooks.Started = append(files.Hooks.Started, r.start)
	files.Hooks.LogAdvanced = append(files.Hooks.LogAdvanced, r.logAdvanced)
	files.Hooks.DelayShutdown = r.delayShutdown
	e.Hooks.BeforeFlush = append(e.Hooks.BeforeFlush, r.beforeFlush)
	e.Hooks.ClientClosed = append(e.Hooks.ClientClosed, r.clientClosed)
	e.Hooks.Tick = append(e.Hooks.Tick, r.tick)
	e.Hooks.ResetStats = append(e.Hooks.ResetStats, func() { r.counters = counters{} })
	e.WatchSettings(func(*pb.Settings) {
		r.countGoodReplicas()
		r.progress.Start()
	})
	engine.Handle(e, r.backlogReported)
	engine.Handle(e, r.feedReported)
	engine.Handle(e, r.linkReported)
	engine.Handle(e, r.batchArrived)
	engine.Handle(e, r.signalled)

	if own := r.settings(); own.MasterHost != "" && !e.Settings.Cluster.Enabled {
		r.upstream.aim(own.MasterHost, own.MasterPort, pb.Trust_TRUST_AUTOMATIC)
		e.SetReplica(true)
	}
	r.everySecond()
	return r
}

func (r *Replication) settings() *pb.ReplicationSettings { return r.e.Settings.Replication }

func (r *Replication) notice(format string, args ...any) { r.e.Log.Info(fmt.Sprintf(format, args...)) }
func (r *Replication) warn(format string, args ...any)   { r.e.Log.Warn(fmt.Sprintf(format, args...)) }

// now is for measuring ages. It is never zero, which stands for "never".
func (r *Replication) now() time.Duration { return r.e.Elapsed() + 1 }

func seconds(n int64) time.Duration {
	const longest = 100 * 365 * 24 * 3600
	return time.Duration(min(n, longest)) * time.Second
}

func (r *Replication) secondsSince(then time.Duration) int64 {
	return int64((r.now() - then) / time.Second)
}

func (r *Replication) beforeFlush() {
	if r.e.Mode.Replica {
		r.applyHeld()
		r.sendDueAck()
	} else if r.waits.askDue {
		r.askWaitedForAcks()
	}
	if r.voter != nil {
		r.voter.endTurn()
	}
	if r.voter == nil || !r.voter.holdsStream() {
		r.flushStream()
	}
	r.silenceReplicas()
}

func (r *Replication) step() (more bool) {
	r.scheduleFullSync()
	r.advanceFailover()
	r.advanceShutdown()
	r.releaseWaiters()
	return false
}

func (r *Replication) tick() {
	if r.e.Mode.Replica {
		r.watchOwnDisk()
	}
	r.measureBuffers()
}

func (r *Replication) everySecond() {
	r.e.After(time.Second, r.everySecond)
	if !r.started {
		return
	}
	r.upstream.ackDue = true
	r.ping()
	r.watchReplicas()
	r.expireBacklog()
	r.watchDisk()
	r.releaseWaiters()
	r.counters.sample()
}

func (r *Replication) clientClosed(client *engine.Client) {
	if client == r.upstream.client {
		r.linkLost("")
	} else if gone := r.peers.Peek(client); gone != nil && client.Has(engine.IsReplica) {
		r.removeReplica(gone)
	}
}
