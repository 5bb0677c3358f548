package rescue

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// The AOF's writer may be this far behind the request.
	logPatience = 2 * time.Second
	logPoll     = 50 * time.Millisecond
	// How long a snapshot may wait behind another, and how long it may then take on a disk that lives.
	queuePatience    = 2 * time.Minute
	snapshotPatience = time.Hour
)

// job is a request on its way to the disk. A worker gets a copy.
type job struct {
	// id also names the job's snapshot.
	id          uint64
	request     *pb.RescueRequest
	own         position.Position
	description description
	// The actor passes on what it hears of that snapshot.
	taken    chan struct{}
	snapshot chan *pb.SnapshotFinished

	answered bool
	// failure is why it was answered with nothing on disk.
	failure error
}

func newJob(id uint64, request *pb.RescueRequest, settings *pb.Settings, now time.Time) *job {
	own, err := position.Parse(request.OwnPosition)
	if err != nil {
		own.Position = position.Position{Offset: request.Offset, Written: request.Offset}
	}
	return &job{
		id: id, request: request, own: own.Position, taken: make(chan struct{}, 1), snapshot: make(chan *pb.SnapshotFinished, 1),
		description: description{
			Version: descriptionVersion, Time: now, Port: portOf(settings),
			Master: request.Master, OwnPosition: request.OwnPosition, MasterPosition: request.MasterPosition,
			Fork: request.Fork, Offset: request.Offset, Slots: slotsText(request.Slots),
			name: fmt.Sprintf("%s-%d", now.Format(nameLayout), portOf(settings)),
		},
	}
}

// hasStream reports whether the request's own bytes cover all that the master lacks.
func (j *job) hasStream() bool {
	request := j.request
	end := request.StreamFrom
	for _, chunk := range request.Stream {
		end += int64(len(chunk))
	}
	return len(request.Stream) > 0 && request.Fork != position.NoFork && request.StreamFrom <= request.Fork && end >= j.own.Written
}

// mayHaveWrites is false only if it is certain, without the disk, that there is nothing to keep.
func (j *job) mayHaveWrites() bool {
	switch {
	case j.request.Fork == position.NoFork:
		return !j.own.Empty
	case j.hasStream():
		found := errors.New("a write")
		return copyStream(j.request, newTranscript(failingWriter{found})) != nil
	}
	return j.request.Offset > j.request.Fork
}

type failingWriter struct{ err error }

func (w failingWriter) Write([]byte) (int, error) { return 0, w.err }

// task is what one worker does: a job, if there is one, and then tidying the directory.
type task struct {
	system   *tree.System
	settings *pb.Settings
	job      *job
	// progress rises whenever the disk has answered.
	progress *atomic.Int64
}

type result struct {
	// made is nil if there was nothing to keep.
	made      *description
	err       error
	kept      []description
	listError error
}

// run ends early once ctx has, unless all that it needs is in the request.
func (t task) run(ctx context.Context) (done result) {
	s := storeFor(watchedDisk{t.system.Disk(), t.progress}, t.settings)
	if t.job != nil {
		done.made, done.err = t.rescue(ctx, s)
	}
	done.kept, done.listError = s.tidy(t.settings, time.Now(), t.system.Log())
	return done
}

func (t task) rescue(ctx context.Context, s store) (*description, error) {
	d := t.job.description
	var err error
	switch {
	case t.job.hasStream():
		err = s.keepWrites(&d, sourceBacklog, func(out *transcript) error { return copyStream(t.job.request, out) })
	case t.job.answered:
		d.Error = t.job.failure.Error()
	case d.Slots != "":
		err = t.slotsFromSnapshot(ctx, s, &d)
	default:
		err = t.fromLog(ctx, s, &d)
		if err != nil && ctx.Err() == nil {
			d.WhyWhole = err.Error()
			err = t.fromSnapshot(ctx, s, &d)
		}
	}
	if err != nil || d.File == "" && d.Error == "" {
		return nil, err
	}
	err = s.describe(d)
	if err != nil && d.File != "" {
		t.system.Log().Warn(fmt.Sprintf("The rescue file %s is whole, but has no description: %v.", s.path(d.File), err))
		return &d, nil
	}
	return &d, err
}

func (t task) fromLog(ctx context.Context, s store, d *description) error {
	p := t.settings.Persistence
	switch {
	case t.job.request.Fork == position.NoFork:
		return errors.New("it is not known where the two datasets part")
	case !p.Appendonly:
		return errors.New("the backlog does not reach back to where the two datasets part, and there is no AOF")
	}
	dir := logdir.Dir{Files: s.files, Path: conf.Resolve(t.settings, p.Appenddirname), Name: p.Appendfilename}
	deadline := time.Now().Add(logPatience)
	for {
		log, err := openLog(dir, t.job.own, t.job.request.Fork)
		if err == nil {
			defer log.close()
			return s.keepWrites(d, sourceAOF, func(out *transcript) error { return errors.Join(ctx.Err(), log.copyTo(out)) })
		}
		if errors.Is(err, errLogTooShort) || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(logPoll):
		}
	}
}

// fromSnapshot has all the data written. Another actor does that, so a probe shows whether the disk lives.
func (t task) fromSnapshot(ctx context.Context, s store, d *description) error {
	err := s.make()
	if err != nil {
		return err
	}
	file := d.name + wholeSuffix
	ask := func() {
		t.system.SendTo(tree.Snapshot, &pb.SnapshotRequest{Requester: tree.Rescue, Id: t.job.id, Path: s.path(file)})
	}
	ask()
	probe := time.NewTicker(tickInterval)
	defer probe.Stop()
	deadline := time.Now().Add(queuePatience)
	for ctx.Err() == nil && time.Now().Before(deadline) {
		select {
		case <-ctx.Done():
		case <-t.job.taken:
			deadline = time.Now().Add(snapshotPatience)
		case <-probe.C:
			s.probe()
		case finished := <-t.job.snapshot:
			switch {
			case ctx.Err() != nil:
			case finished.Preempted:
				ask()
			case finished.Error != "":
				return errors.New(finished.Error)
			default:
				d.Source, d.File, d.Bytes = sourceSnapshot, file, s.sizeOf(file)
				return nil
			}
		}
	}
	withdrawSnapshot(t.system, t.job)
	return errors.New("the snapshot did not begin or finish in time")
}

func withdrawSnapshot(system *tree.System, j *job) {
	system.SendTo(tree.Snapshot, &pb.SnapshotWithdrawn{Requester: tree.Rescue, Id: j.id})
}
