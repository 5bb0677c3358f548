package core

import (
	"slices"
	"time"
)

// timer is a call that is due later. The core has a handful at a time.
type timer struct {
	due  time.Duration
	fire func()
}

func (t *timer) pending() bool { return t != nil && t.fire != nil }

func (t *timer) stop() {
	if t != nil {
		t.fire = nil
	}
}

func (c *Core) after(delay time.Duration, fire func()) *timer {
	t := &timer{due: c.now.Elapsed + delay, fire: fire}
	c.timers = slices.DeleteFunc(c.timers, func(other *timer) bool { return !other.pending() })
	c.timers = append(c.timers, t)
	return t
}

func (c *Core) earliest() (first *timer) {
	for _, t := range c.timers {
		if t.pending() && (first == nil || t.due < first.due) {
			first = t
		}
	}
	return first
}

// NextDue returns when Tick must be called. One timer is always pending.
func (c *Core) NextDue() time.Duration { return c.earliest().due }

// Tick does what is due.
func (c *Core) Tick(now Time) {
	c.now = now
	for next := c.earliest(); next.due <= now.Elapsed; next = c.earliest() {
		fire := next.fire
		next.stop()
		fire()
	}
	c.advance()
}

func (c *Core) since(then time.Duration) time.Duration { return c.now.Elapsed - then }

func seconds(n int64) time.Duration {
	const longest = 100 * 365 * 24 * 3600
	return time.Duration(min(n, longest)) * time.Second
}
