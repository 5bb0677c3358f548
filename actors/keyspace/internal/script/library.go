package script

import (
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
	"github.com/understudy-db/understudy/proto/conf"
)

const (
	loadTimeLimit = 500 * time.Millisecond
	nameRule      = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"
)

// library is the functions that one source registered.
type library struct {
	name   string
	source []byte
	// functions are keyed in lower case.
	functions map[string]*program
	size      footprint
	timeLimit time.Duration
}

func isValidName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z')
	})
}

// parseHeader reads "#!lua name=...", and returns the code with the lines still in place.
func parseHeader(source string) (name, code string, err error) {
	if !strings.HasPrefix(source, "#!") {
		return "", "", engine.Errorf("Missing library metadata")
	}
	line, _, ended := strings.Cut(source, "\n")
	words, err := conf.Split(line)
	if !ended || err != nil {
		return "", "", engine.Errorf("Invalid library metadata")
	}
	named := false
	for _, word := range words[1:] {
		key, value, assigned := strings.Cut(word, "=")
		switch {
		case !assigned || !strings.EqualFold(key, "name"):
			return "", "", engine.Errorf("Invalid metadata value given: %s", word)
		case named:
			return "", "", engine.Errorf("Invalid metadata value, name argument was given multiple times")
		}
		name, named = value, true
	}
	switch language := strings.TrimPrefix(words[0], "#!"); {
	case !named:
		return "", "", engine.Errorf("Library name was not given")
	case !isValidName(name):
		return "", "", engine.Errorf(nameRule)
	case !strings.EqualFold(language, "lua"):
		return "", "", engine.Errorf("Engine '%s' not found", language)
	}
	return name, source[len(line):], nil
}

// load runs a library's code, which registers its functions.
func (m *machine) load(lib *library, code string) error {
	fn, err := m.Compile("user_function", code)
	if err != nil {
		return engine.Errorf("Error compiling function: %s", err)
	}
	lib.size = footprint{int64(len(lib.source)), sandbox.CodeBytes(fn.Proto)}
	m.loading = lib
	m.UseGlobals(m.loadGlobals)
	failure := m.Run(fn, func(lua.LValue) {})
	m.UseGlobals(m.Standard())
	m.loading = nil
	switch {
	case failure != nil:
		return engine.Errorf("Error registering functions: %s", errorText(failure.Value))
	case len(lib.functions) == 0:
		return engine.Errorf("No functions registered")
	}
	return nil
}

// register is redis.register_function.
func (m *machine) register(c sandbox.Call) int {
	if m.loading == nil {
		return refuse(c, "redis.register_function can only be called on FUNCTION LOAD command")
	}
	p := &program{machine: m, library: m.loading}
	switch c.GetTop() {
	case 1:
		p.readNamedArguments(c)
	case 2:
		p.name = textArgument(c, c.Get(1), "first argument to")
		p.function = functionArgument(c, c.Get(2), "second argument to")
	default:
		refuse(c, "wrong number of arguments to redis.register_function")
	}
	key := strings.ToLower(p.name)
	if !isValidName(p.name) {
		refuse(c, nameRule)
	} else if m.loading.functions[key] != nil {
		refuse(c, "Function already exists in the library")
	}
	m.loading.functions[key] = p
	return 0
}

func textArgument(c sandbox.Call, value lua.LValue, which string) string {
	text, ok := sandbox.ToString(value)
	if !ok {
		refuse(c, which+" redis.register_function must be a string")
	}
	return text
}

func functionArgument(c sandbox.Call, value lua.LValue, which string) *lua.LFunction {
	fn, ok := value.(*lua.LFunction)
	if !ok {
		refuse(c, which+" redis.register_function must be a function")
	}
	return fn
}

func (p *program) readNamedArguments(c sandbox.Call) {
	if c.Get(1).Type() != lua.LTTable {
		refuse(c, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range sandbox.Pairs(c.Table(1)) {
		switch strings.ToLower(key.String()) {
		case "function_name":
			p.name, named = textArgument(c, value, "function_name argument given to"), true
		case "description":
			p.description = lua.LString(textArgument(c, value, "description argument given to"))
		case "callback":
			p.function = functionArgument(c, value, "callback argument given to")
		case "flags":
			p.flags = flagsArgument(c, value)
		default:
			refuse(c, "unknown argument given to redis.register_function")
		}
	}
	if !named {
		refuse(c, "redis.register_function must get a function name argument")
	} else if p.function == nil {
		refuse(c, "redis.register_function must get a callback argument")
	}
}

func flagsArgument(c sandbox.Call, value lua.LValue) (declared flags) {
	names, ok := value.(*lua.LTable)
	if !ok {
		refuse(c, "flags argument to redis.register_function must be a table representing function flags")
	}
	for i := 1; sandbox.Element(names, i) != lua.LNil; i++ {
		flag := flagNamed(strings.ToLower(sandbox.Element(names, i).String()))
		if flag == 0 {
			refuse(c, "unknown flag given")
		}
		declared |= flag
	}
	return declared
}
