package session

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Flags are the states of a client.
type Flags uint32

// The flags. A role numbers its own from FirstRoleFlag.
const (
	Authenticated Flags = 1 << iota
	IsSubscriber
	IsTracking
	NoEvict
	// FollowsRedirects is set by CLIENT CAPA redirect.
	FollowsRedirects
	RepliesOff
	SkipNextReply
	SkipThisReply
	FirstRoleFlag
)

// Link is a role's side of a client.
type Link interface {
	// Push returns where to write a message that the client did not ask for.
	Push() *resp.Writer
	// Disconnect closes the connection, at once or after the replies written so far.
	Disconnect(afterReply bool)
	// Type is the client's class in CLIENT LIST and CLIENT KILL: normal, pubsub, replica or master.
	Type() string
}

// Client is one connection's session.
type Client struct {
	ID    uint64
	Flags Flags
	// Out collects replies. Write to another client through its Link.
	Out resp.Writer
	// Peer describes the socket. It is never nil.
	Peer *pb.ConnectionOpened
	Link Link

	Name, User              string
	CreatedMs, LastActiveMs int64
	LastCommand             *redis.Command
	// What the gateway holds for the connection.
	InputBytes, OutputBytes int64

	// user is nil for a client without a connection, which may do everything.
	user                        *acl.User
	libraryName, libraryVersion string
	subscriber                  *subscriber
}

// Has reports whether any of the flags is set.
func (c *Client) Has(flags Flags) bool { return c.Flags&flags != 0 }

// Set turns flags on or off.
func (c *Client) Set(flags Flags, on bool) {
	if on {
		c.Flags |= flags
	} else {
		c.Flags &^= flags
	}
}

// Protocol returns the client's version of RESP.
func (c *Client) Protocol() int {
	if c.Out.RESP3 {
		return 3
	}
	return 2
}

// SettleReply ends a command whose reply begins at an offset of Out. It takes the reply back if
// CLIENT REPLY says so, and uses up a CLIENT REPLY SKIP.
func (c *Client) SettleReply(call *redis.Call, replyStart int) {
	if c.Has(RepliesOff|SkipThisReply) && !call.ReplyKept {
		c.Out.Buf = c.Out.Buf[:replyStart]
	}
	c.Set(SkipThisReply, c.Has(SkipNextReply))
	c.Set(SkipNextReply, false)
}

// disconnect closes a client for a command. The client that sent the command gets its reply first.
func (c Call) disconnect(client *Client) { client.Link.Disconnect(client == c.Origin) }
