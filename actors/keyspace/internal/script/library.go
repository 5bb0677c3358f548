package script

import (
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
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
	machine   *machine
	// timeLimit is zero for a library that has been accepted before. No limit applies to loading it.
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
		return "", "", redis.Errorf("Missing library metadata")
	}
	line, _, ended := strings.Cut(source, "\n")
	words, err := conf.Split(line)
	if !ended || err != nil {
		return "", "", redis.Errorf("Invalid library metadata")
	}
	named := false
	for _, word := range words[1:] {
		key, value, assigned := strings.Cut(word, "=")
		switch {
		case !assigned || !strings.EqualFold(key, "name"):
			return "", "", redis.Errorf("Invalid metadata value given: %s", word)
		case named:
			return "", "", redis.Errorf("Invalid metadata value, name argument was given multiple times")
		}
		name, named = value, true
	}
	switch language := strings.TrimPrefix(words[0], "#!"); {
	case !named:
		return "", "", redis.Errorf("Library name was not given")
	case !isValidName(name):
		return "", "", redis.Errorf(nameRule)
	case !strings.EqualFold(language, "lua"):
		return "", "", redis.Errorf("Engine '%s' not found", language)
	}
	return name, source[len(line):], nil
}

// load runs a library's code, which registers its functions.
func (m *machine) load(lib *library, code string) error {
	m.SetLimit(lua.Unlimited)
	if lib.timeLimit > 0 {
		m.SetLimit(m.runner.memoryLimit())
	}
	chunk, err := m.Compile("user_function", code)
	if err != nil {
		return redis.Errorf("Error compiling function: %s", err)
	}
	lib.size, lib.machine = footprint{int64(len(lib.source)), int64(chunk.Bytes())}, m
	defer m.EndRun()
	m.loading = lib
	m.swapGlobals()
	failure := m.Run(func() { m.Call(m.Instantiate(chunk).Value()) })
	m.swapGlobals()
	m.loading = nil
	switch {
	case failure != nil:
		lib.release()
		return redis.Errorf("Error registering functions: %s", errorText(failure.Value))
	case len(lib.functions) == 0:
		return redis.Errorf("No functions registered")
	}
	return nil
}

// swapGlobals exchanges the contents of the two tables, since a function keeps the table that it was made with.
func (m *machine) swapGlobals() { *m.Globals, *m.loadGlobals = *m.loadGlobals, *m.Globals }

// release stops counting what the library's functions keep.
func (lib *library) release() {
	for _, p := range lib.functions {
		lib.machine.Drop(p.function)
	}
}

// register is redis.register_function.
func (m *machine) register(c lua.Call) int {
	if m.loading == nil {
		return refuse(c, "redis.register_function can only be called on FUNCTION LOAD command")
	}
	p := &program{machine: m, library: m.loading}
	switch len(c.Args) {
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
	m.Keep(p.function)
	return 0
}

func textArgument(c lua.Call, value lua.Value, which string) string {
	text, ok := value.ToText()
	if !ok {
		refuse(c, which+" redis.register_function must be a string")
	}
	return text
}

func functionArgument(c lua.Call, value lua.Value, which string) *lua.Function {
	fn := value.Function()
	if fn == nil {
		refuse(c, which+" redis.register_function must be a function")
	}
	return fn
}

func (p *program) readNamedArguments(c lua.Call) {
	if c.Get(1).Table() == nil {
		refuse(c, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range c.Table(1).Pairs() {
		switch strings.ToLower(key.String()) {
		case "function_name":
			p.name, named = textArgument(c, value, "function_name argument given to"), true
		case "description":
			p.description = new(textArgument(c, value, "description argument given to"))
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

func flagsArgument(c lua.Call, value lua.Value) (declared flags) {
	names := value.Table()
	if names == nil {
		refuse(c, "flags argument to redis.register_function must be a table representing function flags")
	}
	for i := 1; !names.Element(i).IsNil(); i++ {
		flag := flagNamed(strings.ToLower(names.Element(i).String()))
		if flag == 0 {
			refuse(c, "unknown flag given")
		}
		declared |= flag
	}
	return declared
}
