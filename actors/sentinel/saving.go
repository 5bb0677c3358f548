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
	// notesDirty is set when only the notes have changed, which spares sentinel.conf a rewrite.
	notesDirty bool
	failure    string // of the last write

	covered, next []func(failure string)
}

// save stores the state as it is now, and then calls done, if there is one.
func (s *sentinel) save(done func(failure string)) {
	w := &s.saver
	w.dirty = true
	if done != nil {
		w.next = append(w.next, done)
	}
	if !w.writing && w.actor != nil {
		w.writing, w.dirty, w.notesDirty = true, false, false
		w.covered, w.next = w.next, nil
		s.system.Send(w.actor, &pb.SentinelWrite{State: proto.CloneOf(s.state)})
	}
}

func (s *sentinel) saveNotes() {
	w := &s.saver
	switch {
	case w.failure != "":
		s.save(nil) // only a whole write can show that the trouble has passed
	case w.writing:
		w.notesDirty = true
	default:
		w.writing, w.notesDirty = true, false
		s.system.Send(w.actor, &pb.SentinelWrite{State: proto.CloneOf(s.state), NotesOnly: true})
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
	} else if w.notesDirty {
		s.saveNotes()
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
