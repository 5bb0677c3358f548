package lua

// The syntax tree. Whatever the grammar lets repeat (a + b + c, a.b.c, elseif) is one node with a
// list, so the tree is only as deep as the source is nested, and the parser limits that.
//
// A line in a node is the one that an error in its operation reports.

type expression interface{ isExpression() }

type statement interface{ isStatement() }

type (
	expressionNode struct{}
	statementNode  struct{}
)

func (expressionNode) isExpression() {}
func (statementNode) isStatement()   {}

// variable is a local variable. Every use of it in the tree is this same node.
type variable struct {
	expressionNode
	name  string
	owner *functionLiteral
	// shadowed is what the name meant before.
	shadowed *variable

	used, captured, assigned bool
	register                 int
}

// inCell reports whether closures must share the variable. One that never changes is copied instead.
func (v *variable) inCell() bool { return v.captured && v.assigned }

type (
	constant struct {
		expressionNode
		value Value
	}
	varargs struct{ expressionNode }
	global  struct {
		expressionNode
		name string
		line int
	}
	parenthesized struct {
		expressionNode
		inner expression
	}
	functionLiteral struct {
		expressionNode
		parameters []*variable
		// arg is the table of extra arguments that Lua 5.0 had, for a function that does not use "...".
		arg                   *variable
		variadic, usesVarargs bool
		body                  block
		line, lastLine        int
	}
	constructor struct {
		expressionNode
		items []item
	}
	// item has no key if it is an element of the list.
	item struct {
		key, value expression
		line       int
	}
	unary struct {
		expressionNode
		op      opcode
		operand expression
		line    int
	}
	// arithmetic applies its terms from left to right.
	arithmetic struct {
		expressionNode
		first expression
		terms []term
	}
	term struct {
		op      opcode
		operand expression
		line    int
	}
	comparison struct {
		expressionNode
		operator    string
		left, right expression
		line        int
	}
	logical struct {
		expressionNode
		isAnd    bool
		operands []expression
	}
	concatenation struct {
		expressionNode
		operands []expression
		line     int
	}
	// chain is a value that is then indexed and called.
	chain struct {
		expressionNode
		head     expression
		suffixes []suffix
	}
	// suffix is an index, a call, or both, which is the call of a method.
	suffix struct {
		key       expression
		isCall    bool
		arguments []expression
		line      int
	}
)

func (c *chain) last() *suffix { return &c.suffixes[len(c.suffixes)-1] }

type (
	block  []placed
	placed struct {
		statement
		line int
	}
	declaration struct {
		statementNode
		variables []*variable
		values    []expression
	}
	localFunction struct {
		statementNode
		variable *variable
		function *functionLiteral
	}
	assignment struct {
		statementNode
		targets, values []expression
		line            int
	}
	callStatement struct {
		statementNode
		call *chain
	}
	doBlock struct {
		statementNode
		body block
	}
	conditional struct {
		statementNode
		clauses   []clause
		otherwise block
	}
	clause struct {
		condition expression
		body      block
	}
	whileLoop struct {
		statementNode
		clause
	}
	repeatLoop struct {
		statementNode
		clause
	}
	numericLoop struct {
		statementNode
		variable *variable
		// bounds are the start, the limit and the step.
		bounds [3]expression
		body   block
		line   int
	}
	genericLoop struct {
		statementNode
		variables []*variable
		values    []expression
		body      block
		line      int
	}
	returnStatement struct {
		statementNode
		values []expression
	}
	breakStatement struct{ statementNode }
)
