// Package replication is the actor that owns the backlog. Its children are the link to the master
// and a feed for each replica.
package replication

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/replication/internal/backlog"
	"github.com/understudy-db/understudy/actors/replication/internal/link"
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
	if err := quorum.CheckSettings(settings); err != nil {
		return err
	}
	r := &replication{
		system: system, settings: proto.CloneOf(settings), keyspace: system.PID(tree.Keyspace),
		timer: system.NewTimer(system.PID(tree.Replication)), report: &pb.BacklogReport{},
	}
	_, err := system.Spawn(tree.Spec{
		Name: tree.Replication, New: func() actor.Actor { return r }, Dispatcher: actor.NewSynchronizedDispatcher(0),
		VitalFor: func(any) bool { return r.changing },
	})
	return err
}

// replication outlives a restart, so replicas can resume from the backlog after one.
type replication struct {
	system         *tree.System
	settings       *pb.Settings
	keyspace, link *actor.PID
	timer          *tree.Timer

	backlog backlog.Backlog
	// changing makes a failure fatal: replicas would resume from a backlog with a hole in it.
	changing bool
	readers  []*reader
	// The parts of streamed snapshots that some feed has yet to send, oldest first.
	parts  []*snapshotPart
	report *pb.BacklogReport
}

func (r *replication) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		var err error
		if r.link, err = r.system.SpawnChild(ctx, link.Spec(r.system, proto.CloneOf(r.settings))); err != nil {
			r.system.Fatal(err)
		}
		return
	case *actor.Restarting:
		for len(r.readers) > 0 {
			r.drop(ctx, r.readers[0], &pb.FeedEvent{Reason: "the replication actor was restarted"})
		}
		return
	case *actor.Stopping:
		r.timer.Stop()
		return
	case *pb.Tick:
		if r.timer.Fired(message) {
			r.sendReport()
		}
		return
	case *pb.Reconfigure:
		r.reconfigure(message.Settings)
	case *pb.BacklogReset:
		r.changing = true
		r.backlog.Reset(message.Offset)
		r.changing = false
	case *pb.BacklogAppend:
		r.append(message)
	case *pb.SnapshotBytes:
		r.shareSnapshot(ctx, message)
	case *pb.SnapshotHurry:
		r.hurrySnapshot(message)
	case *pb.FeedOpen:
		r.open(ctx, message)
	case addressed:
		if to := r.reader(message.GetConnection()); to != nil {
			r.handleFeed(ctx, to, message)
		}
	default:
		return
	}
	r.advance(ctx)
}

// addressed is a message about one feed.
type addressed interface {
	proto.Message
	GetConnection() uint64
}

func (r *replication) reconfigure(settings *pb.Settings) {
	r.settings = settings
	r.system.Send(r.link, &pb.Reconfigure{Settings: proto.CloneOf(settings)})
	for _, to := range r.readers {
		r.system.Send(to.feed, &pb.Reconfigure{Settings: proto.CloneOf(settings)})
	}
}

func (r *replication) append(message *pb.BacklogAppend) {
	r.changing = true
	r.backlog.Append(message.Data)
	r.changing = false
	if cap(message.Data) <= maxKeptSpentBytes {
		r.report.Spent = append(r.report.Spent, message)
	}
	if len(r.report.Spent) >= spentPerReport {
		r.sendReport()
	}
}

// advance gives each feed what it can take, and lets go of what none needs.
func (r *replication) advance(ctx actor.Context) {
	for i := len(r.readers) - 1; i >= 0; i-- {
		if to := r.readers[i]; to.followsStream {
			r.supply(to)
			r.enforceLimit(ctx, to)
		}
	}
	keepFrom := r.backlog.End() - r.backlogSize()
	if held := r.heldFrom(); held >= 0 {
		keepFrom = min(keepFrom, held)
	}
	r.backlog.Trim(keepFrom)
	if !r.timer.Pending() {
		r.timer.Reset(reportPeriod)
	}
}

func (r *replication) backlogSize() int64 {
	const smallest = 16 << 10
	return max(r.settings.Replication.ReplBacklogSize, smallest)
}

func (r *replication) heldFrom() int64 {
	held := int64(-1)
	for _, to := range r.readers {
		if to.followsStream && (held < 0 || to.offset < held) {
			held = to.offset
		}
	}
	return held
}

func (r *replication) sendReport() {
	r.report.HeldFrom = r.heldFrom()
	r.system.Send(r.keyspace, r.report)
	r.report = &pb.BacklogReport{Spent: make([]*pb.BacklogAppend, 0, spentPerReport)}
}
