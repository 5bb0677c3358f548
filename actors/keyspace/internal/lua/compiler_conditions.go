package lua

import "math"

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

// branch adds jumps to a list that are taken if a condition's truth is when. Otherwise the code goes on.
func (c *compiler) branch(condition expression, when bool, list *jumps) {
	free := c.free
	defer func() { c.free = free }()
	switch e := bare(condition).(type) {
	case *constant:
		if e.value.IsTrue() == when {
			*list = append(*list, c.emit(opJump, 0, 0, 0, 0))
		}
		return
	case *comparison:
		*list = append(*list, c.compare(e, when))
		return
	case *logical:
		c.branchOnSeries(e, when, list)
		return
	case *unary:
		if e.op == opNot {
			c.branch(e.operand, !when, list)
			return
		}
	}
	*list = append(*list, c.emit(opTest, c.operand(condition).register, 0, bit(when), 0))
}

// branchOnSeries uses that one false operand decides an "and", and one true operand an "or".
func (c *compiler) branchOnSeries(e *logical, when bool, list *jumps) {
	deciding, last := !e.isAnd, len(e.operands)-1
	var skipped jumps
	decided := &skipped
	if deciding == when {
		decided = list
	}
	for _, operand := range e.operands[:last] {
		c.branch(operand, deciding, decided)
	}
	c.branch(e.operands[last], when, list)
	c.land(skipped...)
}

// orderTests holds the tests for "register < constant" and its like.
var orderTests = map[string]opcode{"<": opLessConstant, "<=": opLessEqualConstant, ">": opGreaterConstant, ">=": opGreaterEqualConstant}

// compare returns a jump that is taken if a comparison's outcome is when.
func (c *compiler) compare(e *comparison, when bool) int {
	isEquality := e.operator == "==" || e.operator == "~="
	outcome := bit(when != (e.operator == "~="))
	left := c.lateOperand(e.left)

	literal, isConstant := bare(e.right).(*constant)
	if isConstant && (isEquality || literal.value.IsNumber()) && c.constant(literal.value) <= math.MaxUint8 {
		op := opEqualConstant
		if !isEquality {
			op = orderTests[e.operator]
		}
		c.settle(left)
		c.line = e.line
		return c.emit(op, left.register, c.constant(literal.value), outcome, 0)
	}

	right := c.operand(e.right)
	c.settle(left)
	c.line = e.line
	if e.operator[0] == '>' {
		left, right = right, left
	}
	op := opEqual
	switch e.operator {
	case "<", ">":
		op = opLess
	case "<=", ">=":
		op = opLessEqual
	}
	return c.emit(op, left.register, right.register, outcome, 0)
}

// truth puts a comparison's outcome in a register.
func (c *compiler) truth(e *comparison, target int) {
	holds := c.compare(e, true)
	c.emit(opConstant, target, 0, 0, c.constant(False))
	done := c.emit(opJump, 0, 0, 0, 0)
	c.land(holds)
	c.emit(opConstant, target, 0, 0, c.constant(True))
	c.land(done)
}

// logical puts the operand that decides a series in a register.
func (c *compiler) logical(e *logical, target int) {
	work, last := c.workspace(target), len(e.operands)-1
	var decided jumps
	for _, operand := range e.operands[:last] {
		c.into(operand, work)
		decided = append(decided, c.emit(opTest, work, 0, bit(!e.isAnd), 0))
	}
	c.into(e.operands[last], work)
	c.land(decided...)
	c.move(target, work)
}
