package tree

import (
	"fmt"
	"iter"
	"runtime/debug"
)

// Coroutine runs jobs, one at a time, that may stop half-way. The zero value is ready.
//
// Go ends the process unless every call comes from the locked thread that made the first one, or
// all of them from goroutines that are not locked. Guest.Coroutine chooses one that suits.
type Coroutine struct {
	next   func() (struct{}, bool)
	stop   func()
	yield  func(struct{}) bool
	job    func()
	paused bool
}

// unwinding ends a paused job when its coroutine closes.
type unwinding struct{}

// Start runs a job until it ends or pauses.
func (c *Coroutine) Start(job func()) {
	if c.next == nil {
		c.next, c.stop = iter.Pull(c.serve)
	}
	c.job = job
	c.next()
}

// Pause is for the job to call. It returns at Resume.
func (c *Coroutine) Pause() {
	c.paused = true
	if !c.yield(struct{}{}) {
		panic(unwinding{})
	}
}

// Resume runs the paused job until it ends or pauses again.
func (c *Coroutine) Resume() {
	c.paused = false
	c.next()
}

func (c *Coroutine) close() {
	if c.stop != nil {
		c.stop()
	}
	*c = Coroutine{}
}

func (c *Coroutine) serve(yield func(struct{}) bool) {
	defer func() {
		reason := recover()
		if reason != nil && reason != (unwinding{}) {
			// The panic goes on in the actor's goroutine, which lacks this stack.
			panic(fmt.Sprintf("%v\n%s", reason, debug.Stack()))
		}
	}()
	c.yield = yield
	for {
		c.job()
		if !yield(struct{}{}) {
			return
		}
	}
}
