package lua

// perform does what the inner loop has left of an instruction. The frame and the window are good
// only until something is called or the stack grows, so a result is stored by its slot.
func (m *Machine) perform(t *Thread, f *frame, r *registers, in *instruction) {
	function, slot := f.function, int(f.base)+int(in.a)
	constants := function.proto.constants
	var result Value
	switch in.op {
	case opCall:
		t.endValues(slot+1, in.b)
		m.enter(t, slot, int(in.x))
		return
	case opTailCall:
		t.endValues(slot+1, in.b)
		m.tailCall(t, slot)
		return
	case opReturn:
		t.endValues(slot, in.b)
		t.leave(slot, t.top-slot)
		return
	case opIterate:
		m.iterate(t, slot, int(in.x))
		return
	case opVarargs:
		m.copyVarargs(t, f, slot, int(in.x))
		return
	case opSetGlobal:
		m.assign(function.env.Value(), constants[in.c], r[in.a], noRegister)
		return
	case opSetField:
		m.setField(r[in.b], constants[in.c], r[in.a], in)
		return
	case opSetIndex:
		m.assign(r[in.b], r[in.x], r[in.a], int(in.b))
		return
	case opSetList:
		t.endValues(slot+1, in.b)
		m.setList(r[in.a].Table(), int(in.c), t.stack[slot+1:t.top])
		return
	case opClosure:
		m.makeClosure(t, f, slot, function.proto.inner[in.c])
		return
	case opEqual, opEqualConstant, opLess, opLessEqual, opLessConstant, opLessEqualConstant, opGreaterConstant, opGreaterEqualConstant:
		outcome := m.test(in, r, constants)
		f = t.frame()
		f.pc = int32(in.after(int(f.pc), outcome))
		return
	case opCountStart:
		m.startCounting(r[in.a:][:3])
		f.pc = in.c
		return
	case opLoop, opCountLoop, opNextLoop:
		m.look()
		f.pc = in.c
		return
	case opTrace:
		m.trace(f, &function.proto.stops[in.c])
		return

	case opGetGlobal:
		result = m.field(function.env.Value(), constants[in.c], in)
	case opGetField:
		result = m.field(r[in.b], constants[in.c], in)
	case opGetIndex:
		result = m.index(r[in.b], r[in.x], int(in.b))
	case opMethod:
		object := r[in.b]
		result = m.field(object, constants[in.c], in)
		t.stack[slot+1] = object
	case opNewCell:
		m.Reserve(valueBytes)
		cell := m.arena.values.one()
		*cell = r[in.a]
		result = cellValue(cell)
	case opNewTable:
		result = m.NewTable(int(in.c), int(in.b)).Value()
	case opVarargList:
		result = m.listVarargs(t, f)
	case opAdd, opSubtract, opMultiply, opDivide, opModulo, opPower:
		result = m.arithmetic(in.op, r[in.b], r[in.x], int(in.b), int(in.x))
	case opAddConstant, opSubtractConstant, opMultiplyConstant, opDivideConstant, opModuloConstant, opPowerConstant:
		result = m.arithmetic(in.op-opAddConstant+opAdd, r[in.b], constants[in.c], int(in.b), noRegister)
	case opNegate:
		result = m.arithmetic(opNegate, r[in.b], r[in.b], int(in.b), int(in.b))
	case opLength:
		result = m.length(r[in.b], int(in.b))
	case opConcat:
		result = m.concat(t, int(in.b), int(in.x))
	}
	t.stack[slot] = result
}

// endValues puts the top after a list of values, unless the list is open and has done so itself.
func (t *Thread) endValues(first int, count uint8) {
	if count != open {
		t.top = first + int(count)
	}
}

func (m *Machine) test(in *instruction, r *registers, constants []Value) bool {
	a := r[in.a]
	switch in.op {
	case opEqual:
		return m.equal(a, r[in.b])
	case opEqualConstant:
		return m.equal(a, constants[in.b])
	case opLess:
		return m.Less(a, r[in.b])
	case opLessEqual:
		return m.lessEqual(a, r[in.b])
	case opLessConstant:
		return m.Less(a, constants[in.b])
	case opLessEqualConstant:
		return m.lessEqual(a, constants[in.b])
	case opGreaterConstant:
		return m.Less(constants[in.b], a)
	}
	return m.lessEqual(constants[in.b], a)
}

func (m *Machine) startCounting(control []Value) {
	for i, name := range [...]string{"initial value", "limit", "step"} {
		n, ok := m.ToNumber(control[i])
		if !ok {
			m.fail("'for' " + name + " must be a number")
		}
		control[i] = Number(n)
	}
	control[0] = Number(control[0].Float() - control[2].Float())
}

func (m *Machine) iterate(t *Thread, slot, wanted int) {
	const iterator, state, control, cursor, key, value = 0, 1, 2, 3, 4, 5
	r := t.stack[slot:][:iteratorRegisters+3]
	function, table := r[iterator].Function(), r[state].Table()
	switch {
	case function == nil || table == nil || wanted > 2:
	case function.intrinsic == NextPair:
		// The cursor saves looking up the last key, unless the table has been rebuilt since.
		from := int(r[cursor].Float())
		last := from - len(table.array) - 1
		if last < 0 || last >= len(table.entries) || table.entries[last].key != r[control] {
			from = m.cursorAfter(table, r[control])
		}
		var next int
		r[key], r[value], next = table.advance(from)
		r[cursor] = Int(next)
		m.stepsLeft -= (next - from) / slotsPerStep
		return
	case function.intrinsic == NextElement && r[control].IsNumber():
		at := int(Truncate(r[control].Float())) + 1
		r[key], r[value] = Int(at), table.Element(at)
		if r[value].IsNil() {
			r[key] = Nil
		}
		return
	}
	copy(r[key:], r[:cursor])
	t.top = slot + len(r)
	m.enter(t, slot+key, wanted)
}

func (m *Machine) makeClosure(t *Thread, f *frame, slot int, p *prototype) {
	closure := m.newClosure(p, f.function.env)
	t.stack[slot] = closure.Value()
	for i, from := range p.captures {
		closure.upvalues[i] = t.captured(f, from)
	}
}

func (m *Machine) copyVarargs(t *Thread, f *frame, slot, wanted int) {
	if wanted == allResults {
		wanted = int(f.extra)
		m.need(t, slot+wanted)
		m.stepsLeft -= wanted / slotsPerStep
		t.top = slot + wanted
	}
	to := t.stack[slot:][:wanted]
	clear(to[copy(to, t.stack[f.base-f.extra:f.base]):])
}

func (m *Machine) listVarargs(t *Thread, f *frame) Value {
	list := m.NewTable(int(f.extra), 1)
	m.setList(list, 0, t.stack[f.base-f.extra:f.base])
	m.SetField(list, "n", Int(int(f.extra)))
	return list.Value()
}
