package lua

// The machine's loop has two tiers. The inner one, in execute, does the common case of each simple
// instruction, and calls nothing, which lets Go keep its state in processor registers. Whatever may
// call, allocate or fail goes to perform. The stack, the frames and the running function may all
// have changed after that, so the outer loop reads them again.

// registers is a frame's window on the stack. An operand is one byte, so it needs no bounds check.
type registers = [window]Value

// execute runs until no more than floor frames are left, or the thread yields.
func (m *Machine) execute(t *Thread, floor int) {
	for len(t.frames) > floor && t.status == Running {
		f := t.frame()
		function := f.function
		code, constants := function.proto.code, function.proto.constants
		r := (*registers)(t.stack[f.base:])
		pc := int(f.pc)
		var in *instruction
		for {
			in = &code[pc]
			pc++
			switch in.op {
			case opMove:
				r[in.a] = r[in.b]
				continue
			case opConstant:
				r[in.a] = constants[in.c]
				continue
			case opNil:
				for i := range in.b + 1 {
					r[in.a+i] = Value{}
				}
				continue
			case opUpvalue:
				r[in.a] = function.upvalues[in.b]
				continue
			case opGetShared:
				r[in.a] = *function.upvalues[in.b].cell()
				continue
			case opSetShared:
				*function.upvalues[in.b].cell() = r[in.a]
				continue
			case opGetCell:
				r[in.a] = *r[in.b].cell()
				continue
			case opSetCell:
				*r[in.b].cell() = r[in.a]
				continue

			case opGetGlobal:
				e := function.env.hinted(in.x, constants[in.c])
				if e != nil {
					r[in.a] = e.value
					continue
				}
			case opGetField:
				e := r[in.b].Table().hinted(in.x, constants[in.c])
				if e != nil {
					r[in.a] = e.value
					continue
				}
			case opSetField:
				table := r[in.b].Table()
				e := table.hinted(in.x, constants[in.c])
				if e != nil && !table.readOnly {
					e.value = r[in.a]
					continue
				}
			case opGetIndex:
				table := r[in.b].Table()
				slot := table.slotOf(r[in.x])
				if slot != absent && !table.array[slot].IsNil() {
					r[in.a] = table.array[slot]
					continue
				}
			case opSetIndex:
				table := r[in.b].Table()
				slot := table.slotOf(r[in.x])
				if slot == absent || table.readOnly || r[in.a].IsNil() {
					break
				}
				if !table.array[slot].IsNil() {
					table.array[slot] = r[in.a]
					continue
				}
				if slot == int(table.filled) && table.meta == nil {
					table.array[slot] = r[in.a]
					table.filled++
					continue
				}

			case opAdd:
				a, b := r[in.b], r[in.x]
				if a.IsNumber() && b.IsNumber() {
					r[in.a] = Number(a.Float() + b.Float())
					continue
				}
			case opSubtract:
				a, b := r[in.b], r[in.x]
				if a.IsNumber() && b.IsNumber() {
					r[in.a] = Number(a.Float() - b.Float())
					continue
				}
			case opMultiply:
				a, b := r[in.b], r[in.x]
				if a.IsNumber() && b.IsNumber() {
					r[in.a] = Number(a.Float() * b.Float())
					continue
				}
			case opDivide:
				a, b := r[in.b], r[in.x]
				if a.IsNumber() && b.IsNumber() {
					r[in.a] = Number(a.Float() / b.Float())
					continue
				}
			case opModulo:
				a, b := r[in.b], r[in.x]
				if a.IsNumber() && b.IsNumber() {
					r[in.a] = Number(modulo(a.Float(), b.Float()))
					continue
				}
			case opAddConstant:
				if r[in.b].IsNumber() {
					r[in.a] = Number(r[in.b].Float() + constants[in.c].Float())
					continue
				}
			case opSubtractConstant:
				if r[in.b].IsNumber() {
					r[in.a] = Number(r[in.b].Float() - constants[in.c].Float())
					continue
				}
			case opMultiplyConstant:
				if r[in.b].IsNumber() {
					r[in.a] = Number(r[in.b].Float() * constants[in.c].Float())
					continue
				}
			case opDivideConstant:
				if r[in.b].IsNumber() {
					r[in.a] = Number(r[in.b].Float() / constants[in.c].Float())
					continue
				}
			case opModuloConstant:
				if r[in.b].IsNumber() {
					r[in.a] = Number(modulo(r[in.b].Float(), constants[in.c].Float()))
					continue
				}
			case opNegate:
				if r[in.b].IsNumber() {
					r[in.a] = Number(-r[in.b].Float())
					continue
				}
			case opNot:
				r[in.a] = Bool(!r[in.b].IsTrue())
				continue
			case opLength:
				table := r[in.b].Table()
				if table != nil && uint(table.filled) < uint(len(table.array)) {
					r[in.a] = Number(float64(table.filled))
					continue
				}

			case opTest:
				pc = in.after(pc, r[in.a].IsTrue())
				continue
			case opEqual:
				a, b := r[in.a], r[in.b]
				if a.IsNumber() && b.IsNumber() {
					pc = in.after(pc, a.Float() == b.Float())
					continue
				}
			case opEqualConstant:
				a, b := r[in.a], constants[in.b]
				if a.IsNumber() && b.IsNumber() {
					pc = in.after(pc, a.Float() == b.Float())
					continue
				}
				if a == b || !a.IsString() || (a.bits^b.bits)&maxStringBytes != 0 {
					pc = in.after(pc, a == b)
					continue
				}
			case opLess:
				a, b := r[in.a], r[in.b]
				if a.IsNumber() && b.IsNumber() {
					pc = in.after(pc, a.Float() < b.Float())
					continue
				}
			case opLessEqual:
				a, b := r[in.a], r[in.b]
				if a.IsNumber() && b.IsNumber() {
					pc = in.after(pc, a.Float() <= b.Float())
					continue
				}
			case opLessConstant:
				if r[in.a].IsNumber() {
					pc = in.after(pc, r[in.a].Float() < constants[in.b].Float())
					continue
				}
			case opLessEqualConstant:
				if r[in.a].IsNumber() {
					pc = in.after(pc, r[in.a].Float() <= constants[in.b].Float())
					continue
				}
			case opGreaterConstant:
				if r[in.a].IsNumber() {
					pc = in.after(pc, r[in.a].Float() > constants[in.b].Float())
					continue
				}
			case opGreaterEqualConstant:
				if r[in.a].IsNumber() {
					pc = in.after(pc, r[in.a].Float() >= constants[in.b].Float())
					continue
				}
			case opJump:
				pc = int(in.c)
				continue

			case opCountLoop:
				step, limit := r[in.a+2].Float(), r[in.a+1].Float()
				counter := r[in.a].Float() + step
				within := counter <= limit
				if !(step > 0) {
					within = limit <= counter
				}
				if !within {
					continue
				}
				r[in.a].bits, r[in.a+3] = Number(counter).bits, Number(counter)
				fallthrough
			case opLoop:
				m.stepsLeft -= pc - int(in.c)
				if m.stepsLeft >= 0 {
					pc = int(in.c)
					continue
				}
			case opNextLoop:
				if r[in.a+iteratorRegisters].IsNil() {
					continue
				}
				r[in.a+2] = r[in.a+iteratorRegisters]
				m.stepsLeft -= pc - int(in.c)
				if m.stepsLeft >= 0 {
					pc = int(in.c)
					continue
				}
			}
			break
		}
		f.pc = int32(pc)
		m.perform(t, f, r, in)
	}
}

// after returns where a test with some outcome goes on.
func (in *instruction) after(pc int, outcome bool) int {
	if outcome == (in.x != 0) {
		return int(in.c)
	}
	return pc
}

// hinted returns the entry at a position if it has this very key, and a value. The table may be nil.
func (t *Table) hinted(hint uint8, key Value) *entry {
	if t == nil || int(hint) >= len(t.entries) {
		return nil
	}
	e := &t.entries[hint]
	if e.key != key || e.value.IsNil() {
		return nil
	}
	return e
}

// slotOf returns a key's slot in the array part, or absent. The table may be nil.
func (t *Table) slotOf(key Value) int {
	at := int(key.Float())
	if t == nil || !key.IsNumber() || float64(at) != key.Float() || uint(at-1) >= uint(len(t.array)) {
		return absent
	}
	return at - 1
}
