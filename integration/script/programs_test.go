package script_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// programs writes random Lua, to find what the compiler gets wrong.
type programs struct{ *rand.Rand }

func (p programs) pick(choices ...string) string { return choices[p.IntN(len(choices))] }

// fill replaces E, N, V and S in a template with an expression, a number, a variable and statements.
func (p programs) fill(template string, depth int) string {
	var out strings.Builder
	for _, char := range template {
		switch char {
		case 'E':
			out.WriteString(p.expression(depth - 1))
		case 'N':
			out.WriteString(p.pick("1", "2", "0.5", "-3", "'4'", "n", "#later", "(n % 3)", "(n * 2 - 1)"))
		case 'V':
			out.WriteString(p.pick("a", "b", "c", "d", "u", "t.x", "t[1]", "t[n]"))
		case 'S':
			out.WriteString(p.statements(depth - 1))
		default:
			out.WriteRune(char)
		}
	}
	return out.String()
}

func (p programs) expression(depth int) string {
	if depth <= 0 {
		return p.fill(p.pick("V", "V", "V", "N", "nil", "true", "false", "'s'", "..."), 0)
	}
	return p.fill(p.pick("E and E", "E or E", "(E and E)", "(E or E)", "not E", "(E == E)", "E ~= E", "(N < N)", "N + N", "id(E)", "id(E, E)",
		"(id(E, E))", "(show(E) .. N .. show(E))", "({E, E})[2]", "({k = E}).k", "show(E):len()", "V", "select('#', E, E)"), depth)
}

func (p programs) statements(depth int) string {
	var out string
	for range 1 + p.IntN(3) {
		template := p.pick("V = E", "V = E", "a, b = E, E", "d, t.x, c = E, E", "c, u = E, E, E", "note(E, E)", "local b = E", "local c, d = E",
			"later[#later + 1] = function() c = d return b end")
		below := 3
		if depth > 0 && p.IntN(3) == 0 {
			below = depth
			template = p.pick("if E then S end", "if E then S elseif E then S else S end", "for n = 1, 2 do S end", "do S end",
				"for _, c in ipairs({1, 2}) do S if E then S break end end", "repeat S until true", "while E do S break end",
				"pcall(function(...) S error('stop') end, E)", "id(function(c, ...) S end)(E, E)")
		}
		out += p.fill(template, below) + "; "
	}
	return out
}

func (p programs) program() string {
	return fmt.Sprintf(`local out, later, u, t, n, rest = {}, {}, 'up', {}, 2
local function id(...) return ... end
local function show(v) return tostring(v) end
local function note(...) for i = 1, select('#', ...) do out[#out + 1] = show((select(i, ...))) end end
local function fixed(a, b) local function open(...) local c, d = 3 %s note(c, d) end open(a, 9) local c, d = 3 %s note(a, b, c, d) end
fixed(1, false)
for _, f in ipairs(later) do note(f()) end
note(u, t.x, t[1], t[2])
return out`, p.statements(2), strings.ReplaceAll(p.statements(2), "...", "rest"))
}

func (p programs) patternCall() string {
	var subject, pattern string
	for range p.IntN(10) {
		subject += p.pick("a", "b", "1", " ", "(", ")", "-", "A")
	}
	for range 1 + p.IntN(4) {
		item := p.pick("a", "b", ".", "%a", "%d", "%S", "%p", "[ab]", "[^a]", "[%d-]", "[a-b1]", "%(") + p.pick("", "", "*", "+", "-", "?")
		pattern += p.pick(item, item, item, "("+item+")", "("+item+")", "()", "%b()", "%f[%w]", "$")
	}
	call := p.pick("find(s, p)", "find(s, p, 3)", "match(s, p)", "gsub(s, p, '<%1>')", "gmatch(s, p)()")
	return fmt.Sprintf("local s, p = %q, %q return {string.%s}", subject, p.pick("", "", "^")+pattern, call)
}
