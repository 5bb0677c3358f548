// Package rescue keeps the writes that a full sync, or the loss of a slot, is about to discard, under
// dir/rescue.
//
// The requester asks, holds that data still, and waits. The writes come from the first
// source that reaches back to the fork: the stream in the request, the server's own AOF, or else a
// snapshot of all the data. Where a cut is uncertain, a write is kept rather than left out.
//
// Every request is answered once: after its file is synced, after a failure, or when the disk has
// made no progress for stallAfter. So the actor itself never waits for the disk; one worker at a
// time does. What could not be written is tried again while the request's own bytes can supply it,
// and otherwise leaves a description that says so.
package rescue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	stallAfter = 10 * time.Second
	// The pace of the watch on a worker, of retries, and of looking for files that are old or gone.
	tickInterval = time.Second
	// Each may hold a backlog's worth of memory.
	maxJobs = 8
)

var errStalled = fmt.Errorf("the disk has not answered for %v", stallAfter)

// Spawn starts the actor. The keyspace must exist, to hear what the directory holds.
func Spawn(system *tree.System, settings *pb.Settings) error {
	r := &rescuer{system: system, settings: settings, timer: system.NewTimer(system.PID(tree.Rescue))}
	r.kept, r.listError = storeFor(system.Disk(), settings).list()
	r.recall()
	r.publish()
	_, err := system.Spawn(tree.Spec{Name: tree.Rescue, New: func() actor.Actor { return r }})
	return err
}

// rescuer outlives a restart of the actor, so that no request goes unanswered.
type rescuer struct {
	system   *tree.System
	settings *pb.Settings
	timer    *tree.Timer

	// jobs are the requests that have left nothing on disk yet, oldest first.
	jobs     []*job
	lastID   uint64
	worker   *worker
	progress atomic.Int64

	kept      []description
	listError error
	// skipped counts the syncs that dropped writes because the settings ask for no rescue.
	skipped int64
	// forgotten counts the failures that left the queue without a description on disk.
	forgotten int64
	published *pb.InfoFields
}

// worker is the goroutine that has the disk. Its job is nil if it only tidies the directory.
type worker struct {
	job    *job
	cancel context.CancelFunc
	result chan result
	// The count of progress at the last tick, and when it last differed.
	seen   int64
	seenAt time.Time
}

func (r *rescuer) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		r.start(nil)
	case *pb.RescueRequest:
		r.accept(message)
	case *pb.RescueWorked:
		r.collect()
	case *pb.SnapshotTaken:
		j := r.jobWithID(message.Id)
		if j != nil && len(j.taken) == 0 {
			j.taken <- struct{}{}
		}
	case *pb.SnapshotFinished:
		j := r.jobWithID(message.Id)
		if j != nil && len(j.snapshot) == 0 {
			j.snapshot <- message
		}
	case *pb.Tick:
		if r.timer.Fired(message) {
			r.tick()
		}
	case *pb.Reconfigure:
		r.settings = message.Settings
	case *pb.StatsReset:
		r.skipped, r.forgotten = 0, 0
	case *actor.Stopped:
		r.stop()
		return
	default:
		return
	}
	r.publish()
	hasWork := len(r.jobs) > 0 || len(r.kept) > 0 || r.listError != nil
	if hasWork && !r.timer.Pending() {
		r.timer.Reset(tickInterval)
	}
}

func (r *rescuer) accept(request *pb.RescueRequest) {
	r.lastID++
	j := newJob(r.lastID, request, r.settings, r.freeTime())
	reason := whyNoRescue(r.settings)
	switch {
	case !j.mayHaveWrites() || slices.ContainsFunc(r.kept, j.description.repeats):
		r.answer(j)
	case reason != "":
		r.skipped++
		r.system.Log().Warn(fmt.Sprintf("Dropping writes that the master %s lacks, without a rescue file: %s.", request.Master, reason))
		r.answer(j)
	default:
		if len(r.jobs) == maxJobs {
			r.forget(r.jobs[maxJobs-1], errors.New("too many rescues are waiting for the disk"))
		}
		r.jobs = append(r.jobs, j)
		r.startAwaited()
	}
}

// freeTime returns the time that names a rescue. A retry keeps it, and so replaces its own leftovers.
func (r *rescuer) freeTime() time.Time {
	at := time.Now().UTC().Truncate(time.Millisecond)
	kept := func(d description) bool { return d.Time.Equal(at) }
	queued := func(j *job) bool { return kept(j.description) }
	for slices.ContainsFunc(r.kept, kept) || slices.ContainsFunc(r.jobs, queued) {
		at = at.Add(time.Millisecond)
	}
	return at
}

func whyNoRescue(s *pb.Settings) string {
	switch {
	case !s.Replication.RescueWrites:
		return "rescue-writes is off"
	case !s.Persistence.Appendonly && len(s.Persistence.Save) == 0:
		return "this server keeps no data files"
	}
	return ""
}

// answer lets the sync go on. From then on the AOF and the data are no longer the job's.
func (r *rescuer) answer(j *job) {
	if !j.answered {
		j.answered = true
		r.system.SendTo(j.request.Requester, &pb.RescueEnded{Id: j.request.Id})
	}
}

func (r *rescuer) startAwaited() {
	index := slices.IndexFunc(r.jobs, func(j *job) bool { return !j.answered })
	if index >= 0 {
		r.start(r.jobs[index])
	}
}

// start gives the disk to a new worker, unless one has it.
func (r *rescuer) start(j *job) {
	if r.worker != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	w := &worker{job: j, cancel: cancel, result: make(chan result, 1), seenAt: time.Now()}
	r.worker = w
	t := task{system: r.system, settings: r.settings, progress: &r.progress}
	if j != nil {
		copied := *j
		t.job = &copied
	}
	go func() {
		w.result <- t.run(ctx)
		r.system.SendTo(tree.Rescue, &pb.RescueWorked{})
	}()
}

func (r *rescuer) jobWithID(id uint64) *job {
	for _, j := range r.jobs {
		if j.id == id {
			return j
		}
	}
	return nil
}

func (r *rescuer) collect() {
	w := r.worker
	if w == nil || len(w.result) == 0 {
		return
	}
	done := <-w.result
	w.cancel()
	r.worker = nil
	r.kept, r.listError = done.kept, done.listError
	switch {
	case w.job == nil:
	case done.err != nil:
		r.fail(w.job, done.err)
	default:
		r.announce(done.made)
		r.answer(w.job)
		r.remove(w.job)
	}
	r.startAwaited()
}

func (r *rescuer) remove(j *job) {
	r.jobs = slices.DeleteFunc(r.jobs, func(other *job) bool { return other == j })
}

// fail answers for a job that stays queued, to be written or described when the disk allows.
func (r *rescuer) fail(j *job, cause error) {
	if j.answered {
		return
	}
	j.failure = cause
	if j.hasStream() {
		r.system.Log().Warn(fmt.Sprintf("Cannot keep the writes that the master %s lacks in %s: %v. The sync goes on. "+
			"They are held in memory and written as soon as the disk allows: repair it before this server stops.",
			j.request.Master, directoryOf(r.settings), cause))
	} else {
		r.system.Log().Warn(fmt.Sprintf("Cannot keep the writes that the master %s lacks in %s: %v. The sync goes on, and this server loses them. "+
			"Look for them in a backup.", j.request.Master, directoryOf(r.settings), cause))
	}
	r.answer(j)
}

func (r *rescuer) forget(j *job, cause error) {
	r.forgotten++
	r.system.Log().Warn(fmt.Sprintf("Giving up the writes that the master %s lacks: %v.", j.request.Master, cause))
	r.answer(j)
	r.remove(j)
}

func (r *rescuer) tick() {
	w, progress := r.worker, r.progress.Load()
	switch {
	case w == nil && len(r.jobs) > 0:
		r.start(r.jobs[0])
	case w == nil:
		r.start(nil)
	case progress != w.seen:
		w.seen, w.seenAt = progress, time.Now()
	case time.Since(w.seenAt) >= stallAfter:
		// The worker must know that the data may change before the sync is told that it may.
		w.cancel()
		if w.job != nil && !w.job.answered {
			withdrawSnapshot(r.system, w.job)
		}
		for _, j := range r.jobs {
			r.fail(j, errStalled)
		}
	}
}

func (r *rescuer) stop() {
	r.timer.Stop()
	if r.worker != nil {
		r.worker.cancel()
	}
	for _, j := range r.jobs {
		if j.answered && j.hasStream() {
			r.system.Log().Warn(fmt.Sprintf("Stopping with writes that the master %s lacks and that never reached a rescue file: %v.", j.request.Master, j.failure))
		}
	}
}
