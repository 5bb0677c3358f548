package script

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua/stdlib"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/codecs"
	"github.com/understudy-db/understudy/proto/resp"
)

// machine is an interpreter with the redis library. Its globals and libraries are frozen.
type machine struct {
	*lua.Machine
	runner *runner
	redis  *lua.Table
	// A library's own code sees only loadGlobals, and registers its functions in loading.
	loadGlobals *lua.Table
	loading     *library
}

func (r *runner) newMachine() *machine {
	m := &machine{Machine: lua.New(), runner: r}
	m.LimitAdvice, m.Caught = limitAdvice, textOfErrorReply
	m.refuseUnknownNames(m.Globals)
	stdlib.Install(m.Machine)
	codecs.Install(m.Machine)
	m.Interrupt = func(elapsed time.Duration) {
		if m.loading == nil {
			r.interrupt(m, elapsed)
		} else if m.loading.timeLimit > 0 && elapsed > m.loading.timeLimit {
			m.Abort(lua.String("FUNCTION LOAD timeout"))
		}
	}
	m.redis = m.AddLibrary("redis", map[string]lua.Native{
		"call":          func(c lua.Call) int { return r.command(c, true) },
		"pcall":         func(c lua.Call) int { return r.command(c, false) },
		"acl_check_cmd": r.checkPermission,
		"setresp":       r.setProtocol,
		"set_repl":      r.setTargets,
		"sha1hex":       hashText,
		"error_reply":   makeErrorReply,
		"status_reply":  makeStatusReply,
	})
	m.Define(m.Globals, "server", m.redis.Value())
	m.AddLibrary("os", map[string]lua.Native{
		"clock": func(c lua.Call) int { return c.Return(lua.Number(r.engine.Elapsed().Seconds())) },
	})
	m.addCommon(m.redis)
	m.addNumbers(m.redis, map[string]int{
		"REPL_NONE": 0, "REPL_AOF": replicateToAOF, "REPL_SLAVE": replicateToReplicas, "REPL_REPLICA": replicateToReplicas, "REPL_ALL": replicateToAll,
	})
	return m
}

// textOfErrorReply is for pcall: scripts from before Redis 7 expect the text of an error reply, not its table.
func textOfErrorReply(failure lua.Value) lua.Value {
	if failure.Table() != nil && failure.Table().Get(errField).IsText() {
		return failure.Table().Get(errField)
	}
	return failure
}

func (m *machine) refuseUnknownNames(table *lua.Table) {
	meta := m.NewTable(0, 1)
	m.DefineAll(meta, map[string]lua.Native{"__index": func(c lua.Call) int {
		name, ok := c.Get(2).ToText()
		if !ok {
			c.Fail("Second argument to luaProtectedTableError must be a string or number")
		}
		return c.Fail("Script attempted to access nonexistent global variable '%s'", name)
	}})
	table.SetMetatable(meta)
}

// freeze makes a table read-only, with all that it leads to.
func freeze(table *lua.Table) {
	if table == nil || table.IsFrozen() {
		return
	}
	table.Freeze()
	freeze(table.Metatable())
	for _, value := range table.Pairs() {
		freeze(value.Table())
	}
}

// newScriptMachine makes the machine for EVAL. A script can keep nothing, so its memory is recycled.
func (r *runner) newScriptMachine() *machine {
	m := r.newMachine()
	m.DefineAll(m.redis, map[string]lua.Native{
		"replicate_commands": func(c lua.Call) int { return c.Return(lua.True) },
		"breakpoint":         r.requestBreak,
		"debug":              r.debugPrint,
	})
	m.Define(m.Globals, keysName.Text(), lua.False)
	m.Define(m.Globals, argumentsName.Text(), lua.False)
	freeze(m.Globals)
	freeze(m.StringMetatable)
	m.Recycle()
	return m
}

func (r *runner) newFunctionMachine() *machine {
	m := r.newMachine()
	redis := m.NewTable(0, 0)
	m.addCommon(redis)
	m.DefineAll(redis, map[string]lua.Native{"register_function": m.register})
	m.loadGlobals = m.NewTable(0, 2)
	m.Define(m.loadGlobals, "redis", redis.Value())
	m.Define(m.loadGlobals, "server", redis.Value())
	m.refuseUnknownNames(redis)
	m.refuseUnknownNames(m.loadGlobals)
	freeze(m.Globals)
	freeze(m.StringMetatable)
	freeze(m.loadGlobals)
	return m
}

// addCommon adds what the redis library offers while loading too.
func (m *machine) addCommon(redis *lua.Table) {
	version, number := m.runner.engine.Settings.Process.RedisVersion, 0
	for part := range strings.SplitSeq(version, ".") {
		n, _ := resp.ParseInt(part)
		number = number<<8 | int(n)
	}
	m.DefineAll(redis, map[string]lua.Native{"log": m.runner.log})
	m.Define(redis, "REDIS_VERSION", lua.String(version))
	m.Define(redis, "SERVER_NAME", lua.String("understudy"))
	m.addNumbers(redis, map[string]int{"LOG_DEBUG": 0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3, "REDIS_VERSION_NUM": number})
}

func (m *machine) addNumbers(table *lua.Table, numbers map[string]int) {
	for _, name := range slices.Sorted(maps.Keys(numbers)) {
		m.Define(table, name, lua.Int(numbers[name]))
	}
}

var keysName, argumentsName = lua.Name("KEYS"), lua.Name("ARGV")

// start calls a program, and leaves its result on the stack, where its memory is counted.
func (m *machine) start(p *program, keyTexts, argumentTexts [][]byte) (result lua.Value) {
	m.Hold()
	keys, arguments := m.list(keyTexts), m.list(argumentTexts)
	m.Release()
	if p.library != nil {
		result = m.Call(p.function.Value(), keys, arguments)
	} else {
		m.Set(m.Globals, keysName, keys)
		m.Set(m.Globals, argumentsName, arguments)
		result = m.Call(m.Instantiate(p.chunk).Value())
	}
	m.Push(result)
	return result
}

// finish ends a run. None of its values may be used after it.
func (m *machine) finish(p *program) {
	if p.library == nil {
		m.Set(m.Globals, keysName, lua.False)
		m.Set(m.Globals, argumentsName, lua.False)
	}
	m.EndRun()
}

func (m *machine) list(texts [][]byte) lua.Value {
	table := m.NewTable(len(texts), 0)
	for i, text := range texts {
		m.SetElement(table, i+1, m.NewStringOf(text))
	}
	return table.Value()
}

// refuse raises an error reply with the code ERR.
func refuse(c lua.Call, text string) int {
	c.M.Throw(errorTable(c.M, "ERR "+text))
	return 0
}
