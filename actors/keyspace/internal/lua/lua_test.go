package lua_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua/stdlib"
)

func newMachine() *lua.Machine {
	m := lua.New()
	stdlib.Install(m)
	return m
}

// evaluate shows a script's first result, or its error.
func evaluate(m *lua.Machine, source string) (result string) {
	chunk, err := m.Compile("test", source)
	if err != nil {
		return "error: " + err.Error()
	}
	defer m.EndRun()
	failure := m.Run(func() { result = m.Call(m.Instantiate(chunk).Value()).String() })
	if failure != nil {
		return "error: " + failure.Value.String()
	}
	return strings.Clone(result)
}

// expectEach takes a part of an error's text for the whole.
func expectEach(t *testing.T, m *lua.Machine, cases map[string]string) {
	t.Helper()
	for source, want := range cases {
		got := evaluate(m, source)
		if got != want && (!strings.HasPrefix(got, "error: ") || !strings.Contains(got, want) || len(want) < 8) {
			t.Errorf("%.200s\n got: %.200s\nwant: %s", source, got, want)
		}
	}
}

// numbered repeats a format, with the numbers from one for its verbs.
func numbered(count int, format string) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i+1)
	}
	return text.String()
}

// The comparison with Redis in integration/script has many more; these need no oracle.
func TestLanguage(t *testing.T) {
	expectEach(t, newMachine(), map[string]string{
		"return 1e15 .. ' ' .. 0.1 + 0.2":                                   "1e+15 0.3",
		"return '010' + 1":                                                  "11",
		"return 2^3^2 - -2^2":                                               "516",
		"local a, b = 1, 2 a, b = b, a return a .. b":                       "21",
		"local a, b = 1, false a = b or a return a":                         "1",
		"local t, i = {}, 1 t[i], i = 'x', 2 return t[1]":                   "x",
		"local n = 1 local function f() n = 10 return 1 end return n + f()": "11",
		"local n = 0 for i = 1, '3' do n = n + i end return n":              "6",
		"local f = {} for i = 1, 2 do f[i] = function() i = i + 5 return i end end return f[1]() .. f[2]() .. f[1]()": "6711",
		"local function f(...) return arg.n end return f(1, nil)":                                                     "2",
		"local t = {" + strings.Repeat("1,", 26000) + "x = 1, unpack({2, 3})} return #t + t.x":                        "26003",
		"return #{1, nil, 3} .. #{1, 2, nil}":                                                                         "32",
		"local t, s = {}, '' t.z, t.y = 1, 2 t.x = 3 for k in pairs(t) do s = s .. k end return s":                    "yzx",
		"return string.format('%5.1f|%g|%q', 2.25, 1e6, '\\0')":                                                       `  2.2|1e+06|"\000"`,
		"return (('a(b)'):gsub('%b()', '[%0]'))":                                                                      "a[(b)]",
		"local f = loadstring('return x') return setfenv(f, {x = 5})()":                                               "5",
		"local w = setmetatable({{}}, {__mode = 'v'}) collectgarbage() return w[1]":                                   "nil",
	})
}

func TestErrorsNameThePlaceAndTheOperand(t *testing.T) {
	expectEach(t, newMachine(), map[string]string{
		"local t = {}\nreturn t.a.b":                      "test:2: attempt to index field 'a' (a nil value)",
		"local u local function f() return 1 + u end f()": "test:1: attempt to perform arithmetic on upvalue 'u' (a nil value)",
		"local s = 'x'\n\ns:none()":                       "test:3: attempt to call method 'none' (a nil value)",
		"return 'a' .. none .. 'b'":                       "test:1: attempt to concatenate global 'none' (a nil value)",
		"local copy = string.rep copy()":                  "test:1: bad argument #1 to 'copy' (string expected, got no value)",
		"if x then\n\n":                                   "test:3: 'end' expected (to close 'if' at line 1) near '<eof>'",
		"x = 'abc\n'":                                     "test:1: unfinished string near ''abc'",
		"x = 3e+":                                         "test:1: malformed number near '3e+'",
		"break":                                           "test:1: no loop to break near '<eof>'",
		"local function f() error('up', 2) end\nf()":      "test:2: up",
	})
}

func TestLargeAndOddSource(t *testing.T) {
	expectEach(t, newMachine(), map[string]string{
		"--[=== limits ===]\nreturn 1":                                 "1",
		"local t = {goto = 2} return t.goto":                           "2",
		"return\f3":                                                    "3",
		";; local t = {1,, 2};; return #t + 1and 4":                    "4",
		"return select('#'" + numbered(100, ", 'f%[1]d', %[1]d") + ")": "200",
		numbered(160, "local v%[1]d = %[1]d ") + "return #{" + numbered(60, "%d,") + "} + v160":                  "220",
		"local n = 20000 if false then " + numbered(20000, "elseif n == %[1]d then return %[1]d ") + "end":       "20000",
		"local n = 1 return 0" + strings.Repeat(" + n", 100000):                                                  "100000",
		"local n return n" + strings.Repeat(" or n", 100000) + " or 7":                                           "7",
		"local t = {} t.t = t return t" + strings.Repeat(".t", 100000) + " == t":                                 "true",
		"return #('x'" + strings.Repeat(" .. 'x'", 9999) + ")":                                                   "10000",
		"local t = {" + numbered(70000, "'c%d',") + "} for w in ({'a b'})[1]:gmatch('%a') do return w .. #t end": "a70000",
		"return " + strings.Repeat("{", 5000) + strings.Repeat("}", 5000):                                        "too many syntax levels",
		numbered(201, "local v%d "):        "more than 200 local variables",
		"f(" + numbered(300, "%d,") + "0)": "function or expression too complex",
	})
}

func TestDepthLimits(t *testing.T) {
	expectEach(t, newMachine(), map[string]string{
		"local function f(n) return n == 0 and 0 or 1 + f(n - 1) end return f(15000)":         "15000",
		"local function f(n) if n > 0 then return f(n - 1) end return n end return f(100000)": "0",
		"local function f() return 1 + f() end f()":                                           "stack overflow",
		"return setmetatable({}, {__index = function(t, k) return t[k] end}).x":               "stack overflow",
		"local function f() error(select(2, pcall(f)), 0) end f()":                            "C stack overflow",
		"local function f() coroutine.wrap(f)() end f()":                                      "C stack overflow",
		"local function f(...) return 1, f(unpack({}, 1, 7000)) end f()":                      "stack overflow",
		"local function f() return xpcall(error, f) end return (f())":                         "false",
	})
}

func TestCoroutinesNeedNoGoroutines(t *testing.T) {
	m, before := newMachine(), runtime.NumGoroutine()
	expectEach(t, m, map[string]string{`
		waiting = {}
		for i = 1, 50 do
			waiting[i] = coroutine.wrap(function() return select(2, pcall(function() error(i + coroutine.yield(), 0) end)) end)
			waiting[i]()
		end
		return #waiting`: "50"})
	if runtime.NumGoroutine() > before {
		t.Error("the coroutines left goroutines")
	}
	expectEach(t, m, map[string]string{
		"return waiting[7](100)": "107",
		"coroutine.wrap(function() table.sort({1, 2}, coroutine.yield) end)()": "attempt to yield across",
	})
}

func TestMemoryLimit(t *testing.T) {
	m := newMachine()
	m.SetLimit(8 << 20)
	const refused = "not enough memory"
	expectEach(t, m, map[string]string{
		"local s = 'x' while true do s = s .. s end":                                                        refused,
		"local t = {} while true do pcall(function() t = {t, {}} end) end":                                  refused,
		"local t = {} for i = 1, 1e9 do t[i] = i end":                                                       refused,
		"local f while true do local g = f f = function() return g end end":                                 refused,
		"local t = {} for i = 1, 1e9 do t[i] = coroutine.wrap(function() coroutine.yield() end) t[i]() end": refused,
		"local t = {} for i = 1, 1e9 do t[i] = assert(loadstring(('x = 1 '):rep(1000))) end":                refused,
		"local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e5):gmatch('.') end":                              refused,
		"return ('x'):rep(1e18)":                                                                                            refused,
		"local s = ('x'):rep(1e4) return s:gsub('', s)":                                                                     refused,
		"local s, t = ('x'):rep(1e6), {} for i = 1, 99 do t[i] = s end table.concat(t)":                                     refused,
		"return {" + strings.Repeat("1,", 100000) + "}":                                                                     refused,
		"for i = 1, 100 do local garbage = ('x'):rep(1e6) end return 'fine'":                                                "fine",
		"local s, t = ('x'):rep(1e6), {} for i = 1, 999 do t[i] = s end collectgarbage() return #t":                         "999",
		"local t = {} for i = 1, 100 do t[i] = ('x'):rep(1e6):sub(1, 60) end return #t":                                     "100",
		"local t = {} for i = 1, 1e5 do t[i], t[i - 9] = {}, nil end return 'fine'":                                         "fine",
		"local t = {} for i = 1, 100 do t[i] = {[100000 + i] = 1} end collectgarbage() return collectgarbage('count') < 99": "true",
	})
}

func TestTheCountFollowsTheHeap(t *testing.T) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, element := range []string{"i", "'key:' .. i", "{i, i}", "{id = i, name = 'n' .. i}", "function() return i end"} {
		m, before := newMachine(), heap()
		evaluate(m, "kept = {} for i = 1, 50000 do kept[i] = "+element+" end collectgarbage()")
		ratio := (heap() - before) / float64(m.Used())
		if ratio < 0.8 || ratio > 1.25 {
			t.Errorf("with elements %s the heap grew by %.2f times the count", element, ratio)
		}
	}
}

func TestASmallRunDoesNotAllocate(t *testing.T) {
	m := newMachine()
	m.Recycle()
	chunk, _ := m.Compile("test", "local t, n = {}, 0 for i = 1, 100 do n = n + i * 0.5 t[i] = n > 7 and 'v' .. i end return n")
	run := func() {
		m.Run(func() { m.Call(m.Instantiate(chunk).Value()) })
		m.EndRun()
	}
	for range 10 {
		run()
	}
	allocations := testing.AllocsPerRun(10, run)
	if allocations > 0 {
		t.Errorf("a run allocates %v times", allocations)
	}
}

// FuzzCompiler runs what compiles, too: only that shows whether the code is sound.
func FuzzCompiler(f *testing.F) {
	for _, seed := range lua.SampleSources {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		m := newMachine()
		m.SetLimit(4 << 20)
		m.Interrupt = func(time.Duration) { m.Abort(lua.String("too slow")) }
		result := evaluate(m, source)
		if strings.HasPrefix(result, "error: internal error in the interpreter") {
			t.Fatal(result)
		}
		_, _ = m.CompileTraced("test", source)
	})
}
