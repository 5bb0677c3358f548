package engine

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/reuse"
)

// unit is one atomic piece of work: a top-level command with all that it nests.
type unit struct {
	client  *Client
	nowUs   int64 // frozen, so that no key expires half-way through
	depth   int
	calls   []*Call
	items   []*store.Item
	effects command.EffectList
	// wrote says that a command has changed data, and not merely expired or evicted some.
	wrote bool
	// relayed says that the commands under way are another server's, and count as a master's do.
	relayed bool
}

// Call is one command being run, as the engine and the features beside it see it. Commands on
// data get only the embedded view.
type Call struct {
	command.Call
	Spec   *Spec
	Client *Client
	// Caller is the EXEC or script that made this call, or nil.
	Caller *Call
	// Retried is set when the command had left its client waiting and now goes on.
	Retried bool
	// ReplyStart is where its reply begins in the client's Out.
	ReplyStart int
	// Duration and Err are set once the handler has returned.
	Duration time.Duration
	Err      error

	engine *Engine
}

func (e *Engine) newCall(client *Client, spec *Spec, args [][]byte) *Call {
	c := reuse.Next(&e.unit.calls)
	*c = Call{}
	c.Writer, c.Args = &client.Out, args
	c.Data, c.Selection, c.Targets = dataView{c}, &client.Selection, command.ToAll
	c.Spec, c.Client, c.engine = spec, client, e
	if spec != nil {
		c.Command, c.Flags = spec.Command(), spec.Flags
	}
	return c
}

// Engine returns the engine that runs the call.
func (c *Call) Engine() *Engine { return c.engine }

// Origin returns the client whose top-level command led to this call.
func (c *Call) Origin() *Client { return c.engine.unit.client }

// Relay runs nested calls that another server has made. They are obeyed as a master's are.
func (c *Call) Relay(run func() error) error {
	u := c.engine.unit
	u.relayed = true
	err := run()
	u.relayed = false
	return err
}

// WriteError writes an error as all or part of the reply, and counts it.
func (c *Call) WriteError(err error) {
	text := redis.ErrorText(err)
	c.Error(text)
	if c.Client.Kind == Connection || c.Client.Kind == Master {
		c.engine.Stats.CountError(text)
	}
}
