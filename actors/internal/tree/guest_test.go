package tree

import (
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Go ends the process if a job is resumed on the wrong kind of thread.
func TestAPausedJobGoesOnWhereItMay(t *testing.T) {
	const start, resume = 1, 2
	s, _ := newTestSystem()
	var guest Guest
	var running *Coroutine
	paused, ended := make(chan struct{}, 1), make(chan struct{}, 1)
	spawnTicks(t, s, Spec{Name: "a", Guest: &guest}, func(tick *pb.Tick) {
		if tick.Generation == resume {
			running.Resume()
			return
		}
		running = guest.Coroutine()
		running.Start(func() {
			paused <- struct{}{}
			running.Pause()
			ended <- struct{}{}
		})
	})
	locked := make(chan *pb.Tick)
	defer close(locked)
	go func() {
		inline := s.Inline("a")
		inline.LockThread()
		defer inline.UnlockThread()
		for tick := range locked {
			inline.Send(tick)
		}
	}()
	for range 200 {
		locked <- &pb.Tick{Generation: start}
		<-paused
		s.SendTo("a", &pb.Tick{Generation: resume})
		<-ended
		s.SendTo("a", &pb.Tick{Generation: start})
		<-paused
		locked <- &pb.Tick{Generation: resume}
		<-ended
	}
}

func TestPassedMessagesKeepTheirOrderAndNeedNoErrand(t *testing.T) {
	const count = 3000
	s, _ := newTestSystem()
	var first Guest
	second := Guest{Brief: func(message any) bool { return message.(*pb.Tick).Generation%5 > 0 }}
	seen := make(chan uint64, count)
	spawnTicks(t, s, Spec{Name: "b", Guest: &second}, func(tick *pb.Tick) { seen <- tick.Generation })
	spawnTicks(t, s, Spec{Name: "a", Guest: &first}, func(tick *pb.Tick) {
		if tick.Generation%7 == 0 {
			s.SendTo("b", tick)
		} else {
			first.Pass(s.PID("b"), tick)
		}
	})
	inline := s.Inline("a")
	for i := range uint64(count) {
		inline.Send(&pb.Tick{Generation: i})
		if i%2 == 0 {
			inline.RunErrand()
		}
	}
	inline.DropErrand()
	for want := range uint64(count) {
		got := <-seen
		if got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	}
}
