package lua

import "slices"

const maxTracedVariables = 40

// stop is the start of a statement, and the variables that can be seen there.
type stop struct {
	line      int
	variables []visibleVariable
}

type visibleVariable struct {
	name  string
	place capture
}

// Stop describes the statement that a traced function is about to run.
type Stop struct {
	Line int
	// Names and Values are the innermost variables in scope, outermost first.
	Names  []string
	Values []Value
}

// CompileTraced is Compile for code that calls the machine's Tracer before each statement.
func (m *Machine) CompileTraced(name, source string) (*Chunk, error) {
	return m.compile(name, source, true)
}

// emitStop makes the function capture the outer variables that it shows. One that may change and
// has no cell is left out, since a copy of it could be out of date.
func (c *compiler) emitStop() {
	var seen []visibleVariable
	for owner := c; owner != nil; owner = owner.outer {
		for _, v := range slices.Backward(owner.locals) {
			shadowed := slices.ContainsFunc(seen, func(other visibleVariable) bool { return other.name == v.name })
			switch {
			case shadowed || len(seen) == maxTracedVariables:
			case owner == c:
				seen = append(seen, visibleVariable{v.name, capture{inRegister: true, index: uint8(v.register)}})
			case v.captured || !v.assigned:
				seen = append(seen, visibleVariable{v.name, capture{index: uint8(c.upvalue(v))}})
			}
		}
	}
	slices.Reverse(seen)
	c.stops = append(c.stops, stop{c.line, seen})
	c.emit(opTrace, 0, 0, 0, len(c.stops)-1)
}

func (m *Machine) trace(f *frame, at *stop) {
	if m.Tracer == nil {
		return
	}
	report := Stop{Line: at.line}
	for _, v := range at.variables {
		value := m.thread.captured(f, v.place)
		if value.cell() != nil {
			value = *value.cell()
		}
		report.Names, report.Values = append(report.Names, v.name), append(report.Values, value)
	}
	m.thread.top = f.end()
	m.Tracer(report)
}

// Callers returns the line of each Lua function on the running thread's stack, innermost first.
func (m *Machine) Callers() (lines []int) {
	const shown = 100
	for _, f := range slices.Backward(m.thread.frames) {
		if f.function.proto != nil && len(lines) < shown {
			lines = append(lines, f.line())
		}
	}
	return lines
}
