package sentinel

import (
	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// saver keeps one write in flight. Changes made meanwhile share the next.
type saver struct {
	files   *store.Store // the store actor's alone once that has started
	actor   *actor.PID
	writing bool
	dirty   bool
	failure string // of the last write

	covered, next []func(failure string)
}

// save stores the state as it is now, and then calls done, if there is one.
func (s *sentinel) save(done func(failure string)) {
	w := &s.saver
	if w.dirty = true; done != nil {
		w.next = append(w.next, done)
	}
	if !w.writing && w.actor != nil {
		w.writing, w.dirty, w.covered, w.next = true, false, w.next, nil
		s.system.Send(w.actor, &pb.SentinelWrite{State: proto.CloneOf(s.state)})
	}
}

func (s *sentinel) written(result *pb.SentinelWritten) {
	w := &s.saver
	if result.Error != w.failure && s.running {
		if result.Error != "" {
			s.system.Log().Warn("The sentinel cannot save its state, and gives no votes until it can: " + result.Error)
		} else {
			s.system.Log().Info("The sentinel can save its state again.")
		}
	}
	covered := w.covered
	w.writing, w.covered, w.failure = false, nil, result.Error
	if w.dirty {
		s.save(nil)
	}
	for _, done := range covered {
		done(result.Error)
	}
}

// saveAndReply answers a command once its change is on disk.
func (s *sentinel) saveAndReply(c *frontend.Call) error {
	s.saveAndFinish(c, c.Suspend())
	return nil
}

func (s *sentinel) saveAndFinish(c *frontend.Call, finish func(func() error)) {
	s.save(func(failure string) {
		finish(func() error {
			if failure != "" {
				return frontend.Errorf("Failed to save config file. Check server logs.")
			}
			c.OK()
			return nil
		})
	})
}
