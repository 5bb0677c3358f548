package engine

// probing marks a call that is only asked about. It takes the top bit, clear of the command flags.
const probing Flags = 1 << 31

// Permitted reports whether the caller's user could run a command, and leaves no trace of a denial.
func (c *Call) Permitted(spec *Spec, args [][]byte) bool {
	probe := Call{Args: args, Spec: spec, Client: c.Client, Flags: spec.Flags | probing, Caller: c, engine: c.engine}
	return probe.Check(StageACL) == nil
}

// Probing reports whether the call comes from Permitted, and will not run.
func (c *Call) Probing() bool { return c.Flags&probing != 0 }
