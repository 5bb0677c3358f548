package engine

import (
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/proto/resp"
)

// ClientOf returns the client that a session belongs to.
func ClientOf(s *session.Client) *Client {
	client, _ := s.Link.(*Client)
	return client
}

// Push is Engine.Push, for session.Link.
func (c *Client) Push() *resp.Writer { return c.engine.Push(c) }

// Disconnect is Engine.CloseClient or Engine.CloseAfterReply, for session.Link.
func (c *Client) Disconnect(afterReply bool) {
	if afterReply {
		c.engine.CloseAfterReply(c)
	} else {
		c.engine.CloseClient(c)
	}
}

// Type returns the client's class in CLIENT LIST.
func (c *Client) Type() string {
	switch {
	case c.Kind == Master:
		return "master"
	case c.Has(IsReplica):
		return "replica"
	case c.Has(session.IsSubscriber):
		return "pubsub"
	}
	return "normal"
}

// Session returns the call as the session package sees it.
func (c *Call) Session() session.Call {
	return session.Call{Call: c.Base(), Client: &c.Client.Client, Origin: &c.Origin().Client, Nested: c.Caller != nil, Queueing: c.Client.InMulti()}
}

// Shared makes a row's handler from one of the session package.
func Shared(run func(session.Call) error) func(*Call) error {
	return func(c *Call) error { return run(c.Session()) }
}
