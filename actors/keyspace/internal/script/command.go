package script

import (
	"errors"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// countedField marks an error reply that the statistics have already seen.
	countedField    = "ignore_error_stats_update"
	stepsPerCommand = 100
	// The engine cuts a reply short at this size.
	maxCommandReplyBytes = 1 << 30
)

// command is redis.call, which raises an error reply, and redis.pcall, which returns it.
func (r *runner) command(c sandbox.Call, raises bool) int {
	c.M.Step(stepsPerCommand)
	err := r.readArguments(c)
	if err != nil {
		return deliver(c, wrapped(c.M, "err", lua.LString(err.Error())), raises)
	}
	c.M.InHost = true
	r.client.Out.Buf = r.client.Out.Buf[:0]
	err = r.execute()
	c.M.InHost = false
	if err != nil {
		text := engine.ErrorText(err)
		r.engine.Stats.CountError(text)
		reply := countedError(c.M, oneLine(text))
		r.debugger.sayCommand(r.args, reply)
		return deliver(c, reply, raises)
	}
	if len(r.client.Out.Buf) >= maxCommandReplyBytes {
		sandbox.Abort(lua.LString("not enough memory: the reply to a script's command is too large"))
	}
	// Most status replies are ignored, and their table costs more than the command.
	if out := r.client.Out.Buf; len(out) > 0 && resp.Kind(out[0]) == resp.Status && r.debugger == nil && c.ResultsUnused() {
		return 0
	}
	reader := replyReader{c.M, r.client.Out.Buf}
	reply := reader.value()
	r.debugger.sayCommand(r.args, reply)
	return c.Return(reply)
}

func deliver(c sandbox.Call, reply *lua.LTable, raises bool) int {
	if raises {
		sandbox.Throw(reply)
	}
	return c.Return(reply)
}

func countedError(m *sandbox.Machine, text string) *lua.LTable {
	reply := wrapped(m, "err", lua.LString(text))
	reply.RawSetString(countedField, lua.LTrue)
	return reply
}

func (r *runner) readArguments(c sandbox.Call) error {
	const longestNumber = 32
	count, size := c.GetTop(), 0
	if count == 0 {
		return engine.Errorf("Please specify at least one argument for this redis lib call")
	}
	for i := 1; i <= count; i++ {
		switch arg := c.Get(i).(type) {
		case lua.LString:
			size += len(arg)
		case lua.LNumber:
			size += longestNumber
		default:
			return engine.Errorf("Lua redis lib command arguments must be strings or integers")
		}
	}
	data := c.M.Grow(r.argData[:0], size)
	r.args = r.args[:0]
	for i := 1; i <= count; i++ {
		start := len(data)
		switch arg := c.Get(i).(type) {
		case lua.LString:
			data = append(data, arg...)
		case lua.LNumber:
			data = appendArgument(data, float64(arg))
		}
		r.args = append(r.args, data[start:len(data):len(data)])
	}
	r.argData = data
	return nil
}

func appendArgument(data []byte, n float64) []byte {
	if n == 0 {
		return append(data, '0')
	}
	return resp.AppendDouble(data, n)
}

func (r *runner) execute() error {
	active := &r.active
	nested, err := active.call.Nested(r.client, r.args)
	if err != nil {
		if spec, _ := r.engine.Commands.Find(r.args); spec != nil {
			return engine.Errorf("Wrong number of args calling Redis command from script")
		}
		return engine.Errorf("Unknown Redis command called from script")
	}
	if err := r.permit(nested); err != nil {
		nested.Refuse()
		return err
	}
	active.wrote = active.wrote || nested.Flags&engine.Write != 0
	nested.Targets = active.targets
	return nested.Run()
}

// permit checks a script's command. Once a script has written, nothing that could change
// meanwhile stops it half-way.
func (r *runner) permit(c *engine.Call) error {
	active := &r.active
	if c.Flags&engine.NoScript != 0 && (!r.allowAnyCommand || c.Spec.Group == "scripting" || c.Spec.Group == "transactions") {
		return engine.Errorf("This Redis command is not allowed from script")
	}
	obeyed := c.Obeyed()
	if !obeyed {
		if active.flags&allowStale != 0 && c.Check(engine.StageStale) != nil {
			return engine.Errorf("Can not execute the command on a stale replica")
		}
		if err := c.Check(engine.StageACL); err != nil {
			return aclFailure(err)
		}
	}
	if active.readOnly && c.Flags&(engine.Write|engine.MayReplicate) != 0 {
		return engine.Errorf("Write commands are not allowed from read-only scripts.")
	}
	if obeyed {
		return nil
	}
	if c.Flags&engine.Write != 0 && !active.wrote {
		if err := checkAll(c, engine.StageReadOnly, engine.StageDisk, engine.StageReplicas); err != nil {
			return err
		}
	}
	if c.Flags&engine.DenyOOM != 0 && !active.wrote && active.flags&allowOOM == 0 {
		if err := c.Check(engine.StageMemory); err != nil {
			return err
		}
	}
	if err := c.Check(engine.StageCluster); !errors.Is(err, engine.ErrPostpone) {
		return err
	}
	return engine.Error("TRYAGAIN A script cannot wait for a key that is being moved")
}

func aclFailure(err error) error {
	if reason, denied := strings.CutPrefix(engine.ErrorText(err), "NOPERM "); denied {
		return engine.Errorf("ACL failure in script: %s", reason)
	}
	return err
}

func (r *runner) checkPermission(c sandbox.Call) int {
	if err := r.readArguments(c); err != nil {
		sandbox.Throw(wrapped(c.M, "err", lua.LString(err.Error())))
	}
	spec, err := r.engine.Commands.Find(r.args)
	if spec == nil {
		refuse(c, "Invalid command passed to redis.acl_check_cmd()")
	} else if err != nil {
		refuse(c, "Wrong number of args for redis.acl_check_cmd()")
	}
	return c.Return(lua.LBool(r.active.call.Obeyed() || r.active.call.Permits(r.client, spec, r.args)))
}
