package journal

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// obey need not wait for a stopped command: that has no effects in the sink yet, so the position is
// still the log's.
func (j *Journal) obey(order *pb.LogOrder) {
	switch order.Action {
	case pb.LogAction_LOG_ACTION_STOP:
		j.close(order.Id)
		j.enable(false)
	case pb.LogAction_LOG_ACTION_SEED:
		j.Seed(order.Requested)
	case pb.LogAction_LOG_ACTION_RESUME:
		j.requested = false
		j.e.Effects.Log.Reselect()
		j.open(order.Log)
		j.enable(true)
	case pb.LogAction_LOG_ACTION_SYNC:
		j.notePosition()
		j.sync(&pb.LogClose{Id: order.Id, KeepOpen: true})
	case pb.LogAction_LOG_ACTION_INSTALL:
		j.install(order.Install)
	case pb.LogAction_LOG_ACTION_ABANDON:
		j.abandon(order.Id)
	default:
	}
}

// Seed leaves the files on disk as they are, whole in themselves and at their own position, until a
// rewrite replaces them. So it must come before the position changes. The log is never off in
// between, which would release the replies that wait for it.
func (j *Journal) Seed(requested bool) {
	j.close(0)
	j.requested = requested
	j.enable(true)
}

// Sync has the effects so far put on disk now, whatever appendfsync says. Call it between commands.
func (j *Journal) Sync() { j.sync(&pb.LogClose{KeepOpen: true}) }

func (j *Journal) close(id uint64) {
	j.sync(&pb.LogClose{Id: id})
	j.session++
	j.rewrite, j.installing = 0, false
	j.Interrupt()
}

func (j *Journal) sync(request *pb.LogClose) {
	if j.e.Effects.Log.Pending() > 0 || j.positionDue {
		j.sendBatch()
	}
	j.e.Send(tree.AOF, request)
}

func (j *Journal) enable(on bool) {
	j.countUnlogged()
	j.e.Effects.Log.Enabled, j.positionDue = on, false
	j.stateChanged()
}

func (j *Journal) open(log *pb.LogOpen) {
	j.sendPolicy()
	log.Sequence, log.Session = j.e.Effects.Sequence, j.session
	j.e.Send(tree.AOF, log)
}

// Rotate runs at a rewrite's instant: the base will hold all before it, and a new file all after.
func (j *Journal) Rotate(rewrite uint64, log *pb.LogOpen) {
	j.Flush()
	j.rewrite, j.installing = rewrite, false
	if !j.Whole() {
		j.open(log)
	}
	if j.Enabled() {
		j.e.Effects.Log.Reselect()
		j.e.Send(tree.AOF, &pb.LogRotate{Sequence: j.e.Effects.Sequence})
	}
}

// install drops a base from before the log was last closed: it would lack what came after its instant.
func (j *Journal) install(request *pb.LogInstall) {
	if request.Id != j.rewrite {
		j.e.Send(tree.Snapshot, &pb.FileKeep{TempPath: request.TempPath})
		return
	}
	// From here on a write is acknowledged only once logged, so the files that the install puts in
	// force lack none that was.
	j.installing = true
	j.Flush()
	j.updateGate()
	j.e.Send(tree.AOF, request)
}

func (j *Journal) abandon(rewrite uint64) {
	if rewrite != j.rewrite {
		return
	}
	j.rewrite, j.installing = 0, false
	j.updateGate()
	j.e.Send(tree.AOF, &pb.LogInstall{})
}
