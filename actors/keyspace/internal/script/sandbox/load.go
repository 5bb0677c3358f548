package sandbox

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

func loadstring(c Call) int { return c.compile(c.Text(1), c.Text(1)) }

func load(c Call) int {
	if c.Get(1).Type() != lua.LTFunction {
		c.wrongType(1, "function")
	}
	var source []byte
	for {
		piece := c.invoke(c.Get(1))
		if piece == lua.LNil || piece == lua.LString("") {
			return c.compile(string(source), "=(load)")
		}
		text, ok := ToString(piece)
		if !ok {
			return c.Return(lua.LNil, lua.LString("reader function must return a string"))
		}
		source = c.M.Append(source, text)
	}
}

func (c Call) compile(source, name string) int {
	const syntaxBytesPerByte = 64
	if c.Get(2) != lua.LNil {
		name = c.Text(2)
	}
	c.M.Reserve(len(source) * syntaxBytesPerByte)
	fn, err := c.M.Compile(chunkName(name), source)
	if err != nil {
		return c.Return(lua.LNil, lua.LString(err.Error()))
	}
	return c.Return(fn)
}

func chunkName(name string) string {
	const shown = 43
	if len(name) > 1 && (name[0] == '=' || name[0] == '@') {
		return name[1:min(len(name), 60)]
	}
	line, _, more := strings.Cut(name, "\n")
	if more || len(line) > shown {
		line = line[:min(len(line), shown)] + "..."
	}
	return `[string "` + line + `"]`
}

// functionArgument returns the function given first, directly or as a level of the stack.
func (c Call) functionArgument() *lua.LFunction {
	if fn, ok := c.Get(1).(*lua.LFunction); ok {
		return fn
	}
	level := c.IntOr(1, 1)
	frame, ok := c.GetStack(level)
	if !ok || level < 0 {
		c.BadArgument(1, "invalid level")
	}
	fn, _ := c.GetInfo("f", frame, lua.LNil)
	return fn.(*lua.LFunction)
}

func getfenv(c Call) int {
	if fn := c.functionArgument(); !fn.IsG {
		return c.Return(fn.Env)
	}
	return c.Return(c.M.env)
}

func setfenv(c Call) int {
	c.Table(2)
	fn := c.functionArgument()
	if fn.IsG {
		c.Fail("'setfenv' cannot change environment of given object")
	}
	fn.Env = c.Get(2).(*lua.LTable)
	return c.Return(fn)
}
