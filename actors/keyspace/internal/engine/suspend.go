package engine

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
)

// suspension runs the commands that may have to stop half-way on a coroutine. While one is stopped
// the actor goes on with its mailbox, but no other client's command sees the data, so the command
// stays atomic and the actor never blocks.
type suspension struct {
	coroutine *tree.Coroutine
	// run is the coroutine's job: the command below.
	run func()

	client  *Client
	spec    *Spec
	args    [][]byte
	argData []byte
	unit    unit

	onCoroutine bool
	// active is set from a command's first stop to its end.
	active bool
	until  func() bool
	busy   error
}

func (s *suspension) holdsAll() bool { return s.active && s.busy == nil }

// Suspended reports whether a command is stopped half-way. Background work must then leave the
// data alone.
func (e *Engine) Suspended() bool { return e.suspension.active }

// CanSuspend reports whether Await and Yield are possible: in a connection's command with the
// Suspends flag, or within its transaction, unless another command is already stopped.
func (c *Call) CanSuspend() bool {
	return c.engine.suspension.onCoroutine && c.engine.unit == &c.engine.suspension.unit
}

// Await stops the command until done returns true, which is asked after every message. Other
// clients' commands are postponed meanwhile. It reports false, at once, if the call cannot suspend.
func (c *Call) Await(done func() bool) bool {
	if !c.CanSuspend() {
		return false
	}
	if !done() {
		c.engine.suspension.pause(done, nil)
	}
	return true
}

// Yield lets the actor handle its mailbox once. Other clients get busy as their reply, unless
// their command has AllowBusy. It does nothing if the call cannot suspend.
func (c *Call) Yield(busy error) {
	if !c.CanSuspend() {
		return
	}
	turn := false
	c.engine.After(0, func() { turn = true })
	c.engine.ResumePostponed()
	c.engine.suspension.pause(func() bool { return turn }, busy)
}

func (s *suspension) pause(until func() bool, busy error) {
	s.active, s.until, s.busy = true, until, busy
	s.coroutine.Pause()
}

func (e *Engine) runSuspendable(client *Client, spec *Spec, args [][]byte) {
	s := &e.suspension
	s.coroutine = e.Guest.Coroutine()
	// The round's buffers go back to the gateway if the command stops.
	s.client, s.spec, s.args = client, spec, s.args[:0]
	s.argData = slices.Grow(s.argData[:0], redis.ArgBytes(args))
	for _, arg := range args {
		start := len(s.argData)
		s.argData = append(s.argData, arg...)
		s.args = append(s.args, s.argData[start:len(s.argData):len(s.argData)])
	}
	e.switchToCoroutine()
}

func (e *Engine) continueSuspended() {
	s := &e.suspension
	if s.active && s.until() {
		e.noteOutput(s.client)
		e.switchToCoroutine()
	}
}

func (e *Engine) switchToCoroutine() {
	s, outer := &e.suspension, e.unit
	e.unit, s.onCoroutine = &s.unit, true
	if s.active {
		s.coroutine.Resume()
	} else {
		s.coroutine.Start(s.run)
	}
	e.unit, s.onCoroutine = outer, false
	if s.client.running {
		return
	}
	if s.active {
		s.active, s.until, s.busy = false, nil, nil
		e.resumable = append(e.resumable, s.client)
		e.ResumePostponed()
		e.serveReadyKeys()
	}
	if cap(s.argData) > maxKeptEffectBytes {
		s.args, s.argData = nil, nil
	}
}

func (e *Engine) processSuspendable() {
	s := &e.suspension
	_ = e.process(s.client, s.spec, s.args, nil) // the client has the error
}
