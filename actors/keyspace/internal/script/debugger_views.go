package script

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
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
	} else {
		i := slices.Index(d.at.Names, names[0])
		if i >= 0 {
			d.sayTrimmed("<value> " + show(d.at.Values[i]))
		} else if names[0] == "KEYS" || names[0] == "ARGV" {
			d.sayTrimmed("<value> " + show(d.machine.Globals.Field(names[0])))
		} else {
			d.say("No such variable.")
		}
	}
}

// sayCommand shows a command that the script ran while being stepped through.
func (d *debugger) sayCommand(args [][]byte, reply lua.Value) {
	if d != nil && d.stepping {
		d.sayTrimmed("<redis> " + string(bytes.Join(args, []byte(" "))))
		d.sayTrimmed("<reply> " + show(reply))
	}
}

// debugPrint is redis.debug.
func (r *runner) debugPrint(c lua.Call) int {
	if r.debugger != nil {
		values := make([]string, len(c.Args))
		for i := range values {
			values[i] = show(c.Get(i + 1))
		}
		r.debugger.sayTrimmed("<debug> " + strings.Join(values, ", "))
	}
	return 0
}

// requestBreak is redis.breakpoint.
func (r *runner) requestBreak(c lua.Call) int {
	if r.debugger != nil {
		r.debugger.requested = true
	}
	return c.Return(lua.Bool(r.debugger != nil))
}

const maxShownBytes = 16 << 10

func show(value lua.Value) string { return string(appendShown(nil, value)) }

// appendShown ends even for a table that holds itself, since every level adds to the text.
func appendShown(text []byte, value lua.Value) []byte {
	switch value.Kind() {
	case lua.KindString:
		return strconv.AppendQuote(text, value.Text()[:min(len(value.Text()), maxShownBytes)])
	case lua.KindTable:
		text = append(text, '{')
		position := 0
		for key, element := range value.Table().Pairs() {
			if len(text) > maxShownBytes {
				break
			}
			position++
			if position > 1 {
				text = append(text, "; "...)
			}
			if !key.Equals(lua.Int(position)) {
				text = append(appendShown(append(text, '['), key), "]="...)
			}
			text = appendShown(text, element)
		}
		return append(text, '}')
	}
	return append(text, value.String()...)
}
