package sandbox

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// position is a place in a script. For an operation that can fail, it also names the operands,
// such as "local 'x'", since gopher-lua's errors do not.
type position struct {
	source   string
	line     int
	operands []string
	// statement marks a call whose results are dropped.
	statement bool
}

// sites holds a chunk's positions with operands. An instruction refers to one by a negative line
// number, and every function of the chunk carries the list as its last constant.
type sites struct{ positions []position }

func (*sites) String() string       { return "sites" }
func (*sites) Type() lua.LValueType { return lua.LTUserData }

// Line -1 is what gopher-lua reports for a Go function.
const firstSite = -2

func (s *sites) add(line int, operands []string) int {
	s.positions = append(s.positions, position{line: line, operands: operands})
	return firstSite - (len(s.positions) - 1)
}

func (s *sites) at(line int) position {
	if line > firstSite {
		return position{line: line}
	}
	return s.positions[firstSite-line]
}

// positionAt returns where a frame is, counted from the innermost. A Go function is nowhere.
func positionAt(thread *lua.LState, level int) position {
	frame, ok := thread.GetStack(level)
	if !ok {
		return position{}
	}
	value, _ := thread.GetInfo("fl", frame, lua.LNil)
	fn, ok := value.(*lua.LFunction)
	if !ok || fn.IsG {
		return position{}
	}
	at := fn.Proto.Constants[len(fn.Proto.Constants)-1].(*sites).at(frame.CurrentLine)
	at.source = fn.Proto.SourceName
	return at
}

func innermost(thread *lua.LState) position {
	const goFramesToSkip = 4
	for level := range goFramesToSkip {
		if at := positionAt(thread, level); at.source != "" {
			return at
		}
	}
	return position{}
}

func (p position) prefix() string {
	if p.source == "" {
		return ""
	}
	return fmt.Sprintf("%s:%d: ", p.source, p.line)
}

// misuse words an operation on the wrong type as Lua does.
func (p position) misuse(action string, operand int, kind string) lua.LString {
	subject := "a " + kind + " value"
	if operand < len(p.operands) && p.operands[operand] != "" {
		subject = p.operands[operand] + " (" + subject + ")"
	}
	return lua.LString(p.prefix() + "attempt to " + action + " " + subject)
}

// raiseFromVM replaces gopher-lua's own errors with Lua's.
func raiseFromVM(thread *lua.LState) {
	at, message := positionAt(thread, 0), thread.Get(-1).String()
	after := func(marker string) (rest string, found bool) {
		_, rest, found = strings.Cut(message, marker)
		return rest, found
	}
	if rest, found := after("attempt to index a non-table object("); found {
		kind, _, _ := strings.Cut(rest, ")")
		// In a method call the receiver comes after the method.
		Throw(at.misuse("index", max(0, len(at.operands)-1), kind))
	}
	if rest, found := after(" operation between "); found {
		left, right, _ := strings.Cut(rest, " and ")
		if left == "number" {
			Throw(at.misuse("perform arithmetic on", 1, right))
		}
		Throw(at.misuse("perform arithmetic on", 0, left))
	}
	if rest, found := after("attempt to compare "); found {
		if left, right, _ := strings.Cut(rest, " with "); left == right {
			rest = "two " + left + " values"
		}
		Throw(lua.LString(at.prefix() + "attempt to compare " + rest))
	}
	if end := strings.LastIndex(message, ": "); end >= 0 {
		message = message[end+2:]
	}
	// Other types than tables and userdata have metamethods that raise the first two.
	switch message = strings.TrimSpace(message); message {
	case "attempt to call a non-function object":
		Throw(at.misuse("call", 0, "table"))
	case "__unm undefined":
		Throw(at.misuse("perform arithmetic on", 0, "table"))
	case "registry overflow":
		message = "stack overflow"
	}
	Throw(lua.LString(at.prefix() + message))
}
