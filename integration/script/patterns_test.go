package script_test

import "fmt"

func (p *programs) patternCall() string {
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
