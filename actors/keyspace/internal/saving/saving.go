// Package saving has the commands about files, SAVE to SHUTDOWN, and INFO's section on them.
//
// It checks a command and passes it to the snapshot actor, which decides and answers. That actor
// sends its status ahead of each answer, so INFO, LASTSAVE and the refusal of writes never wait for
// it, and never lag behind a reply. In turn a report of the keyspace goes ahead of each request.
package saving

import (
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/cursor"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/loader"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errCannotSuspend = redis.Error("ERR this command cannot run here, since it has to wait")
	errSavesFailing  = redis.Error("MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. " +
		"Commands that may modify the data set are disabled until a save succeeds (see stop-writes-on-bgsave-error). The log has the cause.")

	shutdownPauseOwner = "shutdown"
)

// Saving is the keyspace's side of the talk with the snapshot actor.
type Saving struct {
	e      *engine.Engine
	log    *journal.Journal
	cursor *cursor.Cursor
	loader *loader.Loader

	status *pb.PersistenceStatus
	lastID uint64
	// unanswered has one entry for each client that waits.
	unanswered map[uint64]func(error)
	// HoldsSlots is set in a cluster.
	HoldsSlots func() bool
	// stoppedSinceTick says that one command has been stopped half-way since the last tick.
	stoppedSinceTick bool
}

// Install adds the commands. The files are read once the keyspace has had pb.Start.
func Install(e *engine.Engine, log *journal.Journal, walker *cursor.Cursor, loads *loader.Loader) *Saving {
	s := &Saving{e: e, log: log, cursor: walker, loader: loads, unanswered: map[uint64]func(error){}}
	s.status = &pb.PersistenceStatus{SavedAtMs: e.NowMs(), Saves: &pb.JobStatus{LastSeconds: -1}, Rewrites: &pb.JobStatus{LastSeconds: -1}}
	s.installCommands()
	s.installDebug()
	s.installInfo()

	engine.Handle(e, func(*pb.Start) {
		s.tell(&pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_START, Settings: proto.CloneOf(e.Settings)})
	})
	engine.Handle(e, func(status *pb.PersistenceStatus) { s.status = status })
	engine.Handle(e, s.answered)
	engine.Handle(e, s.pauseForShutdown)
	// By way of here, so that a signal keeps its place among the commands that came before it.
	engine.Handle(e, func(signal *pb.ShutdownRequest) { e.Send(tree.Snapshot, proto.CloneOf(signal)) })

	log.Hooks.HealthChanged = s.SendReport
	return s
}

// EndMessage notes that no command is stopped any more.
func (s *Saving) EndMessage() { s.stoppedSinceTick = s.stoppedSinceTick && s.e.Suspended() }

// ResetStats does not wait for the next status, which INFO might overtake.
func (s *Saving) ResetStats() {
	s.status.Saves.Count, s.status.Rewrites.Count, s.status.Rewrites.FailuresInARow = 0, 0, 0
	s.e.Send(tree.Snapshot, &pb.StatsReset{})
}

func (s *Saving) report() *pb.KeyspaceReport {
	e, progress := s.e, s.log.Progress()
	return &pb.KeyspaceReport{
		Changes: e.Stats.Changes, History: e.Mark.History,
		Serving: !s.loader.Starting(), Loading: e.Mode.Loading, Busy: e.Suspended(),
		LogSize: progress.Size, LogBaseSize: progress.BaseSize,
		LogBroken: s.log.Broken(), LogError: s.log.Failure(), LogStalled: s.log.Stalled(),
	}
}

// SendReport tells the snapshot actor how the keyspace stands.
func (s *Saving) SendReport() { s.e.Send(tree.Snapshot, s.report()) }

// Tick does not count a command as busy that has only just stopped for another actor's answer.
func (s *Saving) Tick() {
	report := s.report()
	report.Tick, report.Busy = true, s.stoppedSinceTick
	s.stoppedSinceTick = s.e.Suspended()
	s.e.Send(tree.Snapshot, report)
}

func (s *Saving) pauseForShutdown(order *pb.ShutdownPause) {
	if order.Id == 0 {
		s.e.Pause(shutdownPauseOwner, engine.NotPaused)
		return
	}
	s.e.Pause(shutdownPauseOwner, engine.PauseAll)
	report := s.report()
	report.PausedFor = order.Id
	report.HoldsSlots = s.HoldsSlots != nil && s.HoldsSlots()
	s.e.Send(tree.Snapshot, report)
}

func (s *Saving) tell(request *pb.PersistenceRequest) {
	s.SendReport()
	s.e.Send(tree.Snapshot, request)
}

// ask calls then with the answer, never before it returns.
func (s *Saving) ask(request *pb.PersistenceRequest, then func(error)) {
	s.lastID++
	request.Id = s.lastID
	s.unanswered[request.Id] = then
	s.tell(request)
}

// await stops the command, and with it every other client, until the answer. If the command cannot
// stop, the request goes unanswered.
func (s *Saving) await(c *engine.Call, request *pb.PersistenceRequest) (err error) {
	request.Suspended, request.InTransaction = c.CanSuspend(), c.Caller != nil
	if !request.Suspended {
		s.tell(request)
		return nil
	}
	done := false
	s.ask(request, func(outcome error) { done, err = true, outcome })
	c.Await(func() bool { return done })
	return err
}

func (s *Saving) answered(answer *pb.PersistenceAnswer) {
	then := s.unanswered[answer.Id]
	delete(s.unanswered, answer.Id)
	switch {
	case then == nil:
	case answer.Error == "":
		then(nil)
	default:
		then(redis.Error(answer.Error))
	}
}

// CheckDisk refuses writes that could not be kept.
func (s *Saving) CheckDisk(c *engine.Call) error {
	healthy := !s.status.Saves.Failed && s.log.Failure() == ""
	if healthy || c.Flags&redis.Write == 0 || c.Obeyed() {
		return nil
	}
	settings := s.e.Settings.Persistence
	switch {
	case s.status.Saves.Failed && settings.StopWritesOnBgsaveError && len(settings.Save) > 0:
		return errSavesFailing
	case s.log.Failure() != "":
		// A path may hold line breaks.
		return redis.Error("MISCONF Errors writing to the AOF file: " + strings.NewReplacer("\n", "; ", "\r", " ").Replace(s.log.Failure()))
	}
	return nil
}
