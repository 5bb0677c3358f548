package lua

import (
	"strings"
	"testing"
)

// SampleSources seed the fuzz targets.
var SampleSources = []string{
	"local a, b = 1, '2' a, b = b .. a, #b return a",
	"for k, v in pairs({1, x = 2; [3] = ...}) do if k then break elseif not v then else end end",
	"return ('a b'):gsub('(%w) %f[b]', '%1'), string.format('%5.2f %q', 0x1F, \"\\65\\n\")",
	"--[==[ c ]==] local s = [[\nx]] -- d\r\nreturn s, 1e-3, .5",
	"local t = {} function t.a(...) return arg end function t:b(x) return self, x end return t:b'x', t.a{}",
	"local n = 0 repeat local m = n n = n + 1 until (function() m = m * 2 return m >= 4 and m ~= 5 or nil end)()",
	"for i = 9, 1, -2 do while i % 3 < 1 do i = -i ^ 2 / 7 end end",
	"local c = coroutine.wrap(function(...) return pcall(coroutine.yield, ...) end) return c(1), xpcall(c, error)",
	"local o = setmetatable({}, {__index = rawget, __call = select, __concat = type, __lt = next}) o[1], o.x = o .. 1, o < o",
	"local t = {3, 1, nil, 2} table.insert(t, 1, 5) table.sort(t, function(a, b) t[9] = 1 return false end) return unpack(t)",
}

func addSamples(f *testing.F) {
	for _, seed := range SampleSources {
		f.Add(seed)
	}
}

func tokensOf(source string) (tokens []token, problem *syntaxError) {
	l := lexer{source: source, line: 1}
	problem = catchSyntaxError(func() {
		for t := l.next(); t.kind != tokenEnd; t = l.next() {
			tokens = append(tokens, t)
		}
	})
	return tokens, problem
}

// respace writes the tokens again without their comments, each on a line of its own.
func respace(source string, tokens []token) string {
	var text strings.Builder
	for _, t := range tokens {
		text.WriteString(source[t.start:t.end] + "\n")
	}
	return text.String()
}

func FuzzLexer(f *testing.F) {
	addSamples(f)
	f.Fuzz(func(t *testing.T, source string) {
		tokens, _ := tokensOf(source)
		again, problem := tokensOf(respace(source, tokens))
		if problem != nil || len(again) != len(tokens) {
			t.Fatalf("%d tokens became %d: %v", len(tokens), len(again), problem)
		}
		for i, a := range tokens {
			b := again[i]
			if a.kind != b.kind || a.symbol != b.symbol || a.text != b.text || a.number != b.number {
				t.Fatalf("%+v became %+v", a, b)
			}
		}
	})
}

// FuzzParser checks that whether source is valid depends on its tokens alone.
func FuzzParser(f *testing.F) {
	addSamples(f)
	parses := func(source string) bool { return catchSyntaxError(func() { parse(source, Unlimited) }) == nil }
	f.Fuzz(func(t *testing.T, source string) {
		tokens, problem := tokensOf(source)
		want := problem == nil && parses(respace(source, tokens))
		if parses(source) != want {
			t.Fatalf("valid is %v with other spacing", want)
		}
	})
}
