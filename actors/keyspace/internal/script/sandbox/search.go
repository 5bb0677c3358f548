package sandbox

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/pattern"
)

const (
	maxCachedPatterns     = 128
	maxCachedPatternBytes = 256
)

func (c Call) newSearch(subject, source string) pattern.Search {
	cache := &c.M.library.patterns
	compiled := (*cache)[source]
	if compiled == nil {
		var err error
		c.M.Step(len(source))
		if compiled, err = pattern.Compile(source); err != nil {
			c.Fail("%s", err)
		}
		if len(source) <= maxCachedPatternBytes {
			if *cache == nil || len(*cache) == maxCachedPatterns {
				*cache = map[string]*pattern.Pattern{}
			}
			(*cache)[strings.Clone(source)] = compiled
		}
	}
	return compiled.In(subject, c.M)
}

func (c Call) searchStart(subject string) int {
	return max(0, min(len(subject), absolute(c.IntOr(3, 1), subject)-1))
}

// capture returns a capture, counted from zero. Without any, the first is the whole match.
func capture(s *pattern.Search, index int) lua.LValue {
	if len(s.Captures) == 0 {
		return lua.LString(s.Subject[s.Start:s.End])
	}
	found := s.Captures[index]
	if found.IsPosition() {
		return Number(float64(found.Start + 1))
	}
	return lua.LString(s.Subject[found.Start:found.End])
}

func (c Call) pushCaptures(s *pattern.Search, atLeast int) int {
	count := max(atLeast, len(s.Captures))
	for index := range count {
		c.Push(capture(s, index))
	}
	return count
}

func find(c Call) int {
	subject, source := c.Text(1), c.Text(2)
	from := c.searchStart(subject)
	if lua.LVAsBool(c.Get(4)) || !strings.ContainsAny(source, "^$*+?.([%-") {
		at := strings.Index(subject[from:], source)
		if at < 0 {
			c.M.Step((len(subject) - from) / bytesPerStep)
			return c.Return(lua.LNil)
		}
		c.M.Step(at / bytesPerStep)
		return c.Return(Number(float64(from+at+1)), Number(float64(from+at+len(source))))
	}
	s := c.newSearch(subject, source)
	if !s.Find(from) {
		return c.Return(lua.LNil)
	}
	return c.Return(Number(float64(s.Start+1)), Number(float64(s.End))) + c.pushCaptures(&s, 0)
}

func match(c Call) int {
	s := c.newSearch(c.Text(1), c.Text(2))
	if !s.Find(c.searchStart(s.Subject)) {
		return c.Return(lua.LNil)
	}
	return c.pushCaptures(&s, 1)
}

func gmatch(c Call) int {
	subject, source := c.Text(1), c.Text(2)
	if strings.HasPrefix(source, "^") {
		source = "%" + source // no anchor here
	}
	s, from := c.newSearch(subject, source), 0
	return c.Return(c.M.newFunction("gmatch", func(c Call) int {
		if !s.Find(from) {
			return 0
		}
		from = max(s.End, s.Start+1)
		return c.pushCaptures(&s, 1)
	}))
}

func gsub(c Call) int {
	s := c.newSearch(c.Text(1), c.Text(2))
	if kind := c.Get(3).Type(); kind != lua.LTTable && kind != lua.LTFunction && !lua.LVCanConvToString(c.Get(3)) {
		c.BadArgument(3, "string/function/table expected")
	}
	var out []byte
	count, copied, limit := 0, 0, c.IntOr(4, len(s.Subject)+1)
	if s.Anchored() {
		limit = min(limit, 1)
	}
	for from := 0; count < limit && s.Find(from); from = max(s.End, s.Start+1) {
		out = c.appendReplacement(c.M.Append(out, s.Subject[copied:s.Start]), &s)
		count, copied = count+1, s.End
	}
	return c.Return(lua.LString(c.M.Append(out, s.Subject[copied:])), Number(float64(count)))
}

func (c Call) appendReplacement(out []byte, s *pattern.Search) []byte {
	var value lua.LValue
	switch with := c.Get(3).(type) {
	case *lua.LTable:
		value = c.GetTable(with, capture(s, 0))
	case *lua.LFunction:
		c.Push(with)
		c.Call(c.pushCaptures(s, 1), 1)
		value = c.Get(-1)
		c.Pop(1)
	default:
		return c.expand(out, c.Text(3), s)
	}
	text, ok := ToString(value)
	if lua.LVIsFalse(value) {
		text = s.Subject[s.Start:s.End]
	} else if !ok {
		c.Fail("invalid replacement value (a %s)", value.Type())
	}
	return c.M.Append(out, text)
}

func (c Call) expand(out []byte, template string, s *pattern.Search) []byte {
	for {
		literal, rest, found := strings.Cut(template, "%")
		if out = c.M.Append(out, literal); !found {
			return out
		}
		if rest == "" {
			return append(out, 0)
		}
		switch digit := int(rest[0] - '0'); {
		case digit > 9:
			out = append(out, rest[0])
		case digit == 0:
			out = c.M.Append(out, s.Subject[s.Start:s.End])
		case digit > max(1, len(s.Captures)):
			c.Fail("invalid capture index")
		default:
			out = c.M.Append(out, Describe(capture(s, digit-1)))
		}
		template = rest[1:]
	}
}
