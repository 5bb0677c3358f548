// Package replication is the actor that owns the server's role, the position of its data and the
// backlog. Package core makes the decisions; this shell gives it the clock and the mailbox, and lends
// the backlog to the feeds. Its children are the link to the master, a feed for each replica, and
// the actor that remembers and asks a watched server's peers.
//
// It never waits for a disk or a socket, so the keyspace may wait for its answers.
package replication

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/replication/internal/backlog"
	"github.com/understudy-db/understudy/actors/replication/internal/core"
	"github.com/understudy-db/understudy/actors/replication/internal/link"
	"github.com/understudy-db/understudy/actors/replication/internal/peers"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	reportPeriod = 20 * time.Millisecond
	// Buffers go back to the keyspace this many at a time, since each message costs it a turn.
	spentPerReport    = 16
	maxKeptSpentBytes = 256 << 10
)

// Spawn starts the replication actor. It only copies memory, so it runs on its senders' goroutines
// and a round's effects reach the gateway without a goroutine switch.
func Spawn(system *tree.System, settings *pb.Settings) error {
	err := quorum.CheckSettings(settings)
	if err != nil {
		return err
	}
	self := system.PID(tree.Replication)
	r := &replication{
		system: system, settings: proto.CloneOf(settings), keyspace: system.PID(tree.Keyspace), started: time.Now(),
		reportTimer: system.NewTimer(self), coreTimer: system.NewTimer(self), report: &pb.BacklogReport{},
	}
	r.core = core.New(r, r.now(), r.settings, &r.backlog, peers.Recall(system, core.PeersFile(settings)))
	_, err = system.Spawn(tree.Spec{
		Name: tree.Replication, New: func() actor.Actor { return r }, Dispatcher: actor.NewSynchronizedDispatcher(0),
		VitalFor: func(any) bool { return r.deciding },
	})
	return err
}

// replication outlives a restart, so the role stays and replicas can resume from the backlog.
type replication struct {
	system   *tree.System
	settings *pb.Settings
	keyspace *actor.PID
	// ctx is that of the message in hand.
	ctx     actor.Context
	started time.Time

	core      *core.Core
	coreTimer *tree.Timer
	coreDue   time.Duration
	// deciding makes a failure fatal: the core or the backlog may be half changed.
	deciding bool

	backlog backlog.Backlog
	readers []*reader
	// parts are those of streamed snapshots that some feed has yet to send, oldest first.
	parts       []*snapshotPart
	report      *pb.BacklogReport
	reportTimer *tree.Timer
}

func (r *replication) Receive(ctx actor.Context) {
	r.ctx = ctx
	switch message := ctx.Message().(type) {
	case *actor.Started:
		r.spawnChildren()
		r.armCore()
	case *actor.Restarting:
		for len(r.readers) > 0 {
			r.drop(r.readers[0], &pb.FeedEvent{Reason: "the replication actor was restarted"})
		}
	case *actor.Stopping:
		r.reportTimer.Stop()
		r.coreTimer.Stop()
	case *pb.Tick:
		r.tick(message)
	case *pb.Reconfigure:
		r.reconfigure(message)
	case *pb.BacklogAppend:
		r.append(message)
		r.supplyFeeds()
	case *pb.SnapshotBytes:
		r.shareSnapshot(message)
	case *pb.FeedChunk:
		r.chunkReturned(message)
		r.supplyFeeds()
	case *pb.FeedIdle:
		r.feedIdle(message)
		r.supplyFeeds()
	case proto.Message:
		r.decide(message)
	}
}

func (r *replication) spawnChildren() {
	for _, spec := range []tree.Spec{link.Spec(r.system, proto.CloneOf(r.settings)), peers.Spec(r.system, proto.CloneOf(r.settings))} {
		_, err := r.system.SpawnChild(r.ctx, spec)
		if err != nil {
			r.system.Fatal(err)
		}
	}
}

func (r *replication) now() core.Time {
	now := time.Now()
	return core.Time{Elapsed: now.Sub(r.started) + 1, UnixMs: now.UnixMilli()}
}

func (r *replication) decide(message proto.Message) {
	r.deciding = true
	r.core.Handle(r.now(), message)
	r.deciding = false
	r.armCore()
}

func (r *replication) tick(tick *pb.Tick) {
	if r.reportTimer.Fired(tick) {
		r.sendReport()
	}
	if r.coreTimer.Fired(tick) {
		r.deciding = true
		r.core.Tick(r.now())
		r.deciding = false
		r.armCore()
	}
}

func (r *replication) armCore() {
	due := r.core.NextDue()
	if due != r.coreDue || !r.coreTimer.Pending() {
		r.coreDue = due
		r.coreTimer.Reset(due - r.now().Elapsed)
	}
}

func (r *replication) reconfigure(message *pb.Reconfigure) {
	r.settings = message.Settings
	for _, child := range r.ctx.Children() {
		r.system.Send(child, proto.CloneOf(message))
	}
	r.decide(message)
	r.supplyFeeds()
}

func (r *replication) append(message *pb.BacklogAppend) {
	r.deciding = true
	r.core.Append(message)
	r.deciding = false
	if cap(message.Data) <= maxKeptSpentBytes {
		r.report.Spent = append(r.report.Spent, message)
	}
	if len(r.report.Spent) >= spentPerReport {
		r.sendReport()
	}
}

func (r *replication) sendReport() {
	r.report.HeldFrom = r.heldFrom()
	r.system.Send(r.keyspace, r.report)
	r.report = &pb.BacklogReport{Spent: make([]*pb.BacklogAppend, 0, spentPerReport)}
}

// Send is part of core.Host.
func (r *replication) Send(path string, message proto.Message) { r.system.SendTo(path, message) }

// Log is part of core.Host.
func (r *replication) Log(level slog.Level, text string) {
	r.system.Log().Log(context.Background(), level, text)
}

// NewID is part of core.Host.
func (r *replication) NewID() string {
	var id [position.IDLength / 2]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}
