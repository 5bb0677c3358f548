package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"
)

// Understudy is the first side of a comparison, and the peers are the others.
const ours = 0

// The scenarios that run by default.
const headline = `^(get|set)/p(1|16|64)$|^aof/(everysec|always)$|^quorum/set$|^memory/strings$|^latency/(bgsave|rewrite)$|^script/`

const (
	million = 1_000_000
	// No step of a scenario takes this long unless something is wrong.
	patience = 10 * time.Minute
)

type scenario struct {
	name, about string
	run         func(t *trial)
}

// trial is one run of a scenario on one binary. Its first failure cancels it, after which its
// helpers return at once, so scenarios read as plain lists of steps.
type trial struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	side   int
	binary string
	dir    string
	scale  float64
	// ownArguments are for Understudy alone.
	ownArguments []string

	servers    []*server
	background sync.WaitGroup
	readings   []reading
}

type reading struct {
	metric metric
	value  float64
}

func runTrial(ctx context.Context, o options, side int, s scenario) ([]reading, error) {
	dir, err := os.MkdirTemp(o.dir, "understudy-bench-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	t := &trial{side: side, binary: o.binaries[side], dir: dir, scale: o.scale, ownArguments: strings.Fields(o.ownArguments)}
	t.ctx, t.fail = context.WithCancelCause(ctx)
	s.run(t)
	err = context.Cause(t.ctx)
	t.fail(nil)
	for _, started := range t.servers {
		started.kill()
	}
	t.background.Wait()
	return t.readings, err
}

// check fails the trial on an error, and reports whether it is still running.
func (t *trial) check(err error) bool {
	if err != nil {
		t.fail(err)
	}
	return t.ctx.Err() == nil
}

func (t *trial) record(m metric, value float64) { t.readings = append(t.readings, reading{m, value}) }

func (t *trial) scaled(count int) int { return max(1, int(float64(count)*t.scale)) }

// sleep reports whether the trial is still running.
func (t *trial) sleep(duration time.Duration) bool {
	select {
	case <-time.After(duration):
	case <-t.ctx.Done():
	}
	return t.ctx.Err() == nil
}

// wait is a sleep that only a small trial shortens.
func (t *trial) wait(duration time.Duration) {
	t.sleep(time.Duration(float64(duration) * min(1, 10*t.scale)))
}

func (t *trial) until(what string, done func() bool) {
	for deadline := time.Now().Add(patience); !done() && t.sleep(5*time.Millisecond); {
		if time.Now().After(deadline) {
			t.fail(fmt.Errorf("gave up waiting for %s", what))
		}
	}
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

// during runs a task until work has ended.
func (t *trial) during(task func(ctx context.Context), work func()) {
	ctx, stop := context.WithCancel(t.ctx)
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	work()
	stop()
	running.Wait()
}
