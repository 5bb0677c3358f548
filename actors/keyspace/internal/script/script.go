// Package script runs Lua scripts and functions.
package script

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const runsScript = engine.NoScript | engine.Stale | engine.SkipMonitor | engine.NoMandatoryKeys | engine.Scripted | engine.Suspends

// Install adds the commands.
func Install(e *engine.Engine) *Functions {
	r := &runner{engine: e, client: e.NewClient(engine.Script)}
	scripts := &cache{runner: r, debugging: engine.NewAttachment[bool](e)}
	functions := &Functions{runner: r, current: newLibraries()}
	e.Commands.Add("scripting", engine.CatScripting, scripts.commands()...)
	e.Commands.Add("scripting", engine.CatScripting, functions.commands()...)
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
	e.AddInfo("memory", func(info *engine.Info) { reportMemory(info, scripts, functions.current) })
	return functions
}

// runSpec describes one of the commands that run a script, in its writing and its read-only form.
func runSpec(spec engine.Spec, run func(c *engine.Call, readOnly bool) error) []*engine.Spec {
	writing, reading := spec, spec
	writing.Flags = runsScript | engine.MayReplicate
	writing.Keys = []engine.KeySpec{engine.CountedKeys(2, engine.RW|engine.Access|engine.Update)}
	writing.Run = func(c *engine.Call) error { return run(c, false) }
	reading.Name, reading.Since, reading.Flags = spec.Name+"_ro", "7.0.0", runsScript|engine.ReadOnly
	reading.Summary += " It may not write."
	reading.Keys = []engine.KeySpec{engine.CountedKeys(2, engine.RO|engine.Access)}
	reading.Run = func(c *engine.Call) error { return run(c, true) }
	return []*engine.Spec{&writing, &reading}
}

// footprint is the memory that loaded scripts hold. The values that a script makes while it runs
// are the collector's, and are not counted.
type footprint struct{ source, code int64 }

func (f footprint) total() int64 { return f.source + f.code }

func (f *footprint) add(other footprint, times int64) {
	f.source += times * other.source
	f.code += times * other.code
}

func reportMemory(info *engine.Info, scripts *cache, libraries *Libraries) {
	withHuman := func(name string, bytes int64) {
		info.Int(name, bytes)
		info.Text(name+"_human", humanBytes(bytes))
	}
	withHuman("used_memory_lua", scripts.size.code)
	info.Int("used_memory_vm_eval", scripts.size.code)
	info.Int("used_memory_scripts_eval", scripts.size.source)
	info.Count("number_of_cached_scripts", len(scripts.bySHA))
	info.Count("number_of_functions", len(libraries.functions))
	info.Count("number_of_libraries", len(libraries.byName))
	info.Int("used_memory_vm_functions", libraries.size.code)
	withHuman("used_memory_vm_total", scripts.size.code+libraries.size.code)
	info.Int("used_memory_functions", libraries.size.source)
	withHuman("used_memory_scripts", scripts.size.source+libraries.size.source)
}

func humanBytes(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	size, units := float64(bytes)/1024, "KMGT"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}
