package sandbox

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

// gopher-lua's compiler is quadratic in constants, and cannot be interrupted.
const maxDistinctTokens = 50000

// Compile turns source text into a function. Errors start with the name and a line.
func (m *Machine) Compile(name, source string) (*lua.LFunction, error) {
	return m.compile(name, source, &rewriter{sites: &sites{}})
}

func (m *Machine) compile(name, source string, r *rewriter) (fn *lua.LFunction, err error) {
	defer func() {
		switch reason := recover().(type) {
		case nil:
		case syntaxError:
			err = fmt.Errorf("%s:%d: %s", name, reason.line, reason.message)
		default:
			err = fmt.Errorf("%s: cannot compile: %v", name, reason)
		}
	}()
	chunk, err := parse.Parse(strings.NewReader(source), name)
	if err != nil {
		return nil, describeParseError(name, source, err)
	}
	r.declaredLocal = scanFunctions(source)
	proto, err := lua.Compile(r.block(chunk), name)
	if problem, ok := errors.AsType[*lua.CompileError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", name, r.sites.at(problem.Line).line, problem.Message)
	} else if err != nil {
		return nil, err
	}
	// A chunk cannot name the "arg" table that would be built for each run.
	proto.IsVarArg &^= lua.VarArgNeedsArg
	m.link(proto, r.sites)
	return m.root.NewFunctionFromProto(proto), nil
}

type syntaxError struct {
	line    int
	message string
}

func describeParseError(name, source string, err error) error {
	problem, ok := errors.AsType[*parse.Error](err)
	if !ok {
		return fmt.Errorf("%s: %w", name, err)
	}
	line, token := problem.Pos.Line, problem.Token
	if line == parse.EOF {
		line, token = 1+strings.Count(source, "\n"), "<eof>"
	}
	return fmt.Errorf("%s:%d: %s near '%.80s'", name, line, problem.Message, token)
}

// scanFunctions says of each function in the source whether it follows "local". The syntax tree
// does not tell "local function f" from "local f = function", in which f is not yet in scope.
func scanFunctions(source string) (declaredLocal []bool) {
	scanner, distinct, previous := parse.NewScanner(strings.NewReader(source), ""), map[string]bool{}, 0
	for lexer := new(parse.Lexer); ; {
		token, err := scanner.Scan(lexer)
		if err != nil || token.Type == parse.EOF {
			return declaredLocal
		}
		if token.Type == parse.TFunction {
			declaredLocal = append(declaredLocal, previous == parse.TLocal)
		}
		if distinct[token.Str] = true; len(distinct) > maxDistinctTokens {
			panic(syntaxError{token.Pos.Line, fmt.Sprintf("more than %d distinct names and constants", maxDistinctTokens)})
		}
		previous = token.Type
	}
}

// link puts the intrinsics in place of their markers, and drops the compiler's spare room.
func (m *Machine) link(proto *lua.FunctionProto, chunk *sites) {
	for i, constant := range proto.Constants {
		if text, ok := constant.(lua.LString); ok {
			if name, marked := strings.CutPrefix(string(text), intrinsicMarker); marked {
				proto.Constants[i] = m.intrinsics[name]
			}
		}
	}
	for i, instruction := range proto.Code {
		// An empty constructor without size hints gets 32 slots of each kind on first use.
		const opcodeShift, hintBits, smallHints = 26, 1<<18 - 1, 1<<9 | 4
		if int(instruction>>opcodeShift) == lua.OP_NEWTABLE && instruction&hintBits == 0 {
			proto.Code[i] |= smallHints
		}
	}
	proto.Constants = slices.Concat(proto.Constants, []lua.LValue{chunk})
	proto.Code, proto.DbgSourcePositions = slices.Clone(proto.Code), slices.Clone(proto.DbgSourcePositions)
	proto.DbgCalls, proto.DbgLocals = nil, nil
	for _, inner := range proto.FunctionPrototypes {
		m.link(inner, chunk)
	}
}

// CodeBytes estimates the memory that a compiled function holds.
func CodeBytes(proto *lua.FunctionProto) int64 {
	const perFunction, perInstruction, perConstant = 1200, 12, 48
	total := int64(perFunction + perInstruction*len(proto.Code) + perConstant*len(proto.Constants))
	for _, inner := range proto.FunctionPrototypes {
		total += CodeBytes(inner)
	}
	return total
}
