package sandbox

import lua "github.com/yuin/gopher-lua"

// Standard returns the table behind the usual globals. Only Go can write to it.
func (m *Machine) Standard() *lua.LTable { return m.standard }

// NewGlobals returns a table in which reading a missing name is an error.
func (m *Machine) NewGlobals() *lua.LTable {
	globals, meta := m.NewTable(0, 0), m.NewTable(0, 1)
	m.Define(meta, map[string]Function{"__index": func(c Call) int {
		name, ok := ToString(c.Get(2))
		if !ok {
			c.Fail("Second argument to luaProtectedTableError must be a string or number")
		}
		return c.Fail("Script attempted to access nonexistent global variable '%s'", name)
	}})
	globals.Metatable = meta
	return globals
}

// UseGlobals changes what every function of the machine sees as its globals.
func (m *Machine) UseGlobals(globals *lua.LTable) {
	m.env.Metatable.(*lua.LTable).RawSetString("__index", globals)
	m.readOnly[m.env] = globals
}

// ReadOnly returns a view of a table. The view itself is empty, so that every write to it reaches
// its metatable; the library functions that bypass metatables look through it.
func (m *Machine) ReadOnly(contents *lua.LTable) *lua.LTable {
	view, shown := m.view(contents), m.NewTable(0, 1)
	shown.RawSetString("__index", view)
	view.Metatable.(*lua.LTable).RawSetString("__metatable", m.view(shown))
	return view
}

func (m *Machine) view(contents *lua.LTable) *lua.LTable {
	view, meta := m.NewTable(0, 0), m.NewTable(0, 3)
	meta.RawSetString("__index", contents)
	meta.RawSetString("__metatable", lua.LFalse)
	m.Define(meta, map[string]Function{"__newindex": func(c Call) int { return c.Fail(readOnlyMessage) }})
	view.Metatable, m.readOnly[view] = meta, contents
	return view
}

const readOnlyMessage = "Attempt to modify a readonly table"

// Contents returns the table behind a read-only view, or any other table as it is.
func (m *Machine) Contents(table *lua.LTable) *lua.LTable {
	if table.Metatable != lua.LNil {
		if contents := m.readOnly[table]; contents != nil {
			return contents
		}
	}
	return table
}

// Define adds Go functions to a table.
func (m *Machine) Define(table *lua.LTable, functions map[string]Function) {
	for _, name := range sortedKeys(functions) {
		table.RawSetString(name, m.newFunction(name, functions[name]))
	}
}

// AddLibrary adds a read-only global table of functions, and returns the table behind it.
func (m *Machine) AddLibrary(name string, functions map[string]Function) *lua.LTable {
	contents := m.NewTable(0, len(functions))
	m.Define(contents, functions)
	m.standard.RawSetString(name, m.ReadOnly(contents))
	return contents
}

func (m *Machine) newFunction(name string, fn Function) *lua.LFunction {
	return m.root.NewFunction(func(thread *lua.LState) int { return fn(Call{thread, m, name}) })
}
