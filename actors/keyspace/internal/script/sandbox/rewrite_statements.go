package sandbox

import (
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

const maxSyntaxDepth = 1000

// rewriter turns a syntax tree into one that gopher-lua runs as Lua 5.1 would. It visits nodes in
// the order of the source.
type rewriter struct {
	sites         *sites
	declaredLocal []bool
	// locals are the names in scope. Those from firstOwn on belong to the current function.
	locals    []string
	firstOwn  int
	functions int
	breaks    int
	depth     int
	traced    bool
}

func (r *rewriter) descend(node ast.PositionHolder) {
	if r.depth++; r.depth > maxSyntaxDepth {
		panic(syntaxError{node.Line(), "chunk has too many syntax levels"})
	}
}

func (r *rewriter) block(statements []ast.Stmt, names ...string) []ast.Stmt {
	outer := len(r.locals)
	r.locals = append(r.locals, names...)
	statements = r.statements(statements)
	r.locals = r.locals[:outer]
	return statements
}

func (r *rewriter) statements(statements []ast.Stmt) (rewritten []ast.Stmt) {
	for _, statement := range statements {
		if r.descend(statement); r.traced {
			rewritten = append(rewritten, r.traceCall(statement))
		}
		rewritten = append(rewritten, r.statement(statement))
		r.depth--
	}
	return rewritten
}

func (r *rewriter) statement(statement ast.Stmt) ast.Stmt {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		return r.assignment(s)
	case *ast.LocalAssignStmt:
		r.declaration(s)
	case *ast.FuncCallStmt:
		if s.Expr = r.expression(s.Expr); s.Expr.Line() <= firstSite {
			r.sites.positions[firstSite-s.Expr.Line()].statement = true
		}
	case *ast.DoBlockStmt:
		s.Stmts = r.block(s.Stmts)
	case *ast.IfStmt:
		s.Condition = r.expression(s.Condition)
		s.Then = r.block(s.Then)
		s.Else = r.block(s.Else)
	case *ast.FuncDefStmt:
		if s.Name.Func == nil {
			r.function(s.Func, "self")
		} else {
			r.function(s.Func)
		}
	case *ast.ReturnStmt:
		r.expressions(s.Exprs)
	case *ast.BreakStmt:
		r.breaks++
	case *ast.GotoStmt, *ast.LabelStmt:
		panic(syntaxError{s.Line(), "Lua 5.1 has no goto"})
	default:
		return r.loop(s)
	}
	return statement
}

func (r *rewriter) declaration(s *ast.LocalAssignStmt) {
	names := s.Names
	if len(names) == 1 && len(s.Exprs) == 1 {
		if _, isFunction := s.Exprs[0].(*ast.FunctionExpr); isFunction && r.declaredLocal[r.functions] {
			r.locals = append(r.locals, names...)
			names = nil
		} else if isFunction {
			// With a second value the compiler does not take it for "local function".
			s.Exprs = append(s.Exprs, placed(&ast.NilExpr{}, s))
		}
	}
	r.expressions(s.Exprs)
	r.locals = append(r.locals, names...)
}

// assignment goes through temporaries wherever gopher-lua would write to a variable while it is
// still being read, as in "a, b = b, a".
func (r *rewriter) assignment(s *ast.AssignStmt) ast.Stmt {
	r.expressions(s.Lhs)
	r.expressions(s.Rhs)
	if len(s.Lhs) == 1 && len(s.Rhs) == 1 {
		_, toName := s.Lhs[0].(*ast.IdentExpr)
		switch s.Rhs[0].(type) {
		case *ast.FuncCallExpr, *ast.LogicalOpExpr, *ast.Comma3Expr:
			if !toName {
				return s
			}
		default:
			return s
		}
	}
	held := placed(&ast.LocalAssignStmt{}, s)
	hold := func() ast.Expr {
		name := "(held " + strconv.Itoa(len(held.Names)) + ")"
		held.Names = append(held.Names, name)
		return placed(&ast.IdentExpr{Value: name}, s)
	}
	for _, target := range s.Lhs {
		if field, ok := target.(*ast.AttrGetExpr); ok {
			held.Exprs = append(held.Exprs, field.Object, field.Key)
			field.Object, field.Key = hold(), hold()
		}
	}
	held.Exprs = append(held.Exprs, s.Rhs...)
	steps := make([]ast.Stmt, 1+len(s.Lhs))
	steps[0] = held
	for i, target := range s.Lhs {
		steps[len(s.Lhs)-i] = placed(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{hold()}}, s)
	}
	return placed(&ast.DoBlockStmt{Stmts: steps}, s)
}

func (r *rewriter) loop(statement ast.Stmt) ast.Stmt {
	functions, breaks := r.functions, r.breaks
	switch s := statement.(type) {
	case *ast.WhileStmt:
		s.Condition = r.expression(s.Condition)
		if _, endless := s.Condition.(*ast.TrueExpr); !endless && startsWithConstant(s.Condition) {
			s.Condition = intrinsic("values", s, s.Condition)
		}
		s.Stmts = padded(s, r.block(s.Stmts))
	case *ast.RepeatStmt:
		outer := len(r.locals)
		s.Stmts = r.statements(s.Stmts)
		s.Condition = r.expression(s.Condition)
		s.Stmts, r.locals = padded(s, s.Stmts), r.locals[:outer]
	case *ast.NumberForStmt:
		s.Init, s.Limit = r.bound(s.Init, "initial value"), r.bound(s.Limit, "limit")
		if s.Step != nil {
			s.Step = r.bound(s.Step, "step")
		}
		s.Stmts = r.block(s.Stmts, s.Name)
	case *ast.GenericForStmt:
		r.expressions(s.Exprs)
		if len(s.Exprs) > 1 || !isOpenEnded(s.Exprs[0]) {
			// Only a call sets all three of the loop's hidden variables.
			all := intrinsic("values", s, s.Exprs...)
			all.AdjustRet = false
			s.Exprs = []ast.Expr{all}
		}
		s.Stmts = padded(s, r.block(s.Stmts, s.Names...))
	}
	if r.functions == functions || r.breaks == breaks {
		return statement
	}
	// A break leaves captured variables open. The end of a block that has one of its own closes them.
	captured := []ast.Stmt{placed(&ast.ReturnStmt{Exprs: []ast.Expr{placed(&ast.IdentExpr{Value: "(closer)"}, statement)}}, statement)}
	closure := placed(&ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: captured}, statement)
	closer := placed(&ast.LocalAssignStmt{Names: []string{"(closer)"}, Exprs: []ast.Expr{closure}}, statement)
	return placed(&ast.DoBlockStmt{Stmts: []ast.Stmt{closer, statement}}, statement)
}

// padded keeps a loop from starting with a jump: the compiler sends a backward jump that lands on
// one to the wrong place.
func padded(loop ast.Stmt, body []ast.Stmt) []ast.Stmt {
	filler := placed(&ast.LocalAssignStmt{Names: []string{"(filler)"}}, loop)
	return append([]ast.Stmt{&ast.DoBlockStmt{Stmts: []ast.Stmt{filler}}}, body...)
}

func startsWithConstant(condition ast.Expr) bool {
	switch e := condition.(type) {
	case *ast.LogicalOpExpr:
		return startsWithConstant(e.Lhs)
	case *ast.UnaryNotOpExpr:
		return startsWithConstant(e.Expr)
	}
	_, constant := condition.(ast.ConstExpr)
	return constant
}

// bound lets a numeric loop take strings, as in "for i = 1, ARGV[1]".
func (r *rewriter) bound(expr ast.Expr, role string) ast.Expr {
	switch expr.(type) {
	case *ast.NumberExpr, *ast.UnaryLenOpExpr:
		return r.expression(expr)
	}
	at := placed(&ast.StringExpr{Value: role}, expr)
	return intrinsic("bound", at, r.expression(expr), at)
}

func placed[N ast.PositionHolder](node N, like ast.PositionHolder) N {
	node.SetLine(like.Line())
	node.SetLastLine(like.LastLine())
	return node
}
