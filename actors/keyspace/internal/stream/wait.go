package stream

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

var getAckCommand = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")

var errNoLocalAOF = redis.Errorf("WAITAOF cannot be used when numlocal is set but appendonly is disabled.")

// waits is the clients in WAIT and WAITAOF.
type waits struct {
	waiters []*waiter
	// A waiter whose wait has ended some other way stays listed until the next look.
	current engine.Attachment[waiter]
	askDue  bool
	// logged is the state of the AOF at the last look.
	logged engine.LogState
}

type waiter struct {
	client   *engine.Client
	spec     *engine.Spec
	offset   int64
	sequence uint64
	// onDisk is WAITAOF.
	onDisk          bool
	local, replicas int64
}

func (s *Stream) wait(c *engine.Call) (err error) {
	if s.e.Mode.Replica {
		return redis.Errorf("WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
	}
	w := &waiter{}
	w.replicas, err = redis.Integer(c.Args[1])
	if err != nil {
		return err
	}
	deadlineMs, err := c.TimeoutMs(c.Args[2])
	if err != nil {
		return err
	}
	return s.await(c, w, deadlineMs)
}

func (s *Stream) waitAOF(c *engine.Call) (err error) {
	w := &waiter{onDisk: true}
	w.local, err = redis.IntegerIn(c.Args[1], 0, 1, nil)
	if err != nil {
		return err
	}
	w.replicas, err = redis.IntegerIn(c.Args[2], 0, math.MaxInt64, redis.ErrNotPositive)
	if err != nil {
		return err
	}
	deadlineMs, err := c.TimeoutMs(c.Args[3])
	switch {
	case err != nil:
		return err
	case s.e.Mode.Replica:
		return redis.Errorf("WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.")
	case w.local > 0 && !s.e.Effects.Logged.Enabled:
		return errNoLocalAOF
	}
	return s.await(c, w, deadlineMs)
}

func (s *Stream) await(c *engine.Call, w *waiter, deadlineMs int64) error {
	w.client, w.spec = c.Origin(), c.Spec
	// A full sync since the client's last write may have moved the offset back.
	w.offset, w.sequence = min(w.client.StreamOffset, s.Offset()), w.client.Sequence
	answer := func(c *engine.Call) error { return s.answer(c, w) }
	if s.satisfied(w) || !c.CanWait() {
		return answer(c)
	}
	s.waits.waiters = append(s.waits.waiters, w)
	s.waits.askDue = s.waits.askDue || w.replicas > 0
	s.waits.current.Put(w.client, w)
	return c.Wait(engine.Wait{DeadlineMs: deadlineMs, OnTimeout: answer})
}

func (s *Stream) copies(w *waiter) (local, replicas int64) {
	for _, to := range s.replicas.connected {
		if to.online && (w.onDisk && to.synced >= w.offset || !w.onDisk && to.acked >= w.offset) {
			replicas++
		}
	}
	log := s.e.Effects.Logged
	if log.Enabled && log.Whole && log.Synced >= w.sequence {
		local = 1
	}
	return local, replicas
}

func (s *Stream) satisfied(w *waiter) bool {
	local, replicas := s.copies(w)
	return local >= w.local && replicas >= w.replicas
}

func (s *Stream) answer(c *engine.Call, w *waiter) error {
	local, replicas := s.copies(w)
	if w.onDisk {
		c.Array(2)
		c.Int(local)
	}
	c.Int(replicas)
	return nil
}

func (s *Stream) releaseWaiters() {
	waiters := s.waits.waiters
	s.waits.waiters = nil
	for _, w := range waiters {
		switch {
		case w.client.Waiting().Spec != w.spec || s.waits.current.Peek(w.client) != w:
		case w.local > 0 && !s.e.Effects.Logged.Enabled:
			s.e.Resume(w.client, func(*engine.Call) error { return errNoLocalAOF })
		case s.satisfied(w):
			s.e.Resume(w.client, func(c *engine.Call) error { return s.answer(c, w) })
		default:
			s.waits.waiters = append(s.waits.waiters, w)
		}
	}
}

// attendWaiters asks the replicas once for all who began to wait in this turn. During a pause the
// offset must stand still, and they make do with the reports that come every second.
func (s *Stream) attendWaiters() {
	w := &s.waits
	if len(w.waiters) > 0 && w.logged != s.e.Effects.Logged {
		// Clients go on with their next commands, which this turn is too late for.
		w.logged = s.e.Effects.Logged
		s.e.After(0, s.releaseWaiters)
	}
	if !w.askDue || s.e.Paused() != engine.NotPaused {
		return
	}
	w.askDue = false
	if s.e.Effects.Stream.Enabled && len(s.replicas.connected) > 0 {
		s.e.Effects.Stream.Append(getAckCommand)
	}
}
