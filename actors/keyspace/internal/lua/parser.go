package lua

// The parser is recursive descent over the grammar in section 8 of the manual, with one token of
// lookahead. It also binds each name to its variable, and notes which variables are captured and
// which are assigned, since the compiler must know both before it reaches a declaration.
//
// It takes a little more than the manual does: spare separators, a call whose parenthesis starts a
// new line, and a call in parentheses as a statement. Stored libraries may have them.

import (
	"fmt"
	"strings"
)

const (
	maxSyntaxLevels = 1000
	maxLocals       = 200
	// bytesPerToken is about what the tree and the code take for each token.
	bytesPerToken = 96
)

type parser struct {
	lexer lexer
	token token
	// lastLine is where the previous token ended.
	lastLine int
	// budget is the bytes that compiling may still take.
	budget int
	levels int

	function *functionLiteral
	inLoop   bool
	// scope holds the variables in scope, outermost first. Those from firstLocal on are the function's own.
	scope      []*variable
	firstLocal int
	visible    map[string]*variable
}

func parse(source string, budget int) *functionLiteral {
	chunk := &functionLiteral{variadic: true}
	p := parser{lexer: lexer{source: source, line: 1}, budget: budget, function: chunk, visible: map[string]*variable{}}
	p.advance()
	chunk.body, chunk.lastLine = p.statements(), p.lexer.line
	if p.token.kind != tokenEnd {
		p.failExpecting(endOfSource)
	}
	return chunk
}

func (p *parser) advance() {
	p.lastLine, p.token = p.token.line, p.lexer.next()
	p.budget -= bytesPerToken + len(p.token.text)
	if p.budget < 0 {
		panic(&syntaxError{p.token.line, outOfMemory})
	}
}

func (p *parser) fail(message string) {
	if p.token.kind == tokenEnd {
		failNear(p.token.line, message, endOfSource)
	}
	failNear(p.token.line, message, p.lexer.source[p.token.start:p.token.end])
}

func (p *parser) failExpecting(what string) { p.fail("'" + what + "' expected") }

func (p *parser) at(symbol string) bool { return p.token.symbol == symbol }

// take passes a symbol, if it is the next.
func (p *parser) take(symbol string) bool {
	found := p.at(symbol)
	if found {
		p.advance()
	}
	return found
}

func (p *parser) expect(symbol string) {
	if !p.take(symbol) {
		p.failExpecting(symbol)
	}
}

func (p *parser) expectClosing(symbol, opening string, line int) {
	if !p.at(symbol) && line != p.token.line {
		p.fail(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", symbol, opening, line))
	}
	p.expect(symbol)
}

func (p *parser) name() string {
	if p.token.kind != tokenName {
		p.failExpecting("<name>")
	}
	name := p.token.text
	p.advance()
	return name
}

func (p *parser) descend() {
	p.levels++
	if p.levels > maxSyntaxLevels {
		panic(&syntaxError{p.token.line, "chunk has too many syntax levels"})
	}
}

func (p *parser) newVariable(name string) *variable {
	return &variable{name: strings.Clone(name), owner: p.function}
}

// declare brings variables into scope.
func (p *parser) declare(variables ...*variable) {
	for _, v := range variables {
		v.shadowed, p.visible[v.name] = p.visible[v.name], v
		p.scope = append(p.scope, v)
	}
	if len(p.scope)-p.firstLocal > maxLocals {
		p.function.failOver(p.token.line, maxLocals, "local variables")
	}
}

func (f *functionLiteral) failOver(line, limit int, what string) {
	who := "main function"
	if f.line > 0 {
		who = fmt.Sprint("function at line ", f.line)
	}
	panic(&syntaxError{line, fmt.Sprintf("%s has more than %d %s", who, limit, what)})
}

// leaveScope forgets all but the first variables.
func (p *parser) leaveScope(kept int) {
	for i := len(p.scope) - 1; i >= kept; i-- {
		p.visible[p.scope[i].name] = p.scope[i].shadowed
	}
	p.scope = p.scope[:kept]
}

func (p *parser) resolve(name string) expression {
	v := p.visible[name]
	if v == nil {
		return &global{name: name, line: p.lastLine}
	}
	v.used, v.captured = true, v.captured || v.owner != p.function
	return v
}

func (p *parser) atBlockEnd() bool {
	return p.token.kind == tokenEnd || p.at("end") || p.at("else") || p.at("elseif") || p.at("until")
}

// block reads statements in a scope of their own, which starts with some variables.
func (p *parser) block(variables ...*variable) block {
	outer := len(p.scope)
	p.declare(variables...)
	body := p.statements()
	p.leaveScope(outer)
	return body
}

func (p *parser) loopBody(variables ...*variable) block {
	wasInLoop := p.inLoop
	p.inLoop = true
	body := p.block(variables...)
	p.inLoop = wasInLoop
	return body
}

func (p *parser) statements() (body block) {
	p.descend()
	for ended := false; !ended && !p.atBlockEnd(); p.take(";") {
		if p.at(";") {
			continue
		}
		ended = p.at("return") || p.at("break")
		line := p.token.line
		body = append(body, placed{p.statement(line), line})
	}
	p.levels--
	return body
}

func (p *parser) statement(line int) statement {
	switch {
	case p.token.kind == tokenName:
	case p.take("local"):
		return p.local()
	case p.take("if"):
		return p.conditional(line)
	case p.take("return"):
		if p.atBlockEnd() || p.at(";") {
			return &returnStatement{}
		}
		return &returnStatement{values: p.expressions()}
	case p.take("for"):
		return p.forLoop(line)
	case p.take("while"):
		condition := p.expression()
		return &whileLoop{clause: clause{condition, p.doLoopBody("while", line)}}
	case p.take("repeat"):
		return p.repeatLoop(line)
	case p.take("function"):
		return p.namedFunction(line)
	case p.take("do"):
		body := p.block()
		p.expectClosing("end", "do", line)
		return &doBlock{body: body}
	case p.take("break"):
		if !p.inLoop {
			p.fail("no loop to break")
		}
		return &breakStatement{}
	}
	return p.callOrAssignment()
}

func (p *parser) doLoopBody(opening string, line int, variables ...*variable) block {
	p.expect("do")
	body := p.loopBody(variables...)
	p.expectClosing("end", opening, line)
	return body
}

func (p *parser) variables() []*variable {
	variables := []*variable{p.newVariable(p.name())}
	for p.take(",") {
		variables = append(variables, p.newVariable(p.name()))
	}
	return variables
}

func (p *parser) local() statement {
	if p.take("function") {
		v := p.newVariable(p.name())
		p.declare(v)
		return &localFunction{variable: v, function: p.functionBody(p.token.line, false)}
	}
	s := &declaration{variables: p.variables()}
	if p.take("=") {
		s.values = p.expressions()
	}
	p.declare(s.variables...)
	return s
}

func (p *parser) conditional(line int) statement {
	s := &conditional{}
	for more := true; more; more = p.take("elseif") {
		condition := p.expression()
		p.expect("then")
		s.clauses = append(s.clauses, clause{condition, p.block()})
	}
	if p.take("else") {
		s.otherwise = p.block()
	}
	p.expectClosing("end", "if", line)
	return s
}

// repeatLoop keeps the body's variables in scope for the condition.
func (p *parser) repeatLoop(line int) statement {
	outer, wasInLoop := len(p.scope), p.inLoop
	p.inLoop = true
	body := p.statements()
	p.inLoop = wasInLoop
	p.expectClosing("until", "repeat", line)
	condition := p.expression()
	p.leaveScope(outer)
	return &repeatLoop{clause: clause{condition, body}}
}

func (p *parser) forLoop(line int) statement {
	variables := p.variables()
	if len(variables) == 1 && p.take("=") {
		return p.numericLoop(variables[0], line)
	}
	if len(variables) == 1 && !p.at("in") {
		p.fail("'=' or 'in' expected")
	}
	p.expect("in")
	s := &genericLoop{variables: variables, line: p.token.line}
	s.values = p.expressions()
	s.body = p.doLoopBody("for", line, variables...)
	return s
}

func (p *parser) numericLoop(counter *variable, line int) statement {
	s := &numericLoop{variable: counter}
	s.bounds[0] = p.expression()
	p.expect(",")
	s.bounds[1], s.bounds[2] = p.expression(), &constant{value: Number(1)}
	if p.take(",") {
		s.bounds[2] = p.expression()
	}
	s.line = p.token.line
	s.body = p.doLoopBody("for", line, counter)
	return s
}

func (p *parser) namedFunction(line int) statement {
	path, isMethod := &chain{head: p.resolve(p.name())}, false
	for !isMethod && (p.at(".") || p.at(":")) {
		isMethod = p.at(":")
		p.advance()
		path.suffixes = append(path.suffixes, suffix{key: p.nameAsString(), line: p.lastLine})
	}
	target := path.head
	if len(path.suffixes) > 0 {
		target = path
	}
	p.markAssigned(target)
	return &assignment{targets: []expression{target}, values: []expression{p.functionBody(line, isMethod)}, line: line}
}

func (p *parser) callOrAssignment() statement {
	first := p.suffixed()
	call, isChain := bare(first).(*chain)
	if isChain && call.last().isCall {
		return &callStatement{call: call}
	}
	p.markAssigned(first)
	s := &assignment{targets: []expression{first}}
	for p.take(",") {
		target := p.suffixed()
		p.markAssigned(target)
		s.targets = append(s.targets, target)
		if len(s.targets) > maxRegisters {
			p.function.failOver(p.token.line, maxRegisters, "variables in assignment")
		}
	}
	p.expect("=")
	s.values = p.expressions()
	s.line = p.lastLine
	return s
}

func (p *parser) markAssigned(target expression) {
	switch target := target.(type) {
	case *variable:
		target.assigned = true
	case *global:
	case *chain:
		if target.last().isCall {
			p.fail("syntax error")
		}
	default:
		p.fail("syntax error")
	}
}
