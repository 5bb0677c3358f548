package lua

import "math"

// How tightly the operators bind.
const (
	notAnOperator = iota
	orLevel
	andLevel
	comparisonLevel
	concatenationLevel
	sumLevel
	productLevel
	unaryLevel
	powerLevel
)

func binaryOperator(symbol string) (level int, op opcode) {
	switch symbol {
	case "or":
		return orLevel, 0
	case "and":
		return andLevel, 0
	case "==", "~=", "<", "<=", ">", ">=":
		return comparisonLevel, 0
	case "..":
		return concatenationLevel, 0
	case "+":
		return sumLevel, opAdd
	case "-":
		return sumLevel, opSubtract
	case "*":
		return productLevel, opMultiply
	case "/":
		return productLevel, opDivide
	case "%":
		return productLevel, opModulo
	case "^":
		return powerLevel, opPower
	}
	return notAnOperator, 0
}

func (p *parser) expression() expression { return p.tighterThan(notAnOperator) }

func (p *parser) expressions() []expression {
	list := []expression{p.expression()}
	for p.take(",") {
		list = append(list, p.expression())
	}
	return list
}

// tighterThan reads an expression up to the first operator that binds no tighter than a level.
func (p *parser) tighterThan(floor int) expression {
	levels := p.levels
	p.descend()
	left := p.operand()
	for {
		operator := p.token.symbol
		level, op := binaryOperator(operator)
		if level <= floor {
			p.levels = levels
			return left
		}
		switch level {
		case orLevel, andLevel:
			left = &logical{isAnd: level == andLevel, operands: p.series(left, operator, level)}
		case concatenationLevel:
			operands := p.series(left, operator, level)
			left = &concatenation{operands: operands, line: p.lastLine}
		case comparisonLevel:
			p.advance()
			p.descend()
			right := p.tighterThan(level)
			left = &comparison{operator: operator, left: left, right: right, line: p.lastLine}
		default:
			p.advance()
			// A power groups to the right.
			right := p.tighterThan(min(level, unaryLevel))
			left = addTerm(left, term{op, right, p.lastLine})
		}
	}
}

func (p *parser) series(first expression, operator string, level int) []expression {
	operands := []expression{first}
	for p.take(operator) {
		operands = append(operands, p.tighterThan(level))
	}
	return operands
}

// bare strips parentheses, for a use that takes one value anyway.
func bare(e expression) expression {
	for {
		outer, wrapped := e.(*parenthesized)
		if !wrapped {
			return e
		}
		e = outer.inner
	}
}

func constantOf(e expression, kind Kind) (Value, bool) {
	literal, ok := bare(e).(*constant)
	if !ok || literal.value.Kind() != kind {
		return Nil, false
	}
	return literal.value, true
}

func addTerm(left expression, next term) expression {
	a, leftKnown := constantOf(left, KindNumber)
	b, rightKnown := constantOf(next.operand, KindNumber)
	if leftKnown && rightKnown {
		result := calculate(next.op, a.Float(), b.Float())
		if !math.IsNaN(result) {
			return &constant{value: Number(result)}
		}
	}
	sum, continued := left.(*arithmetic)
	if !continued {
		sum = &arithmetic{first: left}
	}
	sum.terms = append(sum.terms, next)
	return sum
}

func (p *parser) unary(op opcode) expression {
	p.advance()
	operand := p.tighterThan(unaryLevel)
	n, known := constantOf(operand, KindNumber)
	if known && op == opNegate {
		return &constant{value: Number(-n.Float())}
	}
	return &unary{op: op, operand: operand, line: p.lastLine}
}

func (p *parser) literal(value Value) expression {
	p.advance()
	return &constant{value: value}
}

func (p *parser) nameAsString() expression { return &constant{value: String(p.name())} }

func (p *parser) operand() expression {
	switch p.token.kind {
	case tokenNumber:
		return p.literal(Number(p.token.number))
	case tokenString:
		return p.literal(String(p.token.text))
	}
	switch p.token.symbol {
	case "nil":
		return p.literal(Nil)
	case "true":
		return p.literal(True)
	case "false":
		return p.literal(False)
	case "not":
		return p.unary(opNot)
	case "-":
		return p.unary(opNegate)
	case "#":
		return p.unary(opLength)
	case "{":
		return p.constructor()
	case "function":
		p.advance()
		return p.functionBody(p.token.line, false)
	case "...":
		if !p.function.variadic {
			p.fail("cannot use '...' outside a vararg function")
		}
		p.advance()
		p.function.usesVarargs = true
		return &varargs{}
	}
	return p.suffixed()
}

func (p *parser) primary() expression {
	line := p.token.line
	if p.token.kind == tokenName {
		return p.resolve(p.name())
	}
	if !p.take("(") {
		p.fail("unexpected symbol")
	}
	inner := p.expression()
	p.expectClosing(")", "(", line)
	return &parenthesized{inner: inner}
}

func (p *parser) suffixed() expression {
	head := p.primary()
	var suffixes []suffix
	for {
		var next suffix
		switch {
		case p.take("."):
			next.key = p.nameAsString()
			next.line = p.lastLine
		case p.take("["):
			next.key = p.expression()
			p.expect("]")
			next.line = p.lastLine
		case p.take(":"):
			next = p.call(p.nameAsString())
		case p.at("(") || p.at("{") || p.token.kind == tokenString:
			next = p.call(nil)
		case suffixes == nil:
			return head
		default:
			return &chain{head: head, suffixes: suffixes}
		}
		suffixes = append(suffixes, next)
	}
}

func (p *parser) call(method expression) suffix {
	call := suffix{key: method, isCall: true, line: p.token.line}
	switch {
	case p.token.kind == tokenString || p.at("{"):
		call.arguments = []expression{p.operand()}
	case !p.take("("):
		p.fail("function arguments expected")
	case !p.take(")"):
		call.arguments = p.expressions()
		p.expectClosing(")", "(", call.line)
	}
	return call
}

func (p *parser) constructor() expression {
	table, line := &constructor{}, p.token.line
	p.expect("{")
	for separated := true; separated && !p.at("}"); {
		table.items = append(table.items, p.item())
		separated = false
		for p.take(",") || p.take(";") {
			separated = true
		}
	}
	p.expectClosing("}", "{", line)
	return table
}

func (p *parser) item() (next item) {
	ahead := p.lexer
	switch {
	case p.token.kind == tokenName && ahead.next().symbol == "=":
		next.key = p.nameAsString()
		p.expect("=")
	case p.take("["):
		next.key = p.expression()
		p.expect("]")
		p.expect("=")
	}
	next.value = p.expression()
	next.line = p.lastLine
	return next
}

func (p *parser) functionBody(line int, isMethod bool) *functionLiteral {
	f := &functionLiteral{line: line}
	outer, firstLocal, inLoop := p.function, p.firstLocal, p.inLoop
	p.function, p.firstLocal, p.inLoop = f, len(p.scope), false
	if isMethod {
		f.parameters = append(f.parameters, p.newVariable("self"))
	}
	p.expect("(")
	for more := !p.at(")"); more; more = !f.variadic && p.take(",") {
		switch {
		case p.take("..."):
			f.variadic, f.arg = true, p.newVariable("arg")
		case p.token.kind == tokenName:
			f.parameters = append(f.parameters, p.newVariable(p.name()))
		default:
			p.fail("<name> or '...' expected")
		}
	}
	p.expect(")")
	p.declare(f.parameters...)
	if f.variadic {
		p.declare(f.arg)
	}
	f.body, f.lastLine = p.statements(), p.token.line
	p.expectClosing("end", "function", line)
	p.leaveScope(p.firstLocal)
	p.function, p.firstLocal, p.inLoop = outer, firstLocal, inLoop
	return f
}
