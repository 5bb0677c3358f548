package lua

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// Function is a closure of Lua code, or a function written in Go.
type Function struct {
	proto    *prototype
	upvalues []Value
	env      *Table

	native Native
	// nativeBytes is what the Go closure holds besides the upvalues.
	nativeBytes int
	intrinsic   Intrinsic
	mark        uint32
}

// Native is a Lua function written in Go. It returns how many results it has pushed.
type Native func(Call) int

// Intrinsic is a library function that the machine has a hand in.
type Intrinsic uint8

// For the first three, the Go function only checks the arguments, and the machine does the rest.
// The last two are whole in Go, but a loop does their work without calling them.
const (
	ProtectedCall Intrinsic = iota + 1 // pcall
	HandledCall                        // xpcall
	Yield                              // coroutine.yield
	NextPair                           // next
	NextElement                        // the iterator of ipairs
	plainProtectedCall
)

// MaxResults is how many values a Native may return.
const MaxResults = 8000

// Instantiate returns a function that runs a chunk.
func (m *Machine) Instantiate(chunk *Chunk) *Function { return m.newClosure(chunk.main, m.Globals) }

func (m *Machine) newClosure(p *prototype, env *Table) *Function {
	m.Reserve(functionBytes + len(p.captures)*valueBytes)
	f := m.arena.functions.one()
	f.proto, f.env = p, env
	if len(p.captures) > 0 {
		f.upvalues = m.arena.values.take(len(p.captures))
	}
	return f
}

// NewNative returns a function that holds some bytes of its own, and some values, for the census to find.
func (m *Machine) NewNative(native Native, bytes int, held ...Value) Value {
	m.Reserve(functionBytes + bytes + len(held)*valueBytes)
	return (&Function{native: native, nativeBytes: bytes, upvalues: held}).Value()
}

// NewIntrinsic returns a function that the machine knows.
func (m *Machine) NewIntrinsic(which Intrinsic, native Native) Value {
	value := m.NewNative(native, 0)
	value.Function().intrinsic = which
	return value
}

// Intern returns a string that compiled code will share. The name must be a constant of the program.
func (m *Machine) Intern(name string) Value {
	shared, known := m.libraryNames[name]
	if !known {
		shared = Name(name)
		m.libraryNames[name] = shared
	}
	return shared
}

// Define adds a field to a library, and interns its name.
func (m *Machine) Define(library *Table, name string, value Value) {
	m.Set(library, m.Intern(name), value)
}

// DefineAll adds functions to a library.
func (m *Machine) DefineAll(library *Table, functions map[string]Native) {
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		m.Define(library, name, m.NewNative(functions[name], 0))
	}
}

// AddLibrary adds a global table of functions.
func (m *Machine) AddLibrary(name string, functions map[string]Native) *Table {
	library := m.NewTable(0, len(functions))
	m.DefineAll(library, functions)
	m.Define(m.Globals, name, library.Value())
	return library
}

// IsNative reports whether the function is written in Go.
func (f *Function) IsNative() bool { return f.proto == nil }

// Environment returns the globals of a Lua function.
func (f *Function) Environment() *Table { return f.env }

// SetEnvironment replaces the globals of a Lua function.
func (f *Function) SetEnvironment(env *Table) { f.env = env }

// Call gives a Native its arguments. Its methods count them from one.
type Call struct {
	M    *Machine
	Args []Value
}

// Return pushes one result.
func (c Call) Return(result Value) int {
	c.M.Push(result)
	return 1
}

// ReturnAll pushes results.
func (c Call) ReturnAll(results ...Value) int {
	c.M.pushAll(c.M.thread, results)
	return len(results)
}

// ReturnNumber pushes one number.
func (c Call) ReturnNumber(n float64) int { return c.Return(Number(n)) }

// ReturnString pushes a copy of some text.
func (c Call) ReturnString(text string) int { return c.Return(c.M.NewString(text)) }

// ResultsUnused reports whether the caller is sure to drop the results.
func (c Call) ResultsUnused() bool { return c.M.thread.frame().wanted == 0 }

// Fail raises an error that starts with the caller's position. It never returns.
func (c Call) Fail(format string, args ...any) int {
	c.M.ThrowAt(1, fmt.Sprintf(format, args...))
	return 0
}

// calledAs returns the name by which the caller knows the running function.
func (c Call) calledAs() origin {
	caller, _ := c.M.thread.frameAt(1)
	if caller == nil || caller.function.proto == nil {
		return origin{name: "?"}
	}
	p := caller.function.proto
	in := p.code[caller.pc-1]
	from := p.originOf(caller.pc-1, int(in.a))
	switch {
	case in.op == opIterate:
		return origin{name: "(for generator)"}
	case in.op != opCall && in.op != opTailCall || from.kind == unnamed:
		return origin{name: "?"}
	}
	return from
}

// BadArgument raises Lua's error for an argument.
func (c Call) BadArgument(index int, problem string) int {
	callee := c.calledAs()
	if callee.kind == fromMethod {
		index--
		if index == 0 {
			return c.Fail("calling '%s' on bad self (%s)", callee.name, problem)
		}
	}
	return c.Fail("bad argument #%d to '%s' (%s)", index, callee.name, problem)
}

// WrongType is BadArgument for a type.
func (c Call) WrongType(index int, wanted Kind) int {
	got := "no value"
	if index <= len(c.Args) {
		got = c.Get(index).Kind().String()
	}
	return c.BadArgument(index, wanted.String()+" expected, got "+got)
}

// Get returns an argument, or nil if there are fewer.
func (c Call) Get(index int) Value {
	if uint(index-1) < uint(len(c.Args)) {
		return c.Args[index-1]
	}
	return Nil
}

// Any returns an argument that must be present.
func (c Call) Any(index int) Value {
	if index > len(c.Args) {
		c.BadArgument(index, "value expected")
	}
	return c.Args[index-1]
}

// Text returns a string argument, or a number as a string.
func (c Call) Text(index int) string {
	value := c.Get(index)
	if value.IsNumber() {
		return c.M.Format(value.Float()).Text()
	}
	if !value.IsString() {
		c.WrongType(index, KindString)
	}
	return value.Text()
}

// TextOr is Text for an optional argument.
func (c Call) TextOr(index int, otherwise string) string {
	if c.Get(index).IsNil() {
		return otherwise
	}
	return c.Text(index)
}

// Number returns a number argument, or a numeric string's value.
func (c Call) Number(index int) float64 {
	value := c.Get(index)
	if value.IsNumber() {
		return value.Float()
	}
	n, ok := c.M.ToNumber(value)
	if !ok {
		c.WrongType(index, KindNumber)
	}
	return n
}

// Int returns a number argument without its fraction, clamped so that sums of two cannot overflow.
func (c Call) Int(index int) int {
	const bound = math.MaxInt / 4
	return int(max(-bound, min(bound, Truncate(c.Number(index)))))
}

// IntOr is Int for an optional argument.
func (c Call) IntOr(index, otherwise int) int {
	if c.Get(index).IsNil() {
		return otherwise
	}
	return c.Int(index)
}

// Table returns a table argument.
func (c Call) Table(index int) *Table {
	table := c.Get(index).Table()
	if table == nil {
		c.WrongType(index, KindTable)
	}
	return table
}

// Function returns a function argument.
func (c Call) Function(index int) *Function {
	function := c.Get(index).Function()
	if function == nil {
		c.WrongType(index, KindFunction)
	}
	return function
}
