package script

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
)

func (d *debugger) sayLine(line int) {
	marks := []byte("   ")
	if line == d.at.Line {
		copy(marks, "->")
	}
	if slices.Contains(d.breakpoints, line) {
		marks[2] = '#'
	}
	if line >= 1 && line <= len(d.source) {
		d.say("%s%-3d %s", marks, line, d.source[line-1])
	}
}

func (d *debugger) list(first, last int) {
	for line := max(1, first); line <= min(last, len(d.source)); line++ {
		d.sayLine(line)
	}
}

func (d *debugger) print(names []string) {
	if len(names) == 0 {
		for i, name := range d.at.Names {
			d.sayTrimmed("<value> " + name + " = " + show(d.at.Values[i]))
		}
		if len(d.at.Names) == 0 {
			d.say("No local variables in the current context.")
		}
	} else if i := slices.Index(d.at.Names, names[0]); i >= 0 {
		d.sayTrimmed("<value> " + show(d.at.Values[i]))
	} else if names[0] == "KEYS" || names[0] == "ARGV" {
		d.sayTrimmed("<value> " + show(d.machine.Standard().RawGetString(names[0])))
	} else {
		d.say("No such variable.")
	}
}

// sayCommand shows a command that the script ran while being stepped through.
func (d *debugger) sayCommand(args [][]byte, reply lua.LValue) {
	if d != nil && d.stepping {
		d.sayTrimmed("<redis> " + string(bytes.Join(args, []byte(" "))))
		d.sayTrimmed("<reply> " + show(reply))
	}
}

// debugPrint is redis.debug.
func (r *runner) debugPrint(c sandbox.Call) int {
	if r.debugger != nil {
		values := make([]string, c.GetTop())
		for i := range values {
			values[i] = show(c.Get(i + 1))
		}
		r.debugger.sayTrimmed("<debug> " + strings.Join(values, ", "))
	}
	return 0
}

// requestBreak is redis.breakpoint.
func (r *runner) requestBreak(c sandbox.Call) int {
	if r.debugger != nil {
		r.debugger.requested = true
	}
	return c.Return(lua.LBool(r.debugger != nil))
}

const maxShownBytes = 16 << 10

func show(value lua.LValue) string { return string(appendShown(nil, value)) }

// appendShown ends even for a table that holds itself, since every level adds to the text.
func appendShown(text []byte, value lua.LValue) []byte {
	switch v := value.(type) {
	case lua.LString:
		return strconv.AppendQuote(text, string(v[:min(len(v), maxShownBytes)]))
	case *lua.LTable:
		text = append(text, '{')
		position := 0
		for key, element := range sandbox.Pairs(v) {
			if len(text) > maxShownBytes {
				break
			}
			if position++; position > 1 {
				text = append(text, "; "...)
			}
			if key != lua.LNumber(position) {
				text = append(appendShown(append(text, '['), key), "]="...)
			}
			text = appendShown(text, element)
		}
		return append(text, '}')
	}
	return append(text, sandbox.Describe(value)...)
}
