package lua

// The compiler walks the syntax tree once, with a compiler for each function, in time linear in
// the source. Registers are given out like a stack: variables keep theirs until their block ends,
// and between statements there are no temporaries.
//
// A closure copies the variables that it captures. Where a captured variable is also assigned, its
// register holds a cell from its declaration on, and the closure copies that. So leaving a block,
// by any way, needs no code.

import (
	"fmt"
	"slices"
	"strings"
)

// unit is what the functions of a chunk share while it is compiled.
type unit struct {
	chunk  *Chunk
	traced bool
	// names has one copy of each string, and those of the libraries, so that most comparisons of
	// keys end at their addresses.
	names, libraryNames map[string]Value
}

type compiler struct {
	*unit
	*prototype
	function *functionLiteral
	outer    *compiler
	// constantAt and upvalues say where things are in the prototype's lists.
	constantAt map[Value]int
	upvalues   []*variable
	locals     []*variable
	// Registers below reserved belong to variables and loops. Those from free on are unused.
	reserved, free int
	breaks         *jumps
	line           int
}

// jumps are instructions whose target is not yet known.
type jumps []int

// Compile turns source text into code, within the memory that the machine has left. The code
// does not count against that memory afterwards. Errors start with the name and a line.
func (m *Machine) Compile(name, source string) (*Chunk, error) { return m.compile(name, source, false) }

// Load is Compile for a script's own use: the code counts for as long as it can be reached.
func (m *Machine) Load(name, source string) (*Function, error) {
	m.Step(len(source))
	chunk, err := m.Compile(name, source)
	if err != nil {
		return nil, err
	}
	chunk.counted = true
	m.Reserve(chunk.bytes)
	return m.Instantiate(chunk), nil
}

func (m *Machine) compile(name, source string, traced bool) (chunk *Chunk, err error) {
	tree := func() *functionLiteral { return parse(source, m.spare(len(source)*bytesPerToken)) }
	u := &unit{chunk: &Chunk{name: strings.Clone(name)}, traced: traced, names: map[string]Value{}, libraryNames: m.libraryNames}
	problem := catchSyntaxError(func() { u.chunk.main = u.compileFunction(tree(), nil) })
	if problem != nil && problem.message == outOfMemory {
		problem.message += m.LimitAdvice
	}
	if problem != nil {
		return nil, fmt.Errorf("%s:%d: %s", name, problem.line, problem.message)
	}
	return u.chunk, nil
}

func catchSyntaxError(work func()) (problem *syntaxError) {
	defer func() {
		reason := recover()
		problem, _ = reason.(*syntaxError)
		if reason != nil && problem == nil {
			panic(reason)
		}
	}()
	work()
	return nil
}

func (u *unit) compileFunction(f *functionLiteral, outer *compiler) *prototype {
	p := &prototype{chunk: u.chunk, parameters: len(f.parameters), variadic: f.variadic}
	c := &compiler{unit: u, prototype: p, function: f, outer: outer, constantAt: map[Value]int{}, line: max(1, f.line)}
	c.activate(c.allocate(len(f.parameters)), f.parameters...)
	if f.arg != nil && f.arg.used {
		register := c.allocate(1)
		if f.usesVarargs {
			c.emit(opNil, register, 0, 0, 0)
		} else {
			c.emit(opVarargList, register, 0, 0, 0)
		}
		c.activate(register, f.arg)
	}
	c.statements(f.body)
	c.line = f.lastLine
	c.emit(opReturn, 0, 0, 0, 0)

	p.code, p.lines, p.constants, p.origins = slices.Clone(p.code), slices.Clone(p.lines), slices.Clone(p.constants), slices.Clone(p.origins)
	u.chunk.bytes += p.size()
	return p
}

func (u *unit) intern(text string) Value {
	name, known := u.libraryNames[text]
	if !known {
		name, known = u.names[text]
	}
	if !known {
		name = Name(strings.Clone(text))
		u.names[name.Text()] = name
		u.chunk.bytes += len(text)
	}
	return name
}

func (c *compiler) constant(value Value) int {
	if value.IsString() {
		value = c.intern(value.Text())
	}
	index, known := c.constantAt[value]
	if !known {
		index = len(c.constants)
		c.constants, c.constantAt[value] = append(c.constants, value), index
	}
	return index
}

// emit adds an instruction and returns its position.
func (c *compiler) emit(op opcode, a, b, x, wide int) int {
	c.code = append(c.code, instruction{op, uint8(a), uint8(b), uint8(x), int32(wide)})
	c.lines = append(c.lines, int32(c.line))
	return len(c.code) - 1
}

// land makes jumps go to the next instruction.
func (c *compiler) land(list ...int) {
	for _, jump := range list {
		c.code[jump].c = int32(len(c.code))
	}
}

// allocate returns the first of some new registers.
func (c *compiler) allocate(count int) int {
	first := c.free
	c.free += count
	if c.free > maxRegisters {
		panic(&syntaxError{c.line, "function or expression too complex"})
	}
	c.registers = max(c.registers, c.free)
	return first
}

// activate makes variables of the last registers, which hold their first values.
func (c *compiler) activate(first int, variables ...*variable) {
	for i, v := range variables {
		v.register = first + i
		if v.inCell() {
			c.emit(opNewCell, v.register, 0, 0, 0)
		}
	}
	c.locals, c.reserved = append(c.locals, variables...), c.free
}

// upvalue returns the place among the upvalues of a variable of an outer function.
func (c *compiler) upvalue(v *variable) int {
	index := slices.Index(c.upvalues, v)
	if index >= 0 {
		return index
	}
	if len(c.upvalues) == maxUpvalues {
		c.function.failOver(c.line, maxUpvalues, "upvalues")
	}
	from := capture{inRegister: true, index: uint8(v.register)}
	if v.owner != c.outer.function {
		from = capture{index: uint8(c.outer.upvalue(v))}
	}
	c.upvalues, c.captures = append(c.upvalues, v), append(c.captures, from)
	return len(c.upvalues) - 1
}

// scoped forgets the variables and registers that some code has declared.
func (c *compiler) scoped(compile func()) {
	locals, reserved := len(c.locals), c.reserved
	compile()
	c.locals, c.reserved, c.free = c.locals[:locals], reserved, reserved
}

func (c *compiler) block(body block) { c.scoped(func() { c.statements(body) }) }

func (c *compiler) statements(body block) {
	for _, s := range body {
		c.line = s.line
		if c.traced {
			c.emitStop()
		}
		c.statement(s.statement)
		c.free = c.reserved
	}
}

func (c *compiler) statement(s statement) {
	switch s := s.(type) {
	case *declaration:
		c.activate(c.exactly(len(s.variables), s.values), s.variables...)
	case *localFunction:
		c.localFunction(s)
	case *assignment:
		c.assignment(s)
	case *callStatement:
		c.multiple(s.call, 0)
	case *doBlock:
		c.block(s.body)
	case *conditional:
		c.conditional(s)
	case *whileLoop:
		c.loop(func() { c.whileLoop(s) })
	case *repeatLoop:
		c.loop(func() { c.repeatLoop(s) })
	case *numericLoop:
		c.loop(func() { c.numericLoop(s) })
	case *genericLoop:
		c.loop(func() { c.genericLoop(s) })
	case *returnStatement:
		c.returnValues(s.values)
	case *breakStatement:
		*c.breaks = append(*c.breaks, c.emit(opJump, 0, 0, 0, 0))
	}
}

// localFunction relies on opClosure to store the closure before it copies what that captures.
func (c *compiler) localFunction(s *localFunction) {
	register := c.allocate(1)
	if s.variable.inCell() {
		c.emit(opNil, register, 0, 0, 0)
	}
	c.activate(register, s.variable)
	c.assignOne(s.variable, s.function, c.line)
}

func (c *compiler) conditional(s *conditional) {
	var done jumps
	for i, clause := range s.clauses {
		var failed jumps
		c.branch(clause.condition, false, &failed)
		c.block(clause.body)
		if i < len(s.clauses)-1 || len(s.otherwise) > 0 {
			done = append(done, c.emit(opJump, 0, 0, 0, 0))
		}
		c.land(failed...)
	}
	c.block(s.otherwise)
	c.land(done...)
}

func (c *compiler) loop(compile func()) {
	outer := c.breaks
	c.breaks = new(jumps)
	c.scoped(compile)
	c.land(*c.breaks...)
	c.breaks = outer
}

func (c *compiler) whileLoop(s *whileLoop) {
	start := len(c.code)
	c.branch(s.condition, false, c.breaks)
	c.statements(s.body)
	c.emit(opLoop, 0, 0, 0, start)
}

func (c *compiler) repeatLoop(s *repeatLoop) {
	start := len(c.code)
	c.statements(s.body)
	c.branch(s.condition, true, c.breaks)
	c.emit(opLoop, 0, 0, 0, start)
}

func (c *compiler) numericLoop(s *numericLoop) {
	control := c.free
	for _, bound := range s.bounds {
		c.into(bound, c.allocate(1))
	}
	c.line = s.line
	start := c.emit(opCountStart, control, 0, 0, 0)
	c.activate(c.allocate(1), s.variable)
	c.statements(s.body)
	c.land(start)
	c.line = s.line
	c.emit(opCountLoop, control, 0, 0, start+1)
}

func (c *compiler) genericLoop(s *genericLoop) {
	const callRegisters = 3
	control := c.exactly(iteratorRegisters-1, s.values)
	c.emit(opNil, c.allocate(1), 0, 0, 0)
	start := c.emit(opJump, 0, 0, 0, 0)
	first := c.allocate(max(callRegisters, len(s.variables)))
	c.free = first + len(s.variables)
	c.activate(first, s.variables...)
	c.statements(s.body)
	c.land(start)
	c.line = s.line
	c.emit(opIterate, control, 0, len(s.variables), 0)
	c.emit(opNextLoop, control, 0, 0, start+1)
}

func (c *compiler) returnValues(values []expression) {
	if len(values) == 1 && !isMultiple(values[0]) {
		c.emit(opReturn, c.operand(values[0]).register, 1, 0, 0)
		return
	}
	first := c.free
	count := c.all(values)
	last := len(c.code) - 1
	if len(values) == 1 && c.code[last].op == opCall {
		c.code[last].op = opTailCall
	}
	c.emit(opReturn, first, count, 0, 0)
}
