package codecs

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua/stdlib"
)

// script returns a function that runs the source with string arguments, and shows its result or error.
func script(t testing.TB, source string) func(args ...string) string {
	m := lua.New()
	stdlib.Install(m)
	Install(m)
	m.SetLimit(64 << 20)
	chunk, err := m.Compile("test", source)
	if err != nil {
		t.Fatal(err)
	}
	return func(args ...string) (result string) {
		var values []lua.Value
		for _, arg := range args {
			values = append(values, lua.String(arg))
		}
		defer m.EndRun()
		failure := m.Run(func() { result = m.Call(m.Instantiate(chunk).Value(), values...).String() })
		if failure != nil {
			return "error: " + strings.TrimPrefix(failure.Value.String(), "test:1: ")
		}
		return result
	}
}

func TestExamples(t *testing.T) {
	for expression, want := range map[string]string{
		`cjson.encode(cjson.decode('{"a":[1,0.5,null,"\\u00e9/"],"b":{}}'))`: `{"a":[1,0.5,null,"é\/"],"b":{}}`,
		`cjson.decode('[1,]')`:                                         "error: Expected value but found T_ARR_END at character 4",
		`cjson.decode(('['):rep(1001))`:                                "error: Found too many nested data structures (1001) at character 1001",
		`cjson.decode_max_depth(1e9) and cjson.decode(('['):rep(1e6))`: "error: Found too many nested data structures (10001) at character 10001",
		`cmsgpack.pack({1, -129, 'a', {k = true}})`:                    "\x94\x01\xd1\xff\x7f\xa1a\x81\xa1k\xc3",
		`cmsgpack.unpack(('\145'):rep(1e6))`:                           "error: MessagePack input is nested deeper than 1000",
		`cmsgpack.unpack('\221\255\255\255\255')`:                      "error: Missing bytes in input.",
		`struct.pack('>!2bHs', -1, 258, 'x')`:                          "\xff\x00\x01\x02x\x00",
		`struct.unpack('Bc0', '\2abc')`:                                "ab",
		`bit.tohex(bit.bxor(bit.lshift(1, 31), -1))`:                   "7fffffff",
	} {
		got := script(t, "return "+expression)()
		if got != want {
			t.Errorf("%s\n got: %q\nwant: %q", expression, got, want)
		}
	}
}

// fuzzRoundTrip checks that what a codec has written once, it reads and writes unchanged.
func fuzzRoundTrip(f *testing.F, source string, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	recode := script(f, source)
	f.Fuzz(func(t *testing.T, input string) {
		once := recode(input)
		if strings.HasPrefix(once, "error: internal error") {
			t.Fatal(once)
		}
		if strings.HasPrefix(once, "error: ") {
			return
		}
		twice := recode(once)
		if twice != once {
			t.Fatalf("%q became %q", once, twice)
		}
	})
}

func FuzzJSON(f *testing.F) {
	fuzzRoundTrip(f, "return cjson.encode(cjson.decode(...))", `{"a":[1,-2.5e3,true,null],"b":"\ud83d\ude00\n"}`, "0x1p3")
}

func FuzzMessagePack(f *testing.F) {
	fuzzRoundTrip(f, "local s = ... for i = 1, 17 do s = cmsgpack.pack((cmsgpack.unpack(s))) end return s",
		"\x94\x01\xd1\xff\x7f\xa1a\x81\xa1k\xc3", "\xcb\x3f\xb9\x99\x99\x99\x99\x99\x9a")
}

func FuzzStruct(f *testing.F) {
	f.Add(">!4bi3Hc0sdx", strings.Repeat("\x00\x01", 20))
	repack := script(f, "local format, data = ... pcall(struct.size, format) return #struct.pack(format, struct.unpack(format, data))")
	f.Fuzz(func(t *testing.T, format, data string) {
		result := repack(format, data)
		if strings.HasPrefix(result, "error: internal error") {
			t.Fatal(result)
		}
	})
}
