package stdlib

import (
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua/pattern"
)

const (
	maxCachedPatterns     = 128
	maxCachedPatternBytes = 256
	// A compiled pattern takes up to this much for each byte of its source.
	patternBytesPerByte = 80
)

// patterns keeps short patterns compiled.
type patterns struct{ cache map[string]*pattern.Pattern }

func (p *patterns) newSearch(c lua.Call, subject, source string) pattern.Search {
	compiled := p.cache[source]
	if compiled != nil {
		return compiled.In(subject, c.M)
	}
	c.M.Reserve(min(len(source), pattern.MaxBytes) * patternBytesPerByte)
	compiled, err := pattern.Compile(source)
	if err != nil {
		c.Fail("%s", err)
	}
	if len(source) <= maxCachedPatternBytes {
		if p.cache == nil || len(p.cache) == maxCachedPatterns {
			p.cache = map[string]*pattern.Pattern{}
		}
		p.cache[strings.Clone(source)] = compiled
	}
	return compiled.In(subject, c.M)
}

func searchStart(c lua.Call, subject string) int {
	return max(0, min(len(subject), absolute(c.IntOr(3, 1), subject)-1))
}

// capture returns a capture, counted from zero. Without any, the first is the whole match.
func capture(m *lua.Machine, s *pattern.Search, index int) lua.Value {
	if len(s.Captures) == 0 {
		return m.NewString(s.Subject[s.Start:s.End])
	}
	found := s.Captures[index]
	if found.IsPosition() {
		return lua.Int(found.Start + 1)
	}
	return m.NewString(s.Subject[found.Start:found.End])
}

func pushCaptures(m *lua.Machine, s *pattern.Search, atLeast int) int {
	count := max(atLeast, len(s.Captures))
	for index := range count {
		m.Push(capture(m, s, index))
	}
	return count
}

func (p *patterns) find(c lua.Call) int {
	subject, source := c.Text(1), c.Text(2)
	from := searchStart(c, subject)
	c.M.StepOver(len(source))
	if c.Get(4).IsTrue() || !strings.ContainsAny(source, "^$*+?.([%-") {
		at := strings.Index(subject[from:], source)
		if at < 0 {
			c.M.StepOver(len(subject) - from)
			return c.Return(lua.Nil)
		}
		c.M.StepOver(at)
		return c.ReturnAll(lua.Int(from+at+1), lua.Int(from+at+len(source)))
	}
	s := p.newSearch(c, subject, source)
	if !s.Find(from) {
		return c.Return(lua.Nil)
	}
	return c.ReturnAll(lua.Int(s.Start+1), lua.Int(s.End)) + pushCaptures(c.M, &s, 0)
}

func (p *patterns) match(c lua.Call) int {
	s := p.newSearch(c, c.Text(1), c.Text(2))
	if !s.Find(searchStart(c, s.Subject)) {
		return c.Return(lua.Nil)
	}
	return pushCaptures(c.M, &s, 1)
}

func (p *patterns) gmatch(c lua.Call) int {
	const searchBytes = 128
	subject, source := c.Text(1), c.Text(2)
	if strings.HasPrefix(source, "^") {
		source = "%" + source // no anchor here
	}
	s, from := p.newSearch(c, subject, source), 0
	return c.Return(c.M.NewNative(func(c lua.Call) int {
		if !s.Find(from) {
			return 0
		}
		from = max(s.End, s.Start+1)
		return pushCaptures(c.M, &s, 1)
	}, searchBytes+min(len(source), pattern.MaxBytes)*patternBytesPerByte, c.Get(1)))
}

func (p *patterns) gsub(c lua.Call) int {
	subject, source, with := c.Text(1), c.Text(2), c.Get(3)
	limit := c.IntOr(4, len(subject)+1)
	if with.Table() == nil && with.Function() == nil && !with.IsText() {
		c.BadArgument(3, "string/function/table expected")
	}
	s := p.newSearch(c, subject, source)
	if s.Anchored() {
		limit = min(limit, 1)
	}
	out, count, copied := c.M.NewBuffer(), 0, 0
	for from := 0; count < limit && s.Find(from); from = max(s.End, s.Start+1) {
		out.Add(subject[copied:s.Start])
		addReplacement(c, out, &s)
		count, copied = count+1, s.End
	}
	out.Add(subject[copied:])
	return c.ReturnAll(out.Close(), lua.Int(count))
}

func addReplacement(c lua.Call, out lua.Buffer, s *pattern.Search) {
	var value lua.Value
	switch with := c.Get(3); with.Kind() {
	case lua.KindTable:
		value = c.M.Index(with, capture(c.M, s, 0))
	case lua.KindFunction:
		c.M.Push(with)
		value = c.M.CallPushed(pushCaptures(c.M, s, 1))
	default:
		expand(c, out, with.String(), s)
		return
	}
	switch {
	case !value.IsTrue():
		out.Add(s.Subject[s.Start:s.End])
	case value.IsText():
		out.AddText(value)
	default:
		c.Fail("invalid replacement value (a %s)", value.Kind())
	}
}

func expand(c lua.Call, out lua.Buffer, template string, s *pattern.Search) {
	c.M.StepOver(8 * len(template))
	for {
		literal, rest, found := strings.Cut(template, "%")
		out.Add(literal)
		if !found {
			return
		}
		if rest == "" {
			out.AddByte(0)
			return
		}
		switch digit := int(rest[0] - '0'); {
		case digit > 9:
			out.AddByte(rest[0])
		case digit == 0:
			out.Add(s.Subject[s.Start:s.End])
		case digit > max(1, len(s.Captures)):
			c.Fail("invalid capture index")
		default:
			out.AddText(capture(c.M, s, digit-1))
		}
		template = rest[1:]
	}
}
