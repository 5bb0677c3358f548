package engine

import (
	"cmp"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ClientKind says where a client's commands come from.
type ClientKind uint8

// Only a Connection gets its replies, passes guards, and may wait.
const (
	Connection ClientKind = iota
	Master
	Loader
	Script
)

// The states of a client that the keyspace adds to those of a session.
const (
	IsReplica = session.FirstRoleFlag << iota
	IsMonitor
	AskingOnce
	ReadsFromReplica
	NoTouch
	IsImportSource
	closeAfterReply
	closeNow
	closed
	isPostponed
	hasOutput
)

// Client is a source of commands.
type Client struct {
	session.Client
	command.Selection
	Kind ClientKind
	// Where the client's last command left Effects.Sequence and Effects.Stream.Offset.
	Sequence     uint64
	StreamOffset int64

	engine  *Engine
	loop    *loop
	profile profile
	gate    pb.Gate
	pushes  resp.Writer
	// weighedBytes is how much of Out has been counted against maxmemory-clients in this round.
	weighedBytes int
	running      bool
	transaction  transaction
	failure      *Failure
	wait         *wait
	backlog      backlog
	attachments  []any
}

// Closing reports whether the client will run no more commands.
func (c *Client) Closing() bool { return c.Has(closeAfterReply | closeNow | closed) }

// Postponed reports whether a pause or a suspended command is holding the client's next command.
func (c *Client) Postponed() bool { return c.Has(isPostponed) }

// Loop returns the path of the gateway actor that has the connection.
func (c *Client) Loop() string { return c.loop.path }

// Class returns which output limit applies.
func (c *Client) Class() pb.ClientClass {
	switch {
	case c.Has(IsReplica):
		return pb.ClientClass_CLIENT_CLASS_REPLICA
	case c.Has(session.IsSubscriber):
		return pb.ClientClass_CLIENT_CLASS_PUBSUB
	}
	return pb.ClientClass_CLIENT_CLASS_NORMAL
}

// BacklogBytes returns the size of the commands that wait behind a blocked or postponed one.
func (c *Client) BacklogBytes() int64 { return c.backlog.bytes }

// MemoryBytes returns the size of all buffers held for the client, here and in the gateway.
func (c *Client) MemoryBytes() int64 {
	return c.InputBytes + c.OutputBytes + int64(len(c.Out.Buf)) + c.backlog.bytes + c.transaction.bytes + c.transaction.watchBytes
}

// Attachment gives a feature state of its own on each client.
type Attachment[T any] struct{ index int }

// NewAttachment reserves such a place.
func NewAttachment[T any](e *Engine) Attachment[T] {
	e.clients.attachments++
	return Attachment[T]{e.clients.attachments - 1}
}

// Peek returns the client's state, or nil if it has none.
func (a Attachment[T]) Peek(c *Client) *T {
	if a.index >= len(c.attachments) {
		return nil
	}
	state, _ := c.attachments[a.index].(*T)
	return state
}

// Of returns the client's state, made on first use.
func (a Attachment[T]) Of(c *Client) *T {
	state := a.Peek(c)
	if state == nil {
		state = new(T)
		a.Put(c, state)
	}
	return state
}

// Put replaces the client's state.
func (a Attachment[T]) Put(c *Client, state *T) {
	for len(c.attachments) <= a.index {
		c.attachments = append(c.attachments, nil)
	}
	c.attachments[a.index] = state
}

// The gateway numbers connections from one, and would take centuries to get here.
const firstInternalID = 1 << 50

type clientList struct {
	byID        map[uint64]*Client
	internal    uint64
	attachments int
	waiting     int
}

// Client finds a connection, or the master, by id.
func (e *Engine) Client(id uint64) *Client {
	client := e.clients.byID[id]
	if client != nil && !client.Has(closeNow) {
		return client
	}
	return nil
}

// ClientCount returns the number of connections, and the master.
func (e *Engine) ClientCount() int { return len(e.clients.byID) }

// EachClient yields the connections and the master in no order. Closing them meanwhile is safe.
func (e *Engine) EachClient(yield func(*Client) bool) {
	for client := range maps.Values(e.clients.byID) {
		if !client.Has(closeNow) && !yield(client) {
			return
		}
	}
}

// Clients returns the connections and the master, oldest connection first.
func (e *Engine) Clients() []*Client {
	return slices.SortedFunc(e.EachClient, func(a, b *Client) int { return cmp.Compare(a.ID, b.ID) })
}

// NewClient returns a client without a connection, for Execute or Call.Nested.
func (e *Engine) NewClient(kind ClientKind) *Client {
	e.clients.internal++
	client := e.newClient(kind, &pb.ConnectionOpened{Connection: firstInternalID + e.clients.internal, Fd: -1})
	if kind == Master {
		e.clients.byID[client.ID] = client
	}
	return client
}

func (e *Engine) newClient(kind ClientKind, peer *pb.ConnectionOpened) *Client {
	client := &Client{Kind: kind, engine: e}
	client.Client = session.Client{
		ID: peer.Connection, Flags: session.Authenticated, Peer: peer, Link: client,
		CreatedMs: e.NowMs(), LastActiveMs: e.NowMs(),
	}
	client.DB = e.databases[0]
	return client
}

// CloseAfterReply lets the client have the replies written so far, and runs no more of its commands.
func (e *Engine) CloseAfterReply(client *Client) {
	client.Flags |= closeAfterReply
	e.noteOutput(client)
}

// CloseClient drops a client and its unsent replies. One that is in the middle of a command goes
// when the command ends.
func (e *Engine) CloseClient(client *Client) {
	client.Flags |= closeNow
	e.noteOutput(client)
	if !client.running {
		e.forget(client)
	}
}

func (e *Engine) forget(client *Client) {
	if client.Has(closed) {
		return
	}
	client.Flags |= closed
	delete(e.clients.byID, client.ID)
	e.Stats.ClientBufferBytes -= client.InputBytes + client.OutputBytes
	if client.Has(isPostponed) {
		e.postponed = slices.DeleteFunc(e.postponed, func(other *Client) bool { return other == client })
	}
	w := client.wait
	if w != nil {
		e.endWait(client)
		if w.OnAbandon != nil {
			w.OnAbandon()
		}
	}
	e.discardTransaction(client)
	client.backlog = backlog{}
	e.Features.ClientClosed(client)
}

// ResetClient returns a client to the state of a new connection, as RESET does.
func (e *Engine) ResetClient(client *Client) {
	e.discardTransaction(client)
	client.DB = e.databases[0]
	client.Set(AskingOnce|ReadsFromReplica|NoTouch|IsImportSource, false)
	e.Features.ClientReset(client)
}
