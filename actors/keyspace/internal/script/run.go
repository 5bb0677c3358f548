package script

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errBusyScript   = redis.Error("BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.")
	errBusyFunction = redis.Error("BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE.")
	errUnkillable   = redis.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
		"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")

	maxKeptBufferBytes = 1 << 20
)

// program is a cached script or a library's function.
type program struct {
	// name is the SHA-1 of a script.
	name    string
	flags   flags
	machine *machine
	// chunk and source are set for a script, and the rest for a function.
	chunk       *lua.Chunk
	source      string
	function    *lua.Function
	library     *library
	description *string
}

func (p *program) commandFlags(c *engine.Call) redis.Flags {
	if p == nil {
		return c.Spec.Flags
	}
	return p.flags.applyTo(c.Spec.Flags)
}

func (p *program) busyError() error {
	if p.library != nil {
		return errBusyFunction
	}
	return errBusyScript
}

// runner runs one program at a time.
type runner struct {
	engine *engine.Engine
	// client is who a script's commands come from.
	client          *engine.Client
	allowAnyCommand bool
	memoryChanged   func()

	active run
	// replyStart is where the reply begins in the output of the caller.
	replyStart int
	debugger   *debugger
	// The command that the script is calling.
	args     [][]byte
	argData  []byte
	recorded resp.Record
}

// run is the state of the running program. Its call is nil when there is none.
type run struct {
	*program
	call     *engine.Call
	readOnly bool
	targets  command.Targets
	wrote    bool
	busy     bool
	killed   bool
	// returned is the error reply that the script gave as its result.
	returned lua.Value
}

func (r *runner) run(c *engine.Call, p *program, keyCount int, readOnly bool) error {
	r.replyStart = c.Mark()
	admitErr := r.admit(c, p, readOnly)
	if admitErr != nil {
		return admitErr
	}
	r.active = run{program: p, call: c, readOnly: readOnly || p.flags&noWrites != 0, targets: c.Targets}
	r.client.DB, r.client.User, r.client.Out.RESP3 = c.DB(), c.Client.User, false
	r.client.Set(engine.AskingOnce, c.Client.Has(engine.AskingOnce))
	r.client.Set(engine.ReadsFromReplica, c.Client.Has(engine.ReadsFromReplica))

	m := p.machine
	m.SetLimit(r.memoryLimit())
	failure := m.Run(func() { r.reply(m.start(p, c.Args[3:3+keyCount], c.Args[3+keyCount:])) })
	var err error
	if failure != nil {
		c.Buf = c.Buf[:r.replyStart]
		err = r.errorReply(failure.Value, place(p, failure))
	} else if !r.active.returned.IsNil() {
		err = r.errorReply(r.active.returned, "")
	}
	r.active = run{}
	m.finish(p)
	if cap(r.argData)+cap(r.client.Out.Buf) > maxKeptBufferBytes {
		r.args, r.argData, r.client.Out.Buf = nil, nil, nil
	}
	return err
}

func (r *runner) admit(c *engine.Call, p *program, readOnly bool) error {
	c.Flags = p.commandFlags(c)
	switch {
	case p.flags&undeclared != 0:
		return nil
	case p.flags&noCluster != 0 && r.engine.Settings.Cluster.GetEnabled():
		return redis.Errorf("Can not run script on cluster, 'no-cluster' flag is set.")
	case readOnly && p.flags&noWrites == 0:
		return redis.Errorf("Can not execute a script with write flag using *_ro command.")
	case c.Caller == nil || c.Obeyed():
		return nil
	}
	// The program may be newer than the transaction, whose flags the guards have seen.
	return checkAll(c, engine.StageMemory, engine.StageDisk, engine.StageReplicas, engine.StageReadOnly)
}

func checkAll(c *engine.Call, stages ...engine.Stage) error {
	for _, stage := range stages {
		err := c.Check(stage)
		if err != nil {
			return err
		}
	}
	return nil
}

func place(p *program, failure *lua.Failure) string {
	switch {
	case failure.Source == "":
		return ""
	case strings.HasPrefix(failure.Source, "["):
		return fmt.Sprintf(" script: %s, on %s:%d.", p.name, failure.Source, failure.Line)
	}
	return fmt.Sprintf(" script: %s, on @%s:%d.", p.name, failure.Source, failure.Line)
}

// errorText returns what a client is told of a Lua error. The text outlasts the run.
func errorText(value lua.Value) string {
	if value.Table() == nil {
		return "ERR " + value.String()
	}
	text, ok := value.Table().Get(errField).ToText()
	if !ok {
		return "ERR unknown error"
	}
	return strings.Clone(beforeZero(text))
}

func (r *runner) errorReply(value lua.Value, place string) error {
	text := errorText(value)
	counted := value.Table() != nil && value.Table().Get(countedField) == lua.True
	if counted && r.active.call.Client.Kind != engine.Loader {
		code, _, _ := strings.Cut(text, " ")
		r.engine.Stats.UncountError(code)
	}
	return redis.Error(strings.TrimRight(text, "\r\n") + place)
}

// interrupt lets other clients be answered once a script has run for too long.
func (r *runner) interrupt(m *machine, elapsed time.Duration) {
	active, threshold := &r.active, r.engine.Settings.Keyspace.BusyReplyThreshold
	if threshold <= 0 || elapsed.Milliseconds() < threshold {
		return
	}
	if !active.busy {
		active.busy = true
		r.engine.Log.Warn(fmt.Sprintf("The script %s has run for %d ms, past busy-reply-threshold. Other clients get BUSY until it ends; "+
			"SCRIPT KILL or FUNCTION KILL stops it if it has not written.", active.name, elapsed.Milliseconds()))
	}
	m.InHost = true
	active.call.Yield(active.busyError())
	m.InHost = false
	if active.killed {
		r.engine.Log.Info(fmt.Sprintf("Stopped the script %s, as a client asked.", active.name))
		m.Abort(lua.String("Script killed by user with SCRIPT KILL..."))
	}
}

// killer returns the command that stops the programs whose busy error is the given one.
func (r *runner) killer(kind error) func(*engine.Call) error {
	return func(c *engine.Call) error {
		switch active := &r.active; {
		case active.call == nil:
			return redis.Error("NOTBUSY No scripts in execution right now.")
		case active.wrote:
			return errUnkillable
		case !errors.Is(active.busyError(), kind):
			return active.busyError()
		}
		r.active.killed = true
		c.OK()
		return nil
	}
}
