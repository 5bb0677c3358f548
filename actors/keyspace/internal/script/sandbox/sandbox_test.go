package sandbox

import (
	"runtime"
	"strings"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"
)

func evaluate(m *Machine, source string) (result string) {
	fn, err := m.Compile("test", source)
	if err != nil {
		return "error: " + err.Error()
	}
	if failure := m.Run(fn, func(value lua.LValue) { result = Describe(value) }); failure != nil {
		return "error: " + Describe(failure.Value)
	}
	return result
}

func expectEach(t *testing.T, m *Machine, cases map[string]string) {
	t.Helper()
	for source, want := range cases {
		if got := evaluate(m, source); !strings.Contains(got, want) || !strings.HasPrefix(got, "error") && got != want {
			t.Errorf("%.200s\n got: %.200s\nwant: %s", source, got, want)
		}
	}
}

// The comparison with Redis in integration/script has many more; these need no oracle.
func TestLuaThatGopherLuaGetsWrong(t *testing.T) {
	expectEach(t, New(), map[string]string{
		"return 1e15 .. ' ' .. 0.1 + 0.2":                                                      "1e+15 0.3",
		"return '010' + 1":                                                                     "11",
		"local a, b = 1, 2 a, b = b, a return a .. b":                                          "21",
		"local n = 0 for i = 1, '3' do n = n + i end return n":                                 "6",
		"local n = 0 local function f() n = n + 1 end pcall(error) f() return n":               "1",
		"local n = 0 while true do if nil then end n = n + 1 if n > 2 then return n end end":   "3",
		"local t = {} t[60000000] = 1 return #t":                                               "0",
		"local t = {" + strings.Repeat("1,", 26000) + "x = 1, unpack({2, 3})} return #t + t.x": "26003",
		"local t = {}\nreturn t.a.b":                                                           "test:2: attempt to index field 'a' (a nil value)",
		"return string.format('%5.1f|%g|%q', 2.25, 1e6, '\\0')":                                `  2.2|1e+06|"\000"`,
		"return (('a(b)'):gsub('%b()', '[%0]'))":                                               "a[(b)]",
		"local f = loadstring('return x') return setfenv(f, {x = 5})()":                        "5",
	})
}

func TestScriptsCannotLeaveOrChangeTheSandbox(t *testing.T) {
	cases := map[string]string{"return loadstring(string.dump(print or type))": "nonexistent global variable 'print'"}
	for _, name := range []string{"os", "io", "debug", "package", "require", "dofile", "loadfile", "module", "newproxy", "channel"} {
		cases["return "+name] = "nonexistent global variable '" + name + "'"
	}
	for _, change := range []string{
		"x = 1", "type = nil", "math.pi = 3", "rawset(_G, 'x', 1)", "rawset(string, 'x', 1)", "setmetatable(_G, nil)", "table.insert(math, 1)",
		"getmetatable('').__index.rep = 1", "getmetatable(_G).__index.x = 1", "getmetatable(getmetatable(_G)) getfenv(0).x = 1",
		"local _, t = pairs(math) t.x = 1",
	} {
		cases[change] = readOnlyMessage
	}
	cases["return loadstring(string.dump(type))"] = "nil"
	expectEach(t, New(), cases)
}

func TestLimits(t *testing.T) {
	m := New()
	m.MemoryLimit = 16 << 20
	const memory = "not enough memory"
	expectEach(t, m, map[string]string{
		"local s = 'x' while true do s = s .. s end":                                    memory,
		"local t = {} while true do pcall(function() t = {t, {}} end) end":              memory,
		"return ('x'):rep(1e18)":                                                        memory,
		"local s = ('x'):rep(1e4) return s:gsub('', s)":                                 memory,
		"local s, t = ('x'):rep(1e6), {} for i = 1, 99 do t[i] = s end table.concat(t)": memory,
		"for i = 1, 100 do local garbage = ('x'):rep(1e6) end return 'fine'":            "fine",
	})
	expectEach(t, New(), map[string]string{
		"local function f() return 1 + f() end f()":                             "stack overflow",
		"return setmetatable({}, {__index = function(t, k) return t[k] end}).x": "stack overflow",
		"local function f() error(select(2, pcall(f)), 0) end f()":              "C stack overflow",
		"local function f() coroutine.wrap(f)() end f()":                        "C stack overflow",
		"return " + strings.Repeat("{", 5000) + strings.Repeat("}", 5000):       "too many syntax levels",
		"local function f(...) return 1, f(unpack({}, 1, 7000)) end f()":        "stack overflow",
	})
}

func TestCoroutinesEndWithTheirRun(t *testing.T) {
	m, before := New(), runtime.NumGoroutine()
	expectEach(t, m, map[string]string{"for i = 1, 50 do coroutine.wrap(function() pcall(coroutine.yield) end)() end return 'ok'": "ok"})
	if after := runtime.NumGoroutine(); after > before || m.nesting != 0 {
		t.Errorf("%d goroutines became %d, at nesting %d", before, after, m.nesting)
	}
}

func FuzzScript(f *testing.F) {
	for _, seed := range []string{
		"local a, b = 1, '2' a, b = b .. a, #b return a", "for k, v in pairs({1, x = 2}) do if k then break end end",
		"return ('a b'):gsub('(%w) %f[b]', '%1')", "return string.format('%5.2f %q', 1, 'x')", "return pcall(coroutine.wrap(function(...) end))",
	} {
		f.Add(seed)
	}
	m := New()
	m.MemoryLimit = 32 << 20
	m.Interrupt = func(time.Duration) { Abort(lua.LString("too slow")) }
	f.Fuzz(func(t *testing.T, source string) {
		if result := evaluate(m, source); strings.Contains(result, "internal error in") || strings.Contains(result, "cannot compile") {
			t.Fatal(result)
		}
	})
}
