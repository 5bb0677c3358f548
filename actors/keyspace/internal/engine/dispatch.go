package engine

import (
	"errors"
	"fmt"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxKeptItems = 1024

// Execute runs a command of the master or of a file to its end, and returns the error that it
// replied with. The master's commands must wait while Holding says so.
func (e *Engine) Execute(client *Client, args [][]byte) error {
	spec, problem := e.resolveObeyed(args)
	err := e.process(client, spec, args, problem)
	client.Out.Buf = client.Out.Buf[:0]
	return err
}

// dispatch runs a connection's command, or leaves it at the head of the client's backlog.
func (e *Engine) dispatch(client *Client, args [][]byte) {
	if e.suspension.holdsAll() {
		e.postpone(client, args)
		return
	}
	e.noteOutput(client)
	spec, problem := e.Commands.Resolve(args, false)
	if problem == nil && spec.Flags&redis.Suspends != 0 && !e.suspension.active {
		e.runSuspendable(client, spec, args)
		return
	}
	_ = e.process(client, spec, args, problem) // the client has the error
}

// process is the life of one top-level command. The problem is what looking it up has found, if any.
func (e *Engine) process(client *Client, spec *Spec, args [][]byte, problem error) error {
	outer := e.beginUnit(client)
	c := e.newCall(client, spec, args)
	replyStart := len(client.Out.Buf)
	client.LastCommand, client.LastActiveMs = c.Command, e.NowMs()
	if problem == nil && client.Kind == Connection {
		problem = e.admit(c)
		// What admission caused, such as an invalidation after an eviction, precedes the reply.
		client.releasePushes()
		replyStart = len(client.Out.Buf)
	}
	switch {
	case problem == nil && client.transaction.open && spec.Flags&redis.Unqueued == 0:
		e.enqueue(c)
	case problem == nil:
		e.invoke(c, spec.Run, e.clock.elapsed)
		problem = c.Err
	case errors.Is(problem, ErrPostpone):
		e.postpone(client, args)
	default:
		e.reject(c, problem)
	}
	e.endUnit(c, replyStart, outer)
	return problem
}

func (e *Engine) admit(c *Call) error {
	if c.Spec.FlagsOf != nil {
		c.Flags = c.Spec.FlagsOf(c)
	}
	if c.Client.transaction.open && c.Flags&redis.NoMulti != 0 && c.Client.Has(session.Authenticated) {
		return redis.Error("ERR Command not allowed inside a transaction")
	}
	return e.Features.Admit(c)
}

func (e *Engine) reject(c *Call, problem error) {
	isHTTP := c.Spec == nil && (redis.Is(c.Args[0], "post") || redis.Is(c.Args[0], "host:"))
	if isHTTP {
		e.Log.Warn(fmt.Sprintf("Dropped %s, which sent an HTTP request to the RESP port. "+
			"A web page or a proxy may be trying to reach this server: check who can connect to it.", c.Client.Peer.RemoteAddress))
		e.CloseClient(c.Client)
		return
	}
	if c.Spec != nil {
		c.Spec.Stats.Rejected++
	}
	if c.Spec != nil && c.Spec.FullName == "exec" {
		problem = e.abortTransaction(c.Client, problem)
	} else if c.Client.transaction.open {
		c.Client.transaction.refused = true
	}
	c.WriteError(problem)
}

// beginUnit starts a top-level command. A command that resumes another client's in the middle of
// its own gets the unit back from endUnit.
func (e *Engine) beginUnit(client *Client) (outer *unit) {
	if e.unit.client != nil {
		outer, e.unit = e.unit, &unit{}
	}
	e.unit.client, client.running = client, true
	e.unit.wrote = false
	e.unit.nowUs = e.clock.unixUs()
	e.Store.Usage.NowMs = e.unit.nowUs / 1000
	return outer
}

// endUnit commits the unit's effects, and chooses the gate that its reply must pass.
func (e *Engine) endUnit(c *Call, replyStart int, outer *unit) {
	u, client := e.unit, c.Client
	if len(u.effects.Entries) > 0 && e.Effects.commit(&u.effects, c.Flags&redis.Roaming == 0) {
		client.Sequence, client.StreamOffset = e.Effects.Sequence, e.Effects.Stream.Offset
		if u.wrote {
			e.Effects.Written = e.Effects.Stream.Offset
		}
		// A read that only expired a key has no write to be acknowledged.
		client.gate = max(client.gate, pb.Gate_GATE_READS)
		if c.Flags&(redis.Write|redis.MayReplicate|redis.Scripted) != 0 {
			client.gate = pb.Gate_GATE_WRITES
		}
	} else if c.Flags&(redis.Write|redis.ReadOnly|redis.Scripted|redis.Blocking) != 0 {
		client.gate = max(client.gate, pb.Gate_GATE_READS)
	}
	const oneShotFlags = session.RepliesOff | session.SkipNextReply | session.SkipThisReply | AskingOnce
	if client.Has(oneShotFlags) && client.answered() {
		settleOneShotFlags(c, replyStart)
	}
	e.Store.Settle()
	c.Args = nil
	u.client, u.calls, client.running = nil, u.calls[:0], false
	if outer != nil {
		e.unit = outer
	}
	client.releasePushes()
	e.overflowing(client)
	if client.Has(closeNow) {
		e.forget(client)
	}
	if len(e.ready.keys) > 0 {
		e.serveReadyKeys()
	}
}

// answered reports whether the client's last command has its reply.
func (c *Client) answered() bool { return c.wait == nil && !c.Has(isPostponed) }

func settleOneShotFlags(c *Call, replyStart int) {
	client := c.Client
	client.SettleReply(c.Base(), replyStart)
	if !client.transaction.open && (c.Spec == nil || c.Spec.FullName != "asking") {
		client.Flags &^= AskingOnce
	}
}

// invoke runs a handler with everything that surrounds a command, nested or not.
func (e *Engine) invoke(c *Call, handler func(*Call) error, started time.Duration) {
	u, spec := e.unit, c.Spec
	if spec.Flags&redis.Scripted != 0 {
		e.Features.BeforeScript(c)
	}
	firstItem := len(u.items)
	u.depth++
	c.ReplyStart = len(c.Buf)
	c.Err = handler(c)
	if c.Err != nil {
		c.WriteError(c.Err)
	}
	if c.IsOwnEffect() {
		e.propagate(c.Client.DB.Index, c.Targets, c.Args)
	}
	u.depth--
	u.items = u.items[:firstItem]
	if firstItem == 0 && cap(u.items) > maxKeptItems {
		u.items = nil
	}

	c.Duration += e.clock.read() - started
	w := c.Client.wait
	if w != nil {
		w.spent = c.Duration
	} else if u.client.Kind != Loader {
		e.Stats.Commands++
		spec.Stats.Record(c.Duration, c.Err != nil, e.Settings.Keyspace.LatencyTracking)
	}
	e.Features.AfterCommand(c)
}

// Nested prepares a command within a transaction or script, on behalf of client. The caller checks
// it as it sees fit, then calls Run or Refuse exactly once. An unknown command or a wrong number
// of arguments is an error, and gives no call.
func (c *Call) Nested(client *Client, args [][]byte) (*Call, error) {
	spec, err := c.engine.Commands.Resolve(args, c.Obeyed())
	if err != nil {
		if spec != nil {
			spec.Stats.Rejected++
		}
		return nil, err
	}
	return c.nest(client, spec, args), nil
}

func (c *Call) nest(client *Client, spec *Spec, args [][]byte) *Call {
	nested := c.engine.newCall(client, spec, args)
	nested.Caller, nested.Targets = c, c.Targets
	return nested
}

// Run runs a nested call. The reply, an error too, is appended to its client's Out.
func (c *Call) Run() error {
	c.engine.invoke(c, c.Spec.Run, c.engine.clock.read())
	c.release()
	return c.Err
}

// Refuse ends a nested call without running it or writing a reply.
func (c *Call) Refuse() {
	c.Spec.Stats.Rejected++
	c.release()
}

func (c *Call) release() {
	u := c.engine.unit
	c.Args, u.calls = nil, u.calls[:len(u.calls)-1]
}
