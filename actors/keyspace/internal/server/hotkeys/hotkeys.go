// Package hotkeys is HOTKEYS: for a while, it finds the keys that take the most time or traffic.
//
// A command's time and bytes are shared evenly among its keys. A transaction counts as its commands,
// and a script as one command on the keys that it declares. Between runs it costs one comparison.
package hotkeys

import (
	"math/rand/v2"
	"time"

	"github.com/understudy-db/understudy/actors/internal/process"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Tracker holds the present run, or the last.
type Tracker struct {
	engine *engine.Engine
	served func() slots.Ranges
	run    *run
	active bool
	refs   []redis.KeyRef
}

type run struct {
	request
	startedAtMs int64
	// slotsAtStart stands for the selection if none was made.
	slotsAtStart slots.Ranges
	timer        *engine.Timer
	// The readings are those of the start, and of the end once it has come.
	first, last reading
	// Each of these is part of the one before.
	all, selected, sampled cost
	byTime, byBytes        *ranking
}

type cost struct {
	time  time.Duration
	bytes int64
}

func (c *cost) add(more cost) {
	c.time += more.time
	c.bytes += more.bytes
}

// reading is what the whole process has used so far.
type reading struct {
	elapsed, userTime, systemTime time.Duration
	bytes                         int64
}

// Install adds HOTKEYS. In a cluster, served gives the slots of this node's shard; otherwise it is nil.
func Install(e *engine.Engine, served func() slots.Ranges) *Tracker {
	const admin = redis.Admin | redis.NoScript
	t := &Tracker{engine: e, served: served}
	oneNode := []string{"request_policy:special"}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "hotkeys", Arity: -2, Since: "8.6.0", Summary: "Finds the keys that take the most time or traffic.",
		Subcommands: []*engine.Spec{
			{Name: "start", Arity: -2, Flags: admin, Run: t.start, Since: "8.6.0", Tips: oneNode,
				Syntax:  "METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio] [SLOTS count slot [slot ...]]",
				Summary: "Begins a run, and forgets the last."},
			{Name: "stop", Arity: 2, Flags: admin, Run: t.stop, Since: "8.6.0", Tips: oneNode, Summary: "Ends the run, and keeps its findings."},
			{Name: "get", Arity: 2, Flags: admin, Run: t.get, Since: "8.6.0",
				Tips: []string{"nondeterministic_output", "request_policy:special", "response_policy:special"}, Summary: "Gives the findings so far."},
			{Name: "reset", Arity: 2, Flags: admin, Run: t.reset, Since: "8.6.0", Tips: oneNode, Summary: "Forgets the last run."},
		},
	})
	e.AddInfo("hotkeys", func(info *redis.Info) {
		if t.run != nil {
			info.Flag("hotkeys-tracking-active", t.active)
		}
	})
	return t
}

// Active reports whether a run is under way.
func (t *Tracker) Active() bool { return t.active }

func (t *Tracker) read() reading {
	stats := &t.engine.Stats
	now := reading{elapsed: t.engine.Elapsed(), bytes: stats.BytesRead + stats.BytesWritten}
	now.userTime, now.systemTime = process.CPUTimes()
	return now
}

func (t *Tracker) start(c *engine.Call) error {
	if t.active {
		return redis.Error("ERR hotkey tracking session already in progress")
	}
	served := slots.Ranges{0, slots.Count - 1}
	if t.served != nil {
		served = t.served()
	}
	wanted, err := parseRequest(c.Args[2:], served, t.served != nil)
	if err != nil {
		return err
	}
	t.run = &run{request: wanted, startedAtMs: c.NowMs(), slotsAtStart: served, first: t.read(), byTime: newRanking(), byBytes: newRanking()}
	t.active = true
	if wanted.duration != 0 {
		t.run.timer = t.engine.After(wanted.duration, t.end)
	}
	c.OK()
	return nil
}

func (t *Tracker) end() {
	t.run.timer.Stop()
	t.run.last, t.active = t.read(), false
}

func (t *Tracker) stop(c *engine.Call) error {
	if !t.active {
		c.Null()
		return nil
	}
	t.end()
	c.OK()
	return nil
}

func (t *Tracker) reset(c *engine.Call) error {
	if t.active {
		return redis.Error("ERR hotkey tracking session in progress, stop tracking first")
	}
	t.run = nil
	c.OK()
	return nil
}

// AfterCommand counts a command during a run. One that waits counts when it ends.
func (t *Tracker) AfterCommand(c *engine.Call) {
	countedElsewhere := c.Client.Kind == engine.Script || c.Spec.FullName == "exec"
	if countedElsewhere || c.Origin().Kind == engine.Loader || c.Origin().Waiting().Spec != nil {
		return
	}
	r := t.run
	spent := cost{c.Duration, redis.EncodedBytes(c.Args) + int64(max(0, len(c.Buf)-c.ReplyStart))}
	r.all.add(spent)
	t.refs, _ = c.Spec.AppendKeys(t.refs[:0], c.Args)
	if len(t.refs) == 0 || t.refs[0].Use&redis.NotKey != 0 {
		return
	}
	if r.slots != nil && !r.slots.Has(uint32(slots.Of(c.Args[t.refs[0].Index]))) {
		return
	}
	r.selected.add(spent)
	if rand.Int64N(r.sampleRatio) != 0 {
		return
	}
	r.sampled.add(spent)
	keys := int64(len(t.refs))
	for _, ref := range t.refs {
		if r.cpu {
			r.byTime.add(c.Args[ref.Index], int64(spent.time)/keys)
		}
		if r.net {
			r.byBytes.add(c.Args[ref.Index], spent.bytes/keys)
		}
	}
}
