package frontend

import (
	"fmt"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// client is a connection. It implements session.Link.
type client struct {
	session.Client
	frontend *Frontend
	loop     string
	profile  *pb.ConnectionProfile // as the gateway last heard it
	tracking *session.Tracking

	waiting       bool
	backlog       [][][]byte
	backlogBytes  int
	protocolError string
	closing       pb.Close
	touched       bool
}

func (c *client) Push() *resp.Writer {
	c.frontend.touch(c)
	return &c.Out
}

func (c *client) Disconnect(afterReply bool) {
	if afterReply {
		c.frontend.close(c, pb.Close_CLOSE_AFTER_REPLY)
	} else {
		c.frontend.close(c, pb.Close_CLOSE_NOW)
	}
}

func (c *client) Type() string {
	if c.Has(session.IsSubscriber) {
		return "pubsub"
	}
	return "normal"
}

// host implements session.Host.
type host struct{ frontend *Frontend }

func (h host) Settings() *pb.Settings        { return h.frontend.settings }
func (h host) NowMs() int64                  { return terms.Now() }
func (h host) Identity() (mode, role string) { return "sentinel", "" }

func (h host) Client(id uint64) *session.Client {
	c := h.frontend.clients[id]
	if c == nil || c.closing != pb.Close_CLOSE_UNSPECIFIED {
		return nil
	}
	return &c.Client
}

func (h host) Clients() []*session.Client {
	var open []*session.Client
	for _, id := range slices.Sorted(maps.Keys(h.frontend.clients)) {
		c := h.Client(id)
		if c != nil {
			open = append(open, c)
		}
	}
	return open
}

func (h host) Details(of *session.Client, _ [][]byte) session.Details {
	c, _ := of.Link.(*client)
	details := session.Details{
		Buffers:  fmt.Sprintf("multi=-1 qbuf=%d omem=%d", c.InputBytes, c.OutputBytes),
		Redirect: c.tracking.Redirection(),
	}
	if c.Has(session.IsSubscriber) {
		details.Flags += "P"
	}
	if c.tracking != nil {
		details.Flags += "t"
	}
	if c.Peer.UnixSocket {
		details.Flags += "U"
	}
	return details
}
