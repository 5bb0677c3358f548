package sandbox

import (
	"slices"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

const maxTracedVariables = 40

// Stop describes the statement that a traced function is about to run.
type Stop struct {
	Line int
	// Names and Values are the innermost variables in scope, outermost first.
	Names  []string
	Values []lua.LValue
	call   Call
}

// CompileTraced is Compile for a function that calls the machine's Tracer before each statement.
func (m *Machine) CompileTraced(name, source string) (*lua.LFunction, error) {
	return m.compile(name, source, &rewriter{sites: &sites{}, traced: true})
}

func (r *rewriter) traceCall(before ast.Stmt) ast.Stmt {
	args := []ast.Expr{placed(&ast.NumberExpr{Value: strconv.Itoa(before.Line())}, before)}
	for i := max(0, len(r.locals)-maxTracedVariables); i < len(r.locals); i++ {
		if name := r.locals[i]; !slices.Contains(r.locals[i+1:], name) {
			args = append(args, placed(&ast.StringExpr{Value: name}, before), placed(&ast.IdentExpr{Value: name}, before))
		}
	}
	return placed(&ast.FuncCallStmt{Expr: intrinsic("trace", before, args...)}, before)
}

func trace(c Call) int {
	stop := Stop{Line: c.Int(1), call: c}
	for i := 2; i < c.GetTop(); i += 2 {
		stop.Names, stop.Values = append(stop.Names, c.Text(i)), append(stop.Values, c.Get(i+1))
	}
	if c.M.Tracer != nil {
		c.M.Tracer(stop)
	}
	return 0
}

// Callers returns the line of each Lua function on the stack, innermost first.
func (s Stop) Callers() (lines []int) {
	const shown = 100
	for level := 1; level <= shown; level++ {
		if at := positionAt(s.call.LState, level); at.source != "" {
			lines = append(lines, at.line)
		}
	}
	return lines
}

// Call runs a function apart from the stopped one, and returns its first result or its error.
func (s Stop) Call(fn lua.LValue, args ...lua.LValue) (result lua.LValue, ok bool) {
	c := s.call
	c.SetTop(0)
	c.Push(fn)
	c.Return(args...)
	if _, failure := c.try(1); failure != nil {
		return failure.Value, false
	}
	return c.Get(2), true
}
