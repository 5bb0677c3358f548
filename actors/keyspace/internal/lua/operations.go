package lua

// The operators in full, with conversions, metamethods and errors, as section 2.8 of the manual gives
// them. Where a register is passed, it is only for naming the operand in an error.

// maxHandlerChain limits how many tables an index may pass through.
const maxHandlerChain = 100

var (
	indexEvent     = Name("__index")
	newIndexEvent  = Name("__newindex")
	callEvent      = Name("__call")
	concatEvent    = Name("__concat")
	negateEvent    = Name("__unm")
	equalEvent     = Name("__eq")
	lessEvent      = Name("__lt")
	lessEqualEvent = Name("__le")
	modeEvent      = Name("__mode")
	// arithmeticEvents is in the order of the opcodes.
	arithmeticEvents = [...]Value{Name("__add"), Name("__sub"), Name("__mul"), Name("__div"), Name("__mod"), Name("__pow")}
)

// event returns a field of a metatable, which may be nil.
func (t *Table) event(name Value) Value {
	if t == nil {
		return Nil
	}
	return t.lookUp(name)
}

// Metatable returns the metatable of any value, or nil.
func (m *Machine) Metatable(v Value) *Table {
	if v.IsString() {
		return m.StringMetatable
	}
	table := v.Table()
	if table == nil {
		return nil
	}
	return table.meta
}

func (m *Machine) metamethod(v, name Value) Value { return m.Metatable(v).event(name) }

// callHandler calls a metamethod, above the registers of the function that is running.
func (m *Machine) callHandler(handler Value, arguments ...Value) Value {
	t := m.thread
	if len(t.frames) > 0 && t.frame().function.proto != nil {
		t.top = t.frame().end()
	}
	return m.Call(handler, arguments...)
}

// ToNumber is Value.ToNumber, with the work accounted for.
func (m *Machine) ToNumber(v Value) (float64, bool) {
	m.Step(len(v.Text()) / slotsPerStep)
	return v.ToNumber()
}

// Index returns object[key].
func (m *Machine) Index(object, key Value) Value { return m.index(object, key, noRegister) }

func (m *Machine) index(object, key Value, register int) Value {
	m.StepOver(len(key.Text()))
	for range maxHandlerChain {
		table := object.Table()
		if table != nil {
			value := table.Get(key)
			if !value.IsNil() || table.meta == nil {
				return value
			}
		}
		handler := m.metamethod(object, indexEvent)
		switch {
		case handler.Function() != nil:
			return m.callHandler(handler, object, key)
		case !handler.IsNil():
			object, register = handler, noRegister
		case table != nil:
			return Nil
		default:
			m.failOnOperand("index", object, register)
		}
	}
	m.fail("loop in gettable")
	return Nil
}

// field is index for an instruction whose key is a constant string. It notes where the key was.
func (m *Machine) field(object, key Value, in *instruction) Value {
	table := object.Table()
	if table == nil && object.IsString() {
		table = m.StringMetatable.event(indexEvent).Table()
	}
	if table != nil {
		i := int(in.x)
		if i >= len(table.entries) || !sameKey(table.entries[i].key, key) {
			i = table.find(key)
		}
		if i != absent && !table.entries[i].value.IsNil() {
			in.x = uint8(i)
			return table.entries[i].value
		}
		if table.meta == nil {
			return Nil
		}
	}
	return m.index(object, key, int(in.b))
}

func (m *Machine) assign(object, key, value Value, register int) {
	m.StepOver(len(key.Text()))
	for range maxHandlerChain {
		table := object.Table()
		handler := m.metamethod(object, newIndexEvent)
		if table != nil {
			m.CheckWritable(table)
			if handler.IsNil() || !table.Get(key).IsNil() {
				m.Set(table, key, value)
				return
			}
			m.checkKey(key)
		}
		switch {
		case handler.Function() != nil:
			m.callHandler(handler, object, key, value)
			return
		case handler.IsNil():
			m.failOnOperand("index", object, register)
		}
		object, register = handler, noRegister
	}
	m.fail("loop in settable")
}

// setField is assign for an instruction whose key is a constant string.
func (m *Machine) setField(object, key, value Value, in *instruction) {
	table := object.Table()
	if table != nil && !table.readOnly {
		i := table.find(key)
		switch {
		case i != absent && (table.meta == nil || !table.entries[i].value.IsNil()):
			table.entries[i].value, in.x = value, uint8(i)
			return
		case table.meta == nil && !value.IsNil():
			m.insert(table, key, value)
			return
		}
	}
	m.assign(object, key, value, int(in.b))
}

func (m *Machine) binaryHandler(a, b, event Value) Value {
	handler := m.metamethod(a, event)
	if handler.IsNil() {
		return m.metamethod(b, event)
	}
	return handler
}

// arithmetic applies one of the operations from opAdd to opPower, or opNegate to a value given twice.
func (m *Machine) arithmetic(op opcode, a, b Value, registerA, registerB int) Value {
	x, aIsNumber := m.ToNumber(a)
	y, bIsNumber := m.ToNumber(b)
	event := negateEvent
	switch {
	case aIsNumber && op == opNegate:
		return Number(-x)
	case aIsNumber && bIsNumber:
		return Number(calculate(op, x, y))
	case op != opNegate:
		event = arithmeticEvents[op-opAdd]
	}
	handler := m.binaryHandler(a, b, event)
	if handler.IsNil() && aIsNumber {
		m.failOnOperand("perform arithmetic on", b, registerB)
	} else if handler.IsNil() {
		m.failOnOperand("perform arithmetic on", a, registerA)
	}
	return m.callHandler(handler, a, b)
}

func (m *Machine) length(v Value, register int) Value {
	if v.IsString() {
		return Int(len(v.Text()))
	}
	if v.Table() == nil {
		m.failOnOperand("get length of", v, register)
	}
	return Int(v.Table().Length())
}

// concat joins some registers from the right, each run of strings and numbers at once.
func (m *Machine) concat(t *Thread, first, last int) Value {
	base := int(t.frame().base)
	for last > first {
		registers := t.stack[base:]
		from := last + 1
		for from > first && registers[from-1].IsText() {
			from--
		}
		var joined Value
		if from < last {
			joined = m.Join(registers[from:last+1], "")
		} else {
			from = last - 1
			joined = m.concatByHandler(registers[from], registers[last], from)
		}
		t.stack[base+from], last = joined, from
	}
	return t.stack[base+first]
}

func (m *Machine) concatByHandler(a, b Value, registerA int) Value {
	handler := m.binaryHandler(a, b, concatEvent)
	if handler.IsNil() && a.IsText() {
		m.failOnOperand("concatenate", b, registerA+1)
	} else if handler.IsNil() {
		m.failOnOperand("concatenate", a, registerA)
	}
	return m.callHandler(handler, a, b)
}

// sharedHandler returns a metamethod that two values have in common.
func (m *Machine) sharedHandler(a, b, event Value) Value {
	handler := m.metamethod(a, event)
	if handler.IsNil() || !handler.Equals(m.metamethod(b, event)) {
		return Nil
	}
	return handler
}

func (m *Machine) equal(a, b Value) bool {
	if a.Table() == nil || b.Table() == nil || a == b {
		m.StepOver(len(a.Text()))
		return a.Equals(b)
	}
	handler := m.sharedHandler(a, b, equalEvent)
	return !handler.IsNil() && m.callHandler(handler, a, b).IsTrue()
}

// Less is the operator <.
func (m *Machine) Less(a, b Value) bool {
	switch {
	case a.IsNumber() && b.IsNumber():
		return a.Float() < b.Float()
	case a.IsString() && b.IsString():
		m.StepOver(len(a.Text()))
		return a.Text() < b.Text()
	}
	handler := m.sharedHandler(a, b, lessEvent)
	if handler.IsNil() {
		m.failToCompare(a, b)
	}
	return m.callHandler(handler, a, b).IsTrue()
}

func (m *Machine) lessEqual(a, b Value) bool {
	switch {
	case a.IsNumber() && b.IsNumber():
		return a.Float() <= b.Float()
	case a.IsString() && b.IsString():
		m.StepOver(len(a.Text()))
		return a.Text() <= b.Text()
	}
	handler := m.sharedHandler(a, b, lessEqualEvent)
	if !handler.IsNil() {
		return m.callHandler(handler, a, b).IsTrue()
	}
	handler = m.sharedHandler(b, a, lessEvent)
	if handler.IsNil() {
		m.failToCompare(a, b)
	}
	return !m.callHandler(handler, b, a).IsTrue()
}

func (m *Machine) failToCompare(a, b Value) {
	if a.Kind() == b.Kind() {
		m.fail("attempt to compare two " + a.Kind().String() + " values")
	}
	m.fail("attempt to compare " + a.Kind().String() + " with " + b.Kind().String())
}
