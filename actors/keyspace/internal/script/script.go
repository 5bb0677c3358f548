// Package script runs Lua scripts and functions.
//
// There is one machine for all of EVAL, and one for each set of function libraries. One program runs
// at a time, as part of the command that started it, and its commands are nested calls of a client of
// its own. A script's values die with its run; a library's live as long as its functions reach them.
//
// A Lua error is a panic, so nothing that can raise one happens inside a nested command: the
// arguments are copied before it, and the reply becomes Lua values after it.
package script

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const runsScript = redis.NoScript | redis.Stale | redis.SkipMonitor | redis.NoMandatoryKeys | redis.Scripted | redis.Suspends

// Install adds the commands.
func Install(e *engine.Engine) *Functions {
	r := &runner{engine: e, client: e.NewClient(engine.Script)}
	scripts := &cache{runner: r, debugging: engine.NewAttachment[bool](e)}
	functions := &Functions{runner: r, current: newLibraries()}
	e.Commands.Add("scripting", redis.CatScripting, scripts.commands()...)
	e.Commands.Add("scripting", redis.CatScripting, functions.commands()...)
	e.Commands.AddDebug(engine.DebugCommand{
		Name: "set-disable-deny-scripts", Arity: 3, Syntax: "0|1",
		Summary: "With 1, lets scripts call the commands that are not meant for them, except those that run Lua.",
		Run: func(c *engine.Call) error {
			r.allowAnyCommand = string(c.Args[2]) != "0"
			c.OK()
			return nil
		},
	})
	r.memoryChanged = func() {
		e.Stats.ScriptBytes = scripts.size.total() + functions.current.size.total()
	}
	e.AddInfo("memory", func(info *redis.Info) { reportMemory(info, scripts, functions.current) })
	return functions
}

// runSpec describes one of the commands that run a script, in its writing and its read-only form.
func runSpec(spec engine.Spec, run func(c *engine.Call, readOnly bool) error) []*engine.Spec {
	writing, reading := spec, spec
	writing.Flags = runsScript | redis.MayReplicate
	writing.Keys = []redis.KeySpec{redis.CountedKeys(2, redis.RW|redis.Access|redis.Update)}
	writing.Run = func(c *engine.Call) error { return run(c, false) }
	reading.Name, reading.Since, reading.Flags = spec.Name+"_ro", "7.0.0", runsScript|redis.ReadOnly
	reading.Summary += " It may not write."
	reading.Keys = []redis.KeySpec{redis.CountedKeys(2, redis.RO|redis.Access)}
	reading.Run = func(c *engine.Call) error { return run(c, true) }
	return []*engine.Spec{&writing, &reading}
}
