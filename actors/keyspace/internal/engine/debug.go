package engine

// DebugCommand is a subcommand of DEBUG. Each feature adds those that concern it.
type DebugCommand struct {
	// Name is in lower case, and Arity counts DEBUG and the name.
	Name            string
	Arity           int
	Syntax, Summary string
	// Run may suspend.
	Run func(*Call) error
}

// AddDebug adds subcommands of DEBUG.
func (t *Table) AddDebug(commands ...DebugCommand) { t.debug = append(t.debug, commands...) }

// Debug returns the subcommands of DEBUG.
func (t *Table) Debug() []DebugCommand { return t.debug }
