package snapshot

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Room for every message that the credits allow.
const jobQueueLength = 32

// job is the actor's end of a worker.
type job struct {
	context.Context
	cancel context.CancelCauseFunc
	// The two flows of a job: what it is given, and the credit that comes back for what it gives.
	input, credit chan proto.Message
	pace          *pacer
	saving        bool
}

func (s *snapshotter) newJob(id uint64, delayUs int64, saving bool) *job {
	for other, j := range s.jobs {
		if j.Err() != nil {
			delete(s.jobs, other)
		}
	}
	j := &job{input: make(chan proto.Message, jobQueueLength), credit: make(chan proto.Message, jobQueueLength), pace: newPacer(delayUs), saving: saving}
	j.Context, j.cancel = context.WithCancelCause(context.Background())
	s.jobs[id] = j
	return j
}

// after runs work on a goroutine of its own, once the last of its kind has ended.
func after(last *<-chan struct{}, work func()) {
	previous, ended := *last, make(chan struct{})
	*last = ended
	go func() {
		defer close(ended)
		await(previous)
		work()
	}()
}

func await(ended <-chan struct{}) {
	if ended != nil {
		<-ended
	}
}

// contain runs a job, and makes its panic an error.
func (e environment) contain(j *job, run func() error) (err error) {
	defer j.cancel(errCancelled)
	defer func() {
		reason := recover()
		if reason != nil {
			e.system.Log().Warn(fmt.Sprintf("A job of the snapshot actor failed: %v", reason), "stack", string(debug.Stack()))
			err = fmt.Errorf("%w: %v", errRestarted, reason)
		}
	}()
	return run()
}

func (s *snapshotter) deliver(id uint64, message proto.Message, isCredit bool) {
	j := s.jobs[id]
	if j == nil || j.Err() != nil {
		delete(s.jobs, id)
		return
	}
	queue := j.input
	if isCredit {
		queue = j.credit
	}
	select {
	case queue <- message:
	default:
		j.cancel(errNoCredit)
	}
}

// receive waits for a job's next message.
func receive[M proto.Message](j *job, queue <-chan proto.Message) (message M, err error) {
	// A job and the keyspace wake each other, and the scheduler runs such a pair as one, for 20 ms on
	// end. An append to the AOF that was queued on their processor would wait that long.
	runtime.Gosched()
	select {
	case next := <-queue:
		expected, ok := next.(M)
		if ok {
			return expected, context.Cause(j)
		}
		return message, fmt.Errorf("unexpected %T", next)
	case <-j.Done():
		return message, context.Cause(j)
	}
}

func (s *snapshotter) repace(settings *pb.PersistenceSettings) {
	for _, j := range s.jobs {
		if j.saving {
			j.pace.set(settings.RdbKeySaveDelay)
		} else {
			j.pace.set(settings.KeyLoadDelay)
		}
	}
}

func (s *snapshotter) cancel(id uint64) {
	j := s.jobs[id]
	if j != nil {
		j.cancel(errCancelled)
	}
}

func (s *snapshotter) cancelAll(cause error) {
	for _, j := range s.jobs {
		j.cancel(cause)
	}
	clear(s.jobs)
}
