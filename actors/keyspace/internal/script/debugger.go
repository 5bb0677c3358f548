package script

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

const (
	maxBreakpoints    = 64
	maxDebugLines     = 10000
	defaultShownBytes = 256
)

// debugger is a session of redis-cli --ldb-sync-mode. The client's commands go to it while the
// script is stopped, and each is answered with an array of lines.
type debugger struct {
	call        *engine.Call
	machine     *machine
	source      []string
	output      []string
	breakpoints []int
	stepping    bool
	// requested is set by redis.breakpoint.
	requested bool
	detached  bool
	maxLength int
	at        lua.Stop
}

func (s *cache) debugMode(c *engine.Call) error {
	switch mode := c.Args[2]; {
	case c.Client.InMulti():
		return redis.Errorf("SCRIPT DEBUG must be called outside a pipeline")
	case redis.Is(mode, "yes"):
		return redis.Errorf("SCRIPT DEBUG YES is not supported, since it needs fork: use SCRIPT DEBUG SYNC (redis-cli --ldb-sync-mode), which keeps the script's writes")
	case !redis.Is(mode, "no") && !redis.Is(mode, "sync"):
		return redis.Errorf("Use SCRIPT DEBUG YES/SYNC/NO")
	}
	*s.debugging.Of(c.Client) = redis.Is(c.Args[2], "sync")
	c.OK()
	return nil
}

func (s *cache) isDebugging(c *engine.Call) bool {
	wanted := s.debugging.Peek(c.Client)
	return wanted != nil && *wanted && c.Caller == nil
}

// debug runs a script under the debugger, and then closes the connection.
func (s *cache) debug(c *engine.Call, cached *program, keyCount int, readOnly bool) (err error) {
	source, traced := string(c.Args[1]), *cached
	_, code, _ := parseShebang(source)
	traced.chunk, err = s.machine.CompileTraced("user_script", code)
	if err != nil {
		return redis.Errorf("Error compiling script for the debugger: %s", err)
	}
	d := &debugger{call: c, machine: s.machine, stepping: true, maxLength: defaultShownBytes,
		source: strings.Split(strings.TrimRight(source, "\r\n"), "\n")}
	s.runner.debugger, s.machine.Tracer = d, d.reach
	err = s.runner.run(c, &traced, keyCount, readOnly)
	s.runner.debugger, s.machine.Tracer = nil, nil

	// The last lines go ahead of the script's own reply.
	reply := slices.Clone(c.Buf[s.runner.replyStart:])
	c.Buf = c.Buf[:s.runner.replyStart]
	d.output = append(d.output, "<endsession>")
	d.flush()
	c.Raw(reply)
	c.Engine().CloseAfterReply(c.Client)
	return err
}

func (d *debugger) say(format string, args ...any) {
	if len(d.output) < maxDebugLines {
		d.output = append(d.output, fmt.Sprintf(format, args...))
	}
}

func (d *debugger) sayTrimmed(text string) {
	if d.maxLength > 0 && len(text) > d.maxLength {
		text = text[:d.maxLength] + " ..."
	}
	d.say("%s", text)
}

func (d *debugger) flush() {
	d.call.Array(len(d.output))
	for _, line := range d.output {
		d.call.Status(line)
	}
	d.output = nil
}

func (d *debugger) reach(at lua.Stop) {
	reason := "step over"
	switch {
	case d.detached:
		return
	case d.requested:
		reason = "redis.breakpoint() called"
	case slices.Contains(d.breakpoints, at.Line):
		reason = "break point"
	case !d.stepping:
		return
	}
	d.at, d.requested, d.stepping = at, false, true
	d.say("* Stopped at %d, stop reason = %s", at.Line, reason)
	d.sayLine(at.Line)
	for goOn := false; !goOn; {
		d.flush()
		d.machine.InHost = true
		command := d.call.Converse()
		d.machine.InHost = false
		d.machine.runner.replyStart = d.call.Mark()
		if command == nil {
			d.detached, d.stepping = true, false
			return
		}
		words := make([]string, len(command))
		for i, word := range command {
			words[i] = string(word)
		}
		goOn = d.obey(strings.ToLower(words[0]), words[1:])
	}
}

var debuggerHelp = []string{
	"Lua debugger commands:",
	"[s]tep, [n]ext       Run one statement.",
	"[c]ontinue           Run to the next breakpoint, or to the end.",
	"[l]ist [line [span]] Show the source around a line.",
	"[w]hole              Show all of the source.",
	"[p]rint [name]       Show the local variables, or one variable.",
	"[b]reak [line ...]   Show or add breakpoints. -line removes one, and 0 all.",
	"[t]race              Show the calls under way.",
	"[e]val code          Run Lua code, which sees only the globals.",
	"[r]edis command      Run a command.",
	"[m]axlen [length]    Show or set where values are cut off. 0 is never.",
	"[a]bort              Stop the script. Its writes so far stay.",
	"A script may call redis.debug(...) and redis.breakpoint().",
}

// obey carries out a command, and reports whether the script is to go on.
func (d *debugger) obey(name string, args []string) bool {
	is := func(full string) bool { return name == full || name == full[:1] }
	number := func(index, otherwise int) int {
		if index < len(args) {
			otherwise, _ = strconv.Atoi(args[index])
		}
		return otherwise
	}
	switch {
	case is("step") || is("next") || is("continue"):
		d.stepping = !is("continue")
		return true
	case is("abort"):
		d.machine.Abort(lua.String("script aborted for user request"))
	case is("help"):
		d.output = append(d.output, debuggerHelp...)
	case is("list"):
		line, span := cmp.Or(number(0, 0), d.at.Line), number(1, 5)
		d.list(line-span, line+span)
	case is("whole"):
		d.list(1, len(d.source))
	case is("print"):
		d.print(args)
	case is("break"):
		d.changeBreakpoints(args)
	case is("trace"):
		for _, line := range d.machine.Callers() {
			d.sayLine(line)
		}
	case is("maxlen"):
		d.maxLength = max(0, number(0, d.maxLength))
		d.say("<value> values are cut off after %d bytes (0 is never).", d.maxLength)
	case is("eval") && len(args) > 0:
		d.evaluate(strings.Join(args, " "))
	case is("redis") && len(args) > 0:
		values := make([]lua.Value, len(args))
		for i, arg := range args {
			values[i] = lua.String(arg)
		}
		d.machine.Try(d.machine.redis.Field("pcall"), values...)
	default:
		d.say("<error> Unknown Redis Lua debugger command or wrong number of arguments.")
	}
	return false
}

func (d *debugger) changeBreakpoints(args []string) {
	for _, arg := range args {
		switch line, err := strconv.Atoi(arg); {
		case err != nil || line > len(d.source):
			d.say("<error> No such line: %s", arg)
		case line <= 0:
			d.breakpoints = slices.DeleteFunc(d.breakpoints, func(set int) bool { return line == 0 || set == -line })
		case len(d.breakpoints) == maxBreakpoints:
			d.say("<error> There are %d breakpoints already.", maxBreakpoints)
		case !slices.Contains(d.breakpoints, line):
			d.breakpoints = append(d.breakpoints, line)
		}
	}
	d.say("%d breakpoints set:", len(d.breakpoints))
	for _, line := range d.breakpoints {
		d.sayLine(line)
	}
}

func (d *debugger) evaluate(code string) {
	fn, err := d.machine.Load("ldb_eval", "return "+code)
	if err != nil {
		fn, err = d.machine.Load("ldb_eval", code)
	}
	if err != nil {
		d.say("<error> %s", err)
	} else {
		result, ok := d.machine.Try(fn.Value())
		if ok {
			d.sayTrimmed("<retval> " + show(result))
		} else {
			d.say("<error> %s", errorText(result))
		}
	}
}
