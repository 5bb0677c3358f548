package lua

import "slices"

// destination is a target of an assignment whose table and key have been evaluated.
type destination struct {
	target     expression
	table, key operand
	// field is the constant that is the key, or absent.
	field int
}

func (c *compiler) assignment(s *assignment) {
	if len(s.targets) == 1 && len(s.values) == 1 {
		c.assignOne(s.targets[0], s.values[0], s.line)
		return
	}
	destinations := make([]destination, len(s.targets))
	for i, target := range s.targets {
		destinations[i] = c.destination(target, s.targets[i+1:])
	}
	first := c.exactly(len(s.targets), s.values)
	c.line = s.line
	for i, to := range slices.Backward(destinations) {
		c.store(to, first+i)
	}
}

func (c *compiler) assignOne(target, value expression, line int) {
	v, isVariable := target.(*variable)
	if isVariable && v.owner == c.function && !v.inCell() {
		c.into(value, v.register)
		return
	}
	to := c.destination(target, nil)
	from := c.operand(value)
	c.line = line
	c.store(to, from.register)
}

// destination evaluates a target. Stores go from right to left, so a variable that one of the
// later targets changes is copied first.
func (c *compiler) destination(target expression, later []expression) destination {
	path, indexed := target.(*chain)
	if !indexed {
		return destination{target: target}
	}
	protect := func(e expression, o operand) operand {
		if !slices.Contains(later, bare(e)) {
			return o
		}
		return c.copyTo(c.allocate(1), o)
	}
	var table operand
	if len(path.suffixes) == 1 {
		table = protect(path.head, c.lateOperand(path.head))
	} else {
		table = c.prefix(path, c.allocate(1))
	}
	to := c.keyed(table, path.last().key)
	if to.field == absent {
		to.key = protect(path.last().key, to.key)
	}
	return to
}

func (c *compiler) keyed(table operand, key expression) destination {
	name, isField := constantOf(key, KindString)
	if isField {
		return destination{table: table, field: c.constant(name)}
	}
	return destination{table: table, key: c.lateOperand(key), field: absent}
}

func (c *compiler) store(to destination, from int) {
	switch target := to.target.(type) {
	case *global:
		c.emit(opSetGlobal, from, 0, 0, c.constant(String(target.name)))
	case *variable:
		switch {
		case target.owner != c.function:
			c.emit(opSetShared, from, c.upvalue(target), 0, 0)
		case target.inCell():
			c.emit(opSetCell, from, target.register, 0, 0)
		default:
			c.emit(opMove, target.register, from, 0, 0)
		}
	default:
		c.access(opSetField, opSetIndex, from, to)
	}
}

// access reads or writes a table, by one of two operations.
func (c *compiler) access(byField, byIndex opcode, register int, at destination) {
	c.settle(at.table)
	if at.field != absent {
		c.emit(byField, register, at.table.register, 0, at.field)
	} else {
		c.settle(at.key)
		c.emit(byIndex, register, at.table.register, at.key.register, 0)
	}
	c.explain(at.table)
}

func (c *compiler) constructor(e *constructor, table int) {
	// Elements wait in registers, and are stored this many at a time, or when few registers are left.
	const batch, crowded = 50, maxRegisters - 40
	create := c.emit(opNewTable, table, 0, 0, 0)
	stored, waiting, fields := 0, 0, 0
	flush := func(count int) {
		c.emit(opSetList, table, count, 0, stored)
		stored, waiting, c.free = stored+waiting, 0, table+1
	}
	for i, item := range e.items {
		if waiting == batch || waiting > 0 && c.free >= crowded {
			flush(waiting)
		}
		switch {
		case item.key != nil:
			to := c.keyed(operand{register: table}, item.key)
			from := c.operand(item.value)
			c.line = item.line
			c.store(to, from.register)
			fields, c.free = fields+1, table+1+waiting
		case i == len(e.items)-1 && isMultiple(item.value):
			c.multiple(item.value, open)
			flush(open)
		default:
			c.into(item.value, c.allocate(1))
			waiting++
		}
	}
	if waiting > 0 {
		flush(waiting)
	}
	c.code[create].b, c.code[create].c = uint8(min(fields, open)), int32(stored)
}
