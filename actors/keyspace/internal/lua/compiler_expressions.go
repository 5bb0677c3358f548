package lua

// operand is a value that an instruction is about to use.
type operand struct {
	register int
	// late is a variable whose cell has yet to be read into the register. Standard Lua reads a
	// local when the instruction runs, so "n + f()" sees what f did to n.
	late *variable
	kind sourceKind
	name string
}

// named returns an operand with the name that an error gives to an expression.
func (c *compiler) named(e expression, register int) operand {
	switch e := bare(e).(type) {
	case *variable:
		if e.owner == c.function {
			return operand{register: register, kind: fromLocal, name: e.name}
		}
		return operand{register: register, kind: fromUpvalue, name: e.name}
	case *global:
		return operand{register: register, kind: fromGlobal, name: e.name}
	case *chain:
		return namedAfter(e.last(), register)
	}
	return operand{register: register}
}

func namedAfter(s *suffix, register int) operand {
	if s.isCall {
		return operand{register: register}
	}
	name, isField := constantOf(s.key, KindString)
	if !isField {
		name = String("?")
	}
	return operand{register: register, kind: fromField, name: name.Text()}
}

// explain records the names of the last instruction's operands.
func (c *compiler) explain(operands ...operand) {
	for _, o := range operands {
		if o.kind != unnamed {
			c.origins = append(c.origins, origin{c.intern(o.name).Text(), int32(len(c.code) - 1), uint8(o.register), o.kind})
		}
	}
}

func (c *compiler) ownVariable(e expression) *variable {
	v, isVariable := bare(e).(*variable)
	if isVariable && v.owner == c.function {
		return v
	}
	return nil
}

// operandIn evaluates an expression into a spare register, unless it is a local variable.
// The result must be settled.
func (c *compiler) operandIn(e expression, spare int) operand {
	o, v := c.named(e, spare), c.ownVariable(e)
	switch {
	case v == nil:
		c.into(e, spare)
	case v.inCell():
		o.late = v
	default:
		o.register = v.register
	}
	return o
}

// lateOperand is operandIn with a new register, if one is needed.
func (c *compiler) lateOperand(e expression) operand {
	v := c.ownVariable(e)
	if v != nil && !v.inCell() {
		return c.named(e, v.register)
	}
	return c.operandIn(e, c.allocate(1))
}

func (c *compiler) settle(o operand) {
	if o.late != nil {
		c.emit(opGetCell, o.register, o.late.register, 0, 0)
	}
}

// operand is for the last value that an instruction needs.
func (c *compiler) operand(e expression) operand {
	o := c.lateOperand(e)
	c.settle(o)
	o.late = nil
	return o
}

func (c *compiler) copyTo(register int, o operand) operand {
	c.settle(o)
	c.move(register, o.register)
	o.register, o.late = register, nil
	return o
}

func (c *compiler) move(to, from int) {
	if to != from {
		c.emit(opMove, to, from, 0, 0)
	}
}

// workspace returns the topmost register, for the steps toward a result. That is the target itself,
// unless it is a variable, which must not change before the expression is complete.
func (c *compiler) workspace(target int) int {
	if target >= c.reserved && target == c.free-1 {
		return target
	}
	return c.allocate(1)
}

// into puts an expression's first value in a register.
func (c *compiler) into(e expression, target int) {
	free := c.free
	switch e := bare(e).(type) {
	case *constant:
		c.emit(opConstant, target, 0, 0, c.constant(e.value))
	case *varargs:
		c.emit(opVarargs, target, 0, 1, 0)
	case *variable:
		c.load(e, target)
	case *global:
		c.line = e.line
		c.emit(opGetGlobal, target, 0, 0, c.constant(String(e.name)))
	case *functionLiteral:
		c.inner = append(c.inner, c.compileFunction(e, c))
		c.emit(opClosure, target, 0, 0, len(c.inner)-1)
	case *constructor:
		table := c.workspace(target)
		c.constructor(e, table)
		c.move(target, table)
	case *unary:
		o := c.operandIn(e.operand, c.workspace(target))
		c.settle(o)
		c.line = e.line
		c.emit(e.op, target, o.register, 0, 0)
		c.explain(o)
	case *arithmetic:
		c.arithmetic(e, target)
	case *concatenation:
		c.concatenation(e, target)
	case *comparison:
		c.truth(e, target)
	case *logical:
		c.logical(e, target)
	case *chain:
		work := c.workspace(target)
		result := c.apply(c.prefix(e, work), e.last(), work, target, 1)
		c.move(target, result)
	}
	c.free = free
}

func (c *compiler) load(v *variable, target int) {
	switch own := v.owner == c.function; {
	case own && v.inCell():
		c.emit(opGetCell, target, v.register, 0, 0)
	case own:
		c.move(target, v.register)
	case v.inCell():
		c.emit(opGetShared, target, c.upvalue(v), 0, 0)
	default:
		c.emit(opUpvalue, target, c.upvalue(v), 0, 0)
	}
}

func (c *compiler) arithmetic(e *arithmetic, target int) {
	work := c.workspace(target)
	left := c.operandIn(e.first, work)
	for i, term := range e.terms {
		result := work
		if i == len(e.terms)-1 {
			result = target
		}
		n, known := constantOf(term.operand, KindNumber)
		var right operand
		if !known {
			right = c.operand(term.operand)
		}
		c.settle(left)
		c.line = term.line
		if known {
			c.emit(term.op-opAdd+opAddConstant, result, left.register, 0, c.constant(n))
		} else {
			c.emit(term.op, result, left.register, right.register, 0)
		}
		c.explain(left, right)
		left, c.free = operand{register: work}, work+1
	}
}

func (c *compiler) concatenation(e *concatenation, target int) {
	const crowded = maxRegisters - 20
	first := c.workspace(target)
	c.free = first
	var waiting []operand
	join := func(result int) {
		c.line = e.line
		c.emit(opConcat, result, first, c.free-1, 0)
		c.explain(waiting...)
		waiting, c.free = waiting[:0], first+1
	}
	for _, part := range e.operands {
		if c.free >= crowded && c.free > first+1 {
			join(first)
		}
		register := c.allocate(1)
		c.into(part, register)
		waiting = append(waiting, c.named(part, register))
	}
	join(target)
}

// prefix evaluates a chain up to its last suffix. Work is the topmost register.
func (c *compiler) prefix(e *chain, work int) operand {
	current := c.operandIn(e.head, work)
	for i := range e.suffixes[:len(e.suffixes)-1] {
		c.apply(current, &e.suffixes[i], work, work, 1)
		current = namedAfter(&e.suffixes[i], work)
	}
	return current
}

// apply indexes or calls a value, and returns where the result is: in the target for an index, and
// from work on for a call.
func (c *compiler) apply(to operand, s *suffix, work, target, wanted int) int {
	defer func() { c.free = work + 1 }()
	if !s.isCall {
		at := c.keyed(to, s.key)
		c.line = s.line
		c.access(opGetField, opGetIndex, target, at)
		return target
	}
	var callee operand
	if s.key == nil {
		callee = c.copyTo(work, to)
	} else {
		name, _ := constantOf(s.key, KindString)
		c.allocate(1)
		c.settle(to)
		c.line = s.line
		c.emit(opMethod, work, to.register, 0, c.constant(name))
		c.explain(to)
		callee = operand{register: work, kind: fromMethod, name: name.Text()}
	}
	count := c.all(s.arguments)
	if count != open {
		count = c.free - work - 1
	}
	c.line = s.line
	c.emit(opCall, work, count, wanted, 0)
	c.explain(callee)
	return work
}

// isMultiple reports whether an expression can give any number of values.
func isMultiple(e expression) bool {
	switch e := e.(type) {
	case *varargs:
		return true
	case *chain:
		return e.last().isCall
	}
	return false
}

// multiple puts some values of a call or of "...", or all, in new registers.
func (c *compiler) multiple(e expression, wanted int) {
	first := c.allocate(1)
	call, isCall := e.(*chain)
	if isCall {
		c.apply(c.prefix(call, first), call.last(), first, first, wanted)
	} else {
		c.emit(opVarargs, first, 0, wanted, 0)
	}
	c.free = first
	if wanted != open {
		c.allocate(wanted)
	}
}

// all puts the values of a list in new registers, and returns how many there are, or open.
func (c *compiler) all(list []expression) int {
	for i, e := range list {
		if i == len(list)-1 && isMultiple(e) {
			c.multiple(e, open)
			return open
		}
		c.into(e, c.allocate(1))
	}
	return len(list)
}

// exactly puts just so many values of a list in new registers, and returns the first.
func (c *compiler) exactly(count int, list []expression) int {
	first := c.free
	for i, e := range list {
		if i == len(list)-1 && isMultiple(e) {
			c.multiple(e, max(0, count-i))
		} else {
			c.into(e, c.allocate(1))
		}
		c.free = min(c.free, first+count)
	}
	missing := first + count - c.free
	if missing > 0 {
		c.emit(opNil, c.allocate(missing), missing-1, 0, 0)
	}
	return first
}
