package replication

import (
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

var errNoLocalAOF = engine.Errorf("WAITAOF cannot be used when numlocal is set but appendonly is disabled.")

// waits is the clients in WAIT and WAITAOF.
type waits struct {
	waiters []*waiter
	// A waiter whose wait has ended some other way stays listed until the next look.
	current engine.Attachment[waiter]
	askDue  bool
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

func (r *Replication) wait(c *engine.Call) (err error) {
	if r.e.Mode.Replica {
		return engine.Errorf("WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
	}
	w := &waiter{}
	if w.replicas, err = engine.Integer(c.Args[1]); err != nil {
		return err
	}
	deadlineMs, err := c.TimeoutMs(c.Args[2])
	if err != nil {
		return err
	}
	return r.await(c, w, deadlineMs)
}

func (r *Replication) waitAOF(c *engine.Call) (err error) {
	w := &waiter{onDisk: true}
	if w.local, err = engine.IntegerIn(c.Args[1], 0, 1, nil); err != nil {
		return err
	}
	if w.replicas, err = engine.IntegerIn(c.Args[2], 0, math.MaxInt64, engine.ErrNotPositive); err != nil {
		return err
	}
	deadlineMs, err := c.TimeoutMs(c.Args[3])
	switch {
	case err != nil:
		return err
	case r.e.Mode.Replica:
		return engine.Errorf("WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.")
	case w.local > 0 && !r.files.LogState().Enabled:
		return errNoLocalAOF
	}
	return r.await(c, w, deadlineMs)
}

func (r *Replication) await(c *engine.Call, w *waiter, deadlineMs int64) error {
	w.client, w.spec = c.Origin(), c.Spec
	// A full sync since the client's last write may have moved the offset back.
	w.offset, w.sequence = min(w.client.StreamOffset, r.Offset()), w.client.Sequence
	answer := func(c *engine.Call) error { return r.answer(c, w) }
	if r.satisfied(w) || !c.CanWait() {
		return answer(c)
	}
	r.waits.waiters = append(r.waits.waiters, w)
	r.waits.askDue = r.waits.askDue || w.replicas > 0
	r.waits.current.Put(w.client, w)
	return c.Wait(engine.Wait{DeadlineMs: deadlineMs, OnTimeout: answer})
}

func (r *Replication) copies(w *waiter) (local, replicas int64) {
	for _, to := range r.replicas {
		if to.stage == online && (w.onDisk && to.synced >= w.offset || !w.onDisk && to.acked >= w.offset) {
			replicas++
		}
	}
	if log := r.files.LogState(); log.Enabled && log.Whole && log.Synced >= w.sequence {
		local = 1
	}
	return local, replicas
}

func (r *Replication) satisfied(w *waiter) bool {
	local, replicas := r.copies(w)
	return local >= w.local && replicas >= w.replicas
}

func (r *Replication) answer(c *engine.Call, w *waiter) error {
	local, replicas := r.copies(w)
	if w.onDisk {
		c.Array(2)
		c.Int(local)
	}
	c.Int(replicas)
	return nil
}

func (r *Replication) releaseWaiters() {
	waiters := r.waits.waiters
	r.waits.waiters = nil
	for _, w := range waiters {
		switch {
		case w.client.Waiting().Spec != w.spec || r.waits.current.Peek(w.client) != w:
		case w.local > 0 && !r.files.LogState().Enabled:
			r.e.Resume(w.client, func(*engine.Call) error { return errNoLocalAOF })
		case r.satisfied(w):
			r.e.Resume(w.client, func(c *engine.Call) error { return r.answer(c, w) })
		default:
			r.waits.waiters = append(r.waits.waiters, w)
		}
	}
}

// askWaitedForAcks asks once for all who began to wait in this turn. During a pause the offset must
// stand still, and they make do with the reports that come every second.
func (r *Replication) askWaitedForAcks() {
	if r.e.Paused() == engine.NotPaused {
		r.waits.askDue = false
		r.AskForAcks()
	}
}
