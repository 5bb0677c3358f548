package script_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
)

// programs writes random Lua by expanding the templates of grammar_test.go. It knows the variables in
// scope and roughly their types, so that most of a program runs. Now and then it uses a wrong type on
// purpose, since the errors must agree too.
type programs struct {
	*rand.Rand
	scope    []local
	declared []local
	variadic bool
	depth    int
}

type local struct {
	name string
	kind byte
}

func (p *programs) pick(choices ...string) string { return choices[p.IntN(len(choices))] }

// A template has these marks, where x is a kind of value:
//
//	<x>   an expression        <=x>  a variable in scope    <+x>  a new variable
//	<!>   new variables come into scope
//	<B>   statements           <(>, <)>  a scope            <[>, <.>, <]>  a function, without or with "..."
var marks = regexp.MustCompile(`<([=+]?[a-z]|[B!()\[\].])>`)

func (p *programs) expand(template string) string {
	type outer struct {
		variables int
		declared  []local
		variadic  bool
	}
	var open []outer
	return marks.ReplaceAllStringFunc(template, func(mark string) string {
		switch mark[1] {
		case 'B':
			return p.statements()
		case '=':
			return p.variable(mark[2])
		case '+':
			// Few names, so that some shadow others.
			p.declared = append(p.declared, local{fmt.Sprintf("%c%d", mark[2], p.IntN(6)), mark[2]})
			return p.declared[len(p.declared)-1].name
		case '!':
			p.scope, p.declared = append(p.scope, p.declared...), nil
		case '(', '[', '.':
			open = append(open, outer{len(p.scope), p.declared, p.variadic})
			p.declared, p.variadic = nil, mark[1] == '.' || mark[1] == '(' && p.variadic
		case ')', ']':
			last := open[len(open)-1]
			open, p.scope, p.declared, p.variadic = open[:len(open)-1], p.scope[:last.variables], last.declared, last.variadic
		default:
			return p.expression(mark[1])
		}
		return ""
	})
}

func (p *programs) variable(kind byte) string {
	fitting := slices.DeleteFunc(slices.Clone(p.scope), func(v local) bool { return v.kind != kind })
	return fitting[len(fitting)-1-p.IntN(1+p.IntN(len(fitting)))].name
}

func (p *programs) expression(kind byte) string {
	if p.IntN(150) == 0 {
		return p.expand(p.pick("<=a>", "<=r>.none", "<=o>", "<=l>[9]"))
	}
	if kind == 'm' && p.variadic && p.IntN(3) == 0 {
		return "..."
	}
	choices := expressions[kind].simple
	if p.depth > 0 && p.IntN(3) > 0 {
		choices = expressions[kind].compound
	}
	p.depth--
	defer func() { p.depth++ }()
	return p.expand(p.pick(choices...))
}

func (p *programs) statements() string {
	var text strings.Builder
	p.depth--
	for range 1 + p.IntN(3) {
		choices := simpleStatements
		if p.depth > 0 && p.IntN(5) < 2 {
			choices = compoundStatements
		}
		text.WriteString(p.expand(p.pick(choices...)) + p.pick(separators...))
	}
	p.depth++
	return text.String()
}

// program returns what each of a few blocks has noted, and then the state that they share.
func (p *programs) program() string {
	p.scope = nil
	for _, kind := range []byte("nsalrfo") {
		p.scope = append(p.scope, local{string(kind), kind})
	}
	text := prelude
	for range 3 {
		p.depth = 2 + p.IntN(4)
		text += p.expand("note(pcall(function(...) <.><B><B><]> end, 7, nil, 'v'))\n")
	}
	return text + "for i = 1, #later do note(pcall(later[i], 2, 'z')) end\nnote(n, s, a, l, r.n, r.s, r.a, r.r.n)\nreturn out"
}

// The prelude keeps a program away from what Lua leaves open: addresses, the order of fields and the
// sign of NaN. Its fuel ends any loop, and any recursion before Redis's lower limit on nesting.
const prelude = `local out, later, fuel = {}, {}, 60
local function tick() fuel = fuel - 1 if fuel < 0 then error('out of fuel', 0) end end
local function show(v, inner)
  if type(v) == 'table' and not inner then return '{' .. show(rawget(v, 1), 1) .. show(rawget(v, 2), 1) .. show(rawget(v, 3), 1) .. '}' end
  if v ~= v then return 'nan' elseif v == 0 then return '0' end
  return (type(v) == 'table' or type(v) == 'function' or type(v) == 'thread') and type(v) or tostring(v)
end
local function note(...) for i = 1, select('#', ...) do out[#out + 1] = show((select(i, ...))) end end
local function id(...) return ... end
local function upto(limit) return function(last, i) if i < last then return i + 1, i * 2, 'x' end end, limit, 0 end
local meta = {}
for _, event in ipairs{'add', 'sub', 'mul', 'div', 'mod', 'pow', 'unm', 'concat', 'call', 'index', 'newindex', 'eq', 'lt'} do
  meta['__' .. event] = function(x, y) note(event, type(x), type(y)) return #out % 3 > 0 and #out, event end
end
local n, s, a, l, o = 3, 'abc', nil, {4, 5, 6}, setmetatable({}, meta)
local function f(x, y) n = 5 return 2, y end
local r = {n = 1, s = 'k', l = {7, 8}, f = f, m = function(self, x) return self.n, x end} r.r = r
`
