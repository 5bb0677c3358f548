package stdlib

import (
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

func loadstring(c lua.Call) int { return compile(c, c.Text(1), c.TextOr(2, c.Text(1))) }

func load(c lua.Call) int {
	name, reader := c.TextOr(2, "=(load)"), c.Function(1)
	source := c.M.NewBuffer()
	for {
		piece, ok := c.M.Try(reader.Value())
		switch {
		case !ok:
			source.Close()
			return c.ReturnAll(lua.Nil, piece)
		case piece.IsNil() || piece.Equals(lua.String("")):
			return compile(c, source.Close().Text(), name)
		case !piece.IsText():
			source.Close()
			return c.ReturnAll(lua.Nil, lua.String("reader function must return a string"))
		}
		source.AddText(piece)
	}
}

func compile(c lua.Call, source, name string) int {
	function, err := c.M.Load(chunkName(name), source)
	if err != nil {
		return c.ReturnAll(lua.Nil, c.M.NewString(err.Error()))
	}
	return c.Return(function.Value())
}

func chunkName(name string) string {
	const longestName, longestSource = 60, 43
	if name != "" && (name[0] == '=' || name[0] == '@') {
		return name[1:min(len(name), longestName)]
	}
	shown := name[:min(len(name), longestSource)]
	end := strings.IndexAny(shown, "\r\n")
	if end >= 0 {
		shown = shown[:end]
	}
	if len(shown) < len(name) {
		shown += "..."
	}
	return `[string "` + shown + `"]`
}

// functionOrLevel returns the function given first, directly or as a level of the stack.
func functionOrLevel(c lua.Call) *lua.Function {
	function := c.Get(1).Function()
	if function != nil {
		return function
	}
	level := c.IntOr(1, 1)
	if level < 0 {
		c.BadArgument(1, "level must be non-negative")
	}
	function, exists := c.M.FunctionAt(level)
	if !exists {
		c.BadArgument(1, "invalid level")
	} else if function == nil {
		c.Fail("no function environment for tail call at level %d", level)
	}
	return function
}

func getfenv(c lua.Call) int {
	function := functionOrLevel(c)
	if function.IsNative() {
		return c.Return(c.M.Globals.Value())
	}
	return c.Return(function.Environment().Value())
}

func setfenv(c lua.Call) int {
	env, function := c.Table(2), functionOrLevel(c)
	if function.IsNative() {
		c.Fail("'setfenv' cannot change environment of given object")
	}
	function.SetEnvironment(env)
	return c.Return(function.Value())
}
