package sandbox

import (
	"crypto/rand"
	"slices"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

// intrinsicMarker starts a string constant that link replaces with a function. No script can spell it.
var intrinsicMarker = rand.Text()

func intrinsic(name string, at ast.PositionHolder, args ...ast.Expr) *ast.FuncCallExpr {
	marker := placed(&ast.StringExpr{Value: intrinsicMarker + name}, at)
	return placed(&ast.FuncCallExpr{Func: marker, Args: args, AdjustRet: true}, at)
}

func (r *rewriter) expressions(exprs []ast.Expr) {
	for i, expr := range exprs {
		exprs[i] = r.expression(expr)
	}
}

func (r *rewriter) expression(expr ast.Expr) ast.Expr {
	r.descend(expr)
	defer func() { r.depth-- }()
	switch e := expr.(type) {
	case *ast.NumberExpr:
		// gopher-lua would read Go's syntax, with its octals.
		n, ok := ParseNumber(e.Value)
		if !ok {
			panic(syntaxError{e.Line(), "malformed number near '" + e.Value + "'"})
		}
		e.Value = strconv.FormatFloat(n, 'e', -1, 64)
	case *ast.AttrGetExpr:
		r.mark(e, r.describe(e.Object))
		e.Object, e.Key = r.expression(e.Object), r.expression(e.Key)
	case *ast.FuncCallExpr:
		if e.Func != nil {
			r.mark(e, r.describe(e.Func))
			e.Func = r.expression(e.Func)
		} else {
			r.mark(e, "method '"+e.Method+"'", r.describe(e.Receiver))
			e.Receiver = r.expression(e.Receiver)
		}
		r.expressions(e.Args)
	case *ast.ArithmeticOpExpr:
		r.mark(e, r.describe(e.Lhs), r.describe(e.Rhs))
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
		if e.Operator == "%" {
			return intrinsic("modulo", e, e.Lhs, single(e.Rhs))
		}
	case *ast.RelationalOpExpr:
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
	case *ast.LogicalOpExpr:
		e.Lhs, e.Rhs = r.expression(e.Lhs), r.expression(e.Rhs)
	case *ast.UnaryNotOpExpr:
		e.Expr = r.expression(e.Expr)
	case *ast.UnaryMinusOpExpr:
		r.mark(e, r.describe(e.Expr))
		e.Expr = r.expression(e.Expr)
	case *ast.UnaryLenOpExpr:
		r.mark(e, r.describe(e.Expr))
		return intrinsic("length", e, single(r.expression(e.Expr)))
	case *ast.StringConcatOpExpr:
		return r.concatenation(e)
	case *ast.TableExpr:
		return r.constructor(e)
	case *ast.FunctionExpr:
		r.function(e)
	}
	return expr
}

func (r *rewriter) function(e *ast.FunctionExpr, implicit ...string) {
	outer := r.firstOwn
	r.functions++
	r.firstOwn = len(r.locals)
	e.Stmts = r.block(e.Stmts, append(implicit, e.ParList.Names...)...)
	r.firstOwn = outer
}

// concatenation becomes a call, which formats numbers as Lua does and minds the memory limit.
func (r *rewriter) concatenation(e *ast.StringConcatOpExpr) ast.Expr {
	var parts []ast.Expr
	var names []string
	for rest := ast.Expr(e); rest != nil; {
		part := rest
		if pair, ok := rest.(*ast.StringConcatOpExpr); ok {
			part, rest = pair.Lhs, pair.Rhs
		} else {
			rest = nil
		}
		names = append(names, r.describe(part))
		parts = append(parts, single(r.expression(part)))
	}
	r.mark(e, names...)
	return intrinsic("concat", e, parts...)
}

// constructor avoids the shapes of table in which gopher-lua loses count of the elements.
func (r *rewriter) constructor(e *ast.TableExpr) ast.Expr {
	elements, keyed := 0, false
	for _, field := range e.Fields {
		if field.Key == nil {
			elements++
			field.Value = r.expression(field.Value)
		} else {
			keyed = true
			field.Key, field.Value = r.expression(field.Key), single(r.expression(field.Value))
		}
	}
	if elements < lua.FieldsPerFlush {
		return e
	}
	tail := e.Fields[len(e.Fields)-1].Value
	open := isOpenEnded(tail)
	if !keyed && !open && elements <= longestPlainList {
		return e
	}
	if open {
		e.Fields = e.Fields[:len(e.Fields)-1]
	}
	index := 0
	nextIndex := func() ast.Expr {
		index++
		return placed(&ast.NumberExpr{Value: strconv.Itoa(index)}, e)
	}
	whole := ast.Expr(e)
	if elements > longestPlainList {
		whole, index = inParts(e)
	}
	for _, field := range e.Fields {
		if field.Key == nil {
			field.Key = nextIndex()
		}
	}
	if open {
		return intrinsic("extend", e, whole, nextIndex(), tail)
	}
	return whole
}

const longestPlainList = 25000

// inParts moves a constructor's elements to several lists, which are joined when it runs.
func inParts(e *ast.TableExpr) (joined ast.Expr, elements int) {
	list := slices.DeleteFunc(slices.Clone(e.Fields), func(field *ast.Field) bool { return field.Key != nil })
	e.Fields = slices.DeleteFunc(e.Fields, func(field *ast.Field) bool { return field.Key == nil })
	parts := []ast.Expr{e}
	for fields := range slices.Chunk(list, longestPlainList) {
		single(fields[len(fields)-1].Value)
		parts = append(parts, placed(&ast.TableExpr{Fields: fields}, e))
	}
	return intrinsic("splice", e, parts...), len(list)
}

func (r *rewriter) mark(e ast.Expr, operands ...string) {
	if slices.ContainsFunc(operands, func(name string) bool { return name != "" }) {
		e.SetLine(r.sites.add(r.sites.at(e.Line()).line, operands))
	}
}

// describe names an operand for an error message.
func (r *rewriter) describe(expr ast.Expr) string {
	switch e := expr.(type) {
	case *ast.IdentExpr:
		switch {
		case slices.Contains(r.locals[r.firstOwn:], e.Value):
			return "local '" + e.Value + "'"
		case slices.Contains(r.locals, e.Value):
			return "upvalue '" + e.Value + "'"
		}
		return "global '" + e.Value + "'"
	case *ast.AttrGetExpr:
		if key, ok := e.Key.(*ast.StringExpr); ok {
			return "field '" + key.Value + "'"
		}
		return "field '?'"
	}
	return ""
}

func isOpenEnded(expr ast.Expr) bool {
	switch e := expr.(type) {
	case *ast.FuncCallExpr:
		return !e.AdjustRet
	case *ast.Comma3Expr:
		return !e.AdjustRet
	}
	return false
}

// single makes an expression yield exactly one value.
func single(expr ast.Expr) ast.Expr {
	switch e := expr.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return expr
}
