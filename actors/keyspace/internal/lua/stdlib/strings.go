package stdlib

import (
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

func installStrings(m *lua.Machine) {
	patterns := &patterns{}
	library := m.AddLibrary("string", map[string]lua.Native{
		"byte": byteValues, "char": char, "rep": repeat, "sub": substring, "format": format, "reverse": reverse,
		"find": patterns.find, "match": patterns.match, "gmatch": patterns.gmatch, "gsub": patterns.gsub,
		"lower": changeCase('A', 'a'), "upper": changeCase('a', 'A'),
		"len": func(c lua.Call) int { return c.Return(lua.Int(len(c.Text(1)))) },
		// Nothing may load bytecode, so a dump is only its signature.
		"dump": func(c lua.Call) int { return c.ReturnString("\x1bLua") },
	})
	m.Define(library, "gfind", library.Field("gmatch"))
	m.StringMetatable = m.NewTable(0, 1)
	m.Define(m.StringMetatable, "__index", library.Value())
}

// span returns the part of text between two positions, which count from the end if negative.
func span(text string, first, last int) string {
	first, last = max(1, absolute(first, text)), min(len(text), absolute(last, text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func absolute(position int, text string) int {
	if position < 0 {
		return max(0, len(text)+position+1)
	}
	return position
}

func substring(c lua.Call) int { return c.ReturnString(span(c.Text(1), c.Int(2), c.IntOr(3, -1))) }

func byteValues(c lua.Call) int {
	text, first := c.Text(1), c.IntOr(2, 1)
	text = span(text, first, c.IntOr(3, first))
	if len(text) > lua.MaxResults {
		c.Fail("stack overflow (string slice too long)")
	}
	c.M.Step(len(text))
	for i := range len(text) {
		c.M.Push(lua.Int(int(text[i])))
	}
	return len(text)
}

func char(c lua.Call) int {
	result, text := c.M.MakeString(len(c.Args))
	for i := range text {
		code := c.Int(i + 1)
		if code < 0 || code > math.MaxUint8 {
			c.BadArgument(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return c.Return(result)
}

func repeat(c lua.Call) int {
	text, count := c.Text(1), c.Int(2)
	if text == "" || count <= 0 {
		return c.ReturnString("")
	}
	result, all := c.M.MakeString(len(text) * min(count, math.MaxInt/len(text)))
	for done := copy(all, text); done < len(all); {
		done += copy(all[done:], all[:done])
	}
	return c.Return(result)
}

func reverse(c lua.Call) int {
	text := c.Text(1)
	result, reversed := c.M.MakeString(len(text))
	copy(reversed, text)
	slices.Reverse(reversed)
	return c.Return(result)
}

func changeCase(from, to byte) lua.Native {
	return func(c lua.Call) int {
		text := c.Text(1)
		result, changed := c.M.MakeString(len(text))
		for i := range changed {
			changed[i] = text[i]
			if text[i]-from < 26 {
				changed[i] += to - from
			}
		}
		return c.Return(result)
	}
}
