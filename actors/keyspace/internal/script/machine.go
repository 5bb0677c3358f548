package script

import (
	"log/slog"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/codecs"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/version"
)

// machine is an interpreter with the redis library.
type machine struct {
	*sandbox.Machine
	runner *runner
	redis  *lua.LTable
	// nothing stands for KEYS and ARGV between runs.
	nothing lua.LValue
	recent  [256]lua.LValue
	// A library's own code sees only loadGlobals, and registers its functions in loading.
	loadGlobals *lua.LTable
	loading     *library
}

// The values of redis.set_repl.
const (
	replicateToAOF = 1 << iota
	replicateToReplicas
	replicateToAll = replicateToAOF | replicateToReplicas
)

func (r *runner) newMachine() *machine {
	m := &machine{Machine: sandbox.New(), runner: r, nothing: lua.LFalse}
	codecs.Install(m.Machine)
	m.Interrupt = func(elapsed time.Duration) {
		if m.loading == nil {
			r.interrupt(m, elapsed)
		} else if m.loading.timeLimit > 0 && elapsed > m.loading.timeLimit {
			sandbox.Abort(lua.LString("FUNCTION LOAD timeout"))
		}
	}
	m.redis = m.AddLibrary("redis", map[string]sandbox.Function{
		"call":          func(c sandbox.Call) int { return r.command(c, true) },
		"pcall":         func(c sandbox.Call) int { return r.command(c, false) },
		"acl_check_cmd": r.checkPermission,
		"setresp":       r.setProtocol,
		"set_repl":      r.setTargets,
		"sha1hex":       hashText,
		"error_reply":   makeErrorReply,
		"status_reply":  makeStatusReply,
	})
	m.addCommon(m.redis)
	addNumbers(m.redis, map[string]int{
		"REPL_NONE": 0, "REPL_AOF": replicateToAOF, "REPL_SLAVE": replicateToReplicas, "REPL_REPLICA": replicateToReplicas, "REPL_ALL": replicateToAll,
	})
	return m
}

func (r *runner) newScriptMachine() *machine {
	m := r.newMachine()
	m.Define(m.redis, map[string]sandbox.Function{
		"replicate_commands": func(c sandbox.Call) int { return c.Return(lua.LTrue) },
		"breakpoint":         r.requestBreak,
		"debug":              r.debugPrint,
	})
	return m
}

func (r *runner) newFunctionMachine() *machine {
	m := r.newMachine()
	redis := m.NewGlobals()
	m.addCommon(redis)
	m.Define(redis, map[string]sandbox.Function{"register_function": m.register})
	m.loadGlobals = m.NewGlobals()
	m.loadGlobals.RawSetString("redis", m.ReadOnly(redis))
	return m
}

// addCommon adds what the redis library offers while loading too.
func (m *machine) addCommon(redis *lua.LTable) {
	number := 0
	for part := range strings.SplitSeq(version.Redis, ".") {
		n, _ := resp.ParseInt(part)
		number = number<<8 | int(n)
	}
	m.Define(redis, map[string]sandbox.Function{"log": m.runner.log})
	redis.RawSetString("REDIS_VERSION", lua.LString(version.Redis))
	addNumbers(redis, map[string]int{"LOG_DEBUG": 0, "LOG_VERBOSE": 1, "LOG_NOTICE": 2, "LOG_WARNING": 3, "REDIS_VERSION_NUM": number})
}

func addNumbers(table *lua.LTable, numbers map[string]int) {
	for name, n := range numbers {
		table.RawSetString(name, lua.LNumber(n))
	}
}

func (m *machine) setArguments(keys, args lua.LValue) {
	m.Standard().RawSetString("KEYS", keys)
	m.Standard().RawSetString("ARGV", args)
}

func (m *machine) list(texts [][]byte) *lua.LTable {
	table := m.NewTable(len(texts), 0)
	for i, text := range texts {
		table.RawSetInt(i+1, m.argument(text))
	}
	return table
}

// argument makes a value of a text. Short ones, such as a limit, tend to come again in the next call.
func (m *machine) argument(text []byte) lua.LValue {
	const short = 8
	if len(text) > short {
		return lua.LString(text)
	}
	var hash uint8
	for _, b := range text {
		hash = hash*31 + b
	}
	if known, ok := m.recent[hash].(lua.LString); !ok || string(known) != string(text) {
		m.recent[hash] = lua.LString(text)
	}
	return m.recent[hash]
}

func wrapped(m *sandbox.Machine, field string, value lua.LValue) *lua.LTable {
	table := m.NewTable(0, 1)
	table.RawSetString(field, value)
	return table
}

// refuse raises an error reply with the code ERR.
func refuse(c sandbox.Call, text string) int {
	sandbox.Throw(wrapped(c.M, "err", lua.LString("ERR "+text)))
	return 0
}

func hashText(c sandbox.Call) int {
	if c.GetTop() != 1 {
		refuse(c, "wrong number of arguments")
	}
	text, _ := sandbox.ToString(c.Get(1))
	c.M.Reserve(len(text))
	return c.ReturnString(sha1Hex([]byte(text)))
}

const badReplyArguments = lua.LString("ERR wrong number or type of arguments")

func makeErrorReply(c sandbox.Call) int {
	if c.GetTop() != 1 || c.Get(1).Type() != lua.LTString {
		return c.Return(wrapped(c.M, "err", badReplyArguments))
	}
	text := strings.TrimPrefix(beforeZero(c.Text(1)), "-")
	code, message, hasCode := strings.Cut(text, " ")
	if !hasCode {
		code, message = "ERR", text
	}
	return c.Return(wrapped(c.M, "err", lua.LString(code+" "+strings.Trim(message, "\r\n"))))
}

func makeStatusReply(c sandbox.Call) int {
	if c.GetTop() != 1 || c.Get(1).Type() != lua.LTString {
		return c.Return(wrapped(c.M, "err", badReplyArguments))
	}
	return c.Return(wrapped(c.M, "ok", c.Get(1)))
}

func (r *runner) setProtocol(c sandbox.Call) int {
	if c.GetTop() != 1 {
		refuse(c, "redis.setresp() requires one argument.")
	}
	protocol, _ := sandbox.ToNumber(c.Get(1))
	if int(protocol) != 2 && int(protocol) != 3 {
		refuse(c, "RESP version must be 2 or 3.")
	}
	r.client.Out.RESP3 = int(protocol) == 3
	return 0
}

func (r *runner) setTargets(c sandbox.Call) int {
	if c.GetTop() != 1 {
		refuse(c, "redis.set_repl() requires one argument.")
	}
	n, _ := sandbox.ToNumber(c.Get(1))
	wanted := sandbox.Truncate(n)
	if wanted&^replicateToAll != 0 {
		refuse(c, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	r.active.targets = r.active.call.Targets
	if wanted&replicateToAOF == 0 {
		r.active.targets &^= engine.ToLog
	}
	if wanted&replicateToReplicas == 0 {
		r.active.targets &^= engine.ToStream
	}
	return 0
}

var logLevels = []slog.Level{slog.LevelDebug, tree.LevelVerbose, slog.LevelInfo, slog.LevelWarn}

func (r *runner) log(c sandbox.Call) int {
	level, ok := sandbox.ToNumber(c.Get(1))
	switch {
	case c.GetTop() < 2:
		refuse(c, "redis.log() requires two arguments or more.")
	case !ok:
		refuse(c, "First argument must be a number (log level).")
	case sandbox.Truncate(level) < 0 || sandbox.Truncate(level) >= int64(len(logLevels)):
		refuse(c, "Invalid debug level.")
	}
	const longestLine = 1024
	var words []string
	for i := 2; i <= c.GetTop(); i++ {
		if word, ok := sandbox.ToString(c.Get(i)); ok {
			words = append(words, word[:min(len(word), longestLine)])
		}
	}
	line := strings.Join(words, " ")
	r.engine.Log.Log(c.Context(), logLevels[int(level)], oneLine(line[:min(len(line), longestLine)]))
	return 0
}
