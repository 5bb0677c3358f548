package engine

import (
	"errors"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

const preparationSlice = time.Millisecond

func (v dataView) Prepare(work command.Preparation) error {
	c, e := v.call, v.call.engine
	err := c.Wait(Wait{Uninterruptible: true})
	p := &preparation{Preparation: work, engine: e, client: c.Client, wait: c.Client.wait}
	e.After(0, p.step)
	return err
}

// preparation is a command's long work, done in slices while its client waits.
type preparation struct {
	command.Preparation
	engine *Engine
	client *Client
	wait   *wait
	done   bool
}

func (p *preparation) step() {
	e := p.engine
	if p.client.wait != p.wait || p.client.Closing() {
		p.Release()
		return
	}
	deadline := e.Elapsed() + preparationSlice
	for !p.done && e.Elapsed() < deadline {
		p.done = p.Step(p.wait.args)
	}
	switch {
	case !p.done:
		e.After(0, p.step)
	case e.Suspended() || !e.MayDeleteUnasked():
		e.After(pauseCheckMs*time.Millisecond, p.step)
	default:
		e.Resume(p.client, p.finish)
	}
}

// finish faces the checks again, since the slot may have moved meanwhile.
func (p *preparation) finish(c *Call) error {
	err := c.readmit()
	if errors.Is(err, ErrPostpone) {
		err = c.Wait(Wait{Uninterruptible: true})
		p.wait = c.Client.wait
		p.engine.After(pauseCheckMs*time.Millisecond, p.step)
		return err
	}
	defer p.Release()
	if err != nil {
		return err
	}
	return p.Finish(&c.Call)
}
