package script

import (
	"errors"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	stepsPerCommand = 400
	// The engine cuts a reply short at this size.
	maxCommandReplyBytes = 1 << 30
)

// countedField marks an error reply that the statistics have already seen.
var countedField = lua.Name("ignore_error_stats_update")

// command is redis.call, which raises an error reply, and redis.pcall, which returns it.
func (r *runner) command(c lua.Call, raises bool) int {
	c.M.Step(stepsPerCommand)
	err := r.readArguments(c)
	if err != nil {
		return deliver(c, errorTable(c.M, err.Error()), raises)
	}
	out := &r.client.Out
	r.recorded.Reset()
	out.Buf, out.Record = out.Buf[:0], &r.recorded
	c.M.InHost = true
	err = r.execute()
	c.M.InHost = false
	if err != nil {
		text := redis.ErrorText(err)
		r.engine.Stats.CountError(text)
		reply := countedError(c.M, oneLine(text))
		r.debugger.sayCommand(r.args, reply)
		return deliver(c, reply, raises)
	}
	if c.ResultsUnused() && r.debugger == nil {
		return 0
	}
	if len(out.Buf) >= maxCommandReplyBytes {
		c.M.Abort(lua.String("not enough memory: the reply to a script's command is too large"))
	}
	reader := replyReader{c.M, r.recorded.Items, r.recorded.Text, out.Buf}
	c.M.Hold()
	reply := reader.value()
	c.M.Release()
	r.debugger.sayCommand(r.args, reply)
	return c.Return(reply)
}

func deliver(c lua.Call, reply lua.Value, raises bool) int {
	if raises {
		c.M.Throw(reply)
	}
	return c.Return(reply)
}

func countedError(m *lua.Machine, text string) lua.Value {
	reply := errorTable(m, text)
	m.Set(reply.Table(), countedField, lua.True)
	return reply
}

// readArguments copies them, since a command may change its arguments.
func (r *runner) readArguments(c lua.Call) error {
	if len(c.Args) == 0 {
		return redis.Errorf("Please specify at least one argument for this redis lib call")
	}
	size := 0
	for _, arg := range c.Args {
		switch {
		case arg.IsString():
			size += len(arg.Text())
		case arg.IsNumber():
			size += lua.MaxNumberBytes
		default:
			return redis.Errorf("Lua redis lib command arguments must be strings or integers")
		}
	}
	c.M.Afford(size)
	c.M.StepOver(size)
	data := slices.Grow(r.argData[:0], size)
	r.args = r.args[:0]
	for _, arg := range c.Args {
		start := len(data)
		if arg.IsNumber() {
			data = appendArgument(data, arg.Float())
		} else {
			data = append(data, arg.Text()...)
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
		spec, _ := r.engine.Commands.Find(r.args)
		if spec != nil {
			return redis.Errorf("Wrong number of args calling Redis command from script")
		}
		return redis.Errorf("Unknown Redis command called from script")
	}
	err = r.permit(nested)
	if err != nil {
		nested.Refuse()
		return err
	}
	active.wrote = active.wrote || nested.Flags&redis.Write != 0
	nested.Targets = active.targets
	return nested.Run()
}

// permit checks a script's command. Once a script has written, nothing that could change
// meanwhile stops it half-way.
func (r *runner) permit(c *engine.Call) error {
	active := &r.active
	if c.Flags&redis.NoScript != 0 && (!r.allowAnyCommand || c.Spec.Group == "scripting" || c.Spec.Group == "transactions") {
		return redis.Errorf("This Redis command is not allowed from script")
	}
	obeyed := c.Obeyed()
	if !obeyed {
		if active.flags&allowStale != 0 && c.Check(engine.StageStale) != nil {
			return redis.Errorf("Can not execute the command on a stale replica")
		}
		err := c.Check(engine.StageACL)
		if err != nil {
			return aclFailure(err)
		}
	}
	if active.readOnly && c.Flags&(redis.Write|redis.MayReplicate) != 0 {
		return redis.Errorf("Write commands are not allowed from read-only scripts.")
	}
	if obeyed {
		return nil
	}
	if c.Flags&redis.Write != 0 && !active.wrote {
		err := checkAll(c, engine.StageReadOnly, engine.StageDisk, engine.StageReplicas)
		if err != nil {
			return err
		}
	}
	if c.Flags&redis.DenyOOM != 0 && !active.wrote && active.flags&allowOOM == 0 {
		err := c.Check(engine.StageMemory)
		if err != nil {
			return err
		}
	}
	err := c.Check(engine.StageCluster)
	if !errors.Is(err, engine.ErrPostpone) {
		return err
	}
	return redis.Error("TRYAGAIN A script cannot wait for a key that is being moved")
}

func aclFailure(err error) error {
	reason, denied := strings.CutPrefix(redis.ErrorText(err), "NOPERM ")
	if denied {
		return redis.Errorf("ACL failure in script: %s", reason)
	}
	return err
}

func (r *runner) checkPermission(c lua.Call) int {
	err := r.readArguments(c)
	if err != nil {
		c.M.Throw(errorTable(c.M, err.Error()))
	}
	spec, err := r.engine.Commands.Find(r.args)
	if spec == nil {
		refuse(c, "Invalid command passed to redis.acl_check_cmd()")
	} else if err != nil {
		refuse(c, "Wrong number of args for redis.acl_check_cmd()")
	}
	return c.Return(lua.Bool(r.active.call.Obeyed() || r.active.call.Permits(r.client, spec, r.args)))
}
