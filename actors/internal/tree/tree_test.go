package tree

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func newTestSystem() (*System, chan error) {
	fatal := make(chan error, 1)
	return New(slog.New(slog.DiscardHandler), func(err error) { fatal <- err }), fatal
}

func spawnTicks(t *testing.T, s *System, spec Spec, onTick func(*pb.Tick)) {
	spec.New = func() actor.Actor {
		return actor.ReceiveFunc(func(ctx actor.Context) {
			if tick, ok := ctx.Message().(*pb.Tick); ok {
				onTick(tick)
			}
		})
	}
	if _, err := s.Spawn(spec); err != nil {
		t.Fatal(err)
	}
}

func TestARestartKeepsTheMailboxAndShowsInTheTree(t *testing.T) {
	s, _ := newTestSystem()
	seen := make(chan uint64, 100)
	spawnTicks(t, s, Spec{Name: "a"}, func(tick *pb.Tick) { seen <- tick.Generation })
	inline := s.Inline("a")
	for i := range uint64(100) {
		if inline.Send(&pb.Tick{Generation: i}); i == 50 {
			inline.Send(&pb.InjectPanic{})
		}
	}
	for want := range uint64(100) {
		if got := <-seen; got != want {
			t.Fatalf("message %d came in place of %d", got, want)
		}
	}
	if status := s.Tree().Actors[0]; status.Restarts != 1 || status.LastFailure != "injected failure" || status.MessagesHandled < 99 {
		t.Errorf("the tree shows %v", status)
	}
	if err := s.Stop("a"); err != nil || s.Has("a") {
		t.Errorf("after Stop: %v, listed %v", err, s.Has("a"))
	}
}

func TestTheProcessEndsRatherThanRunWithoutAnActor(t *testing.T) {
	for _, vital := range []bool{true, false} {
		s, fatal := newTestSystem()
		spawnTicks(t, s, Spec{Name: "a", Vital: vital}, func(*pb.Tick) { panic("broken") })
		for range maxRestarts + 1 {
			if s.SendTo("a", &pb.Tick{}); vital {
				break
			}
		}
		if err := <-fatal; !strings.Contains(err.Error(), "broken") {
			t.Errorf("the cause is %v", err)
		}
	}
}

func TestAFailureHalfwayThroughAVitalMessageEndsTheProcess(t *testing.T) {
	s, fatal := newTestSystem()
	isSecond := func(message any) bool { return message.(*pb.Tick).Generation == 2 }
	spawnTicks(t, s, Spec{Name: "a", VitalFor: isSecond}, func(tick *pb.Tick) { panic(tick.Generation) })
	s.SendTo("a", &pb.Tick{Generation: 1})
	s.SendTo("a", &pb.Tick{Generation: 2})
	if err := <-fatal; !strings.HasSuffix(err.Error(), "cannot be restarted safely: 2") {
		t.Errorf("the cause is %v", err)
	}
}

func TestAStuckActorCanBeObserved(t *testing.T) {
	s, _ := newTestSystem()
	entered, release := make(chan bool, 3), make(chan bool)
	spawnTicks(t, s, Spec{Name: "a"}, func(*pb.Tick) {
		entered <- true
		<-release
	})
	for range 3 {
		s.SendTo("a", &pb.Tick{})
	}
	<-entered
	if status := s.Tree().Actors[0]; status.State != "busy" || status.MailboxDepth != 2 {
		t.Errorf("the tree shows %v", status)
	}
	close(release)
}

func TestAResetTimerDisownsItsEarlierTick(t *testing.T) {
	s, _ := newTestSystem()
	ticks := make(chan *pb.Tick, 2)
	spawnTicks(t, s, Spec{Name: "a"}, func(tick *pb.Tick) { ticks <- tick })
	timer := s.NewTimer(s.PID("a"))
	timer.Reset(0)
	timer.Reset(time.Millisecond)
	if timer.Fired(<-ticks) || !timer.Fired(<-ticks) || timer.Pending() {
		t.Error("the wrong tick fired")
	}
}
