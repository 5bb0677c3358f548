package sandbox

import (
	"math"
	"slices"
	"strings"
)

func (m *Machine) installStrings() {
	library := m.AddLibrary("string", map[string]Function{
		"byte": byteValues, "char": char, "rep": repeat, "sub": substring, "format": format,
		"find": find, "match": match, "gmatch": gmatch, "gfind": gmatch, "gsub": gsub,
		"lower": changeCase('A', 'a'), "upper": changeCase('a', 'A'),
		"len": func(c Call) int { return c.ReturnNumber(float64(len(c.Text(1)))) },
		"reverse": func(c Call) int {
			text := c.M.Append(nil, c.Text(1))
			slices.Reverse(text)
			return c.ReturnString(string(text))
		},
		// Redis dumps bytecode that nothing can load. There is none here, only its signature.
		"dump": func(c Call) int { return c.ReturnString("\x1bLua") },
	})
	meta, shown := m.stringMetatable(), m.NewTable(0, 1)
	meta.RawSetString("__index", library)
	shown.RawSetString("__index", m.standard.RawGetString("string"))
	meta.RawSetString("__metatable", m.ReadOnly(shown))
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

func substring(c Call) int { return c.ReturnString(span(c.Text(1), c.Int(2), c.IntOr(3, -1))) }

func byteValues(c Call) int {
	first := c.IntOr(2, 1)
	text := span(c.Text(1), first, c.IntOr(3, first))
	if len(text) > MaxResults {
		c.Fail("stack overflow (string slice too long)")
	}
	for i := range len(text) {
		c.Push(Number(float64(text[i])))
	}
	return len(text)
}

func char(c Call) int {
	text := make([]byte, c.GetTop())
	for i := range text {
		code := c.Int(i + 1)
		if code < 0 || code > math.MaxUint8 {
			c.BadArgument(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return c.ReturnString(string(text))
}

func repeat(c Call) int {
	text, count := c.Text(1), c.Int(2)
	if text == "" || count <= 0 {
		return c.ReturnString("")
	}
	c.M.Reserve(len(text) * min(count, math.MaxInt/len(text)))
	return c.ReturnString(strings.Repeat(text, count))
}

func changeCase(from, to byte) Function {
	return func(c Call) int {
		text := c.M.Append(nil, c.Text(1))
		for i, letter := range text {
			if letter-from < 26 {
				text[i] = letter - from + to
			}
		}
		return c.ReturnString(string(text))
	}
}
