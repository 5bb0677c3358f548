// Package frontend is the sentinel actor's side of its connections: it runs the gateway's rounds
// against the sentinel's command table, and answers INFO. What any Redis connection expects comes
// from the session package.
//
// A client's commands run in order. One that has to wait for another actor is suspended, and what
// the client sends meanwhile is held, within a bound, until it has been answered.
package frontend

import (
	"fmt"
	"github.com/understudy-db/understudy/actors/internal/process"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxBacklogBytes bounds what a client may send behind a command that is waiting.
const maxBacklogBytes = 16 << 20

const errProtected = "DENIED Redis is running in protected mode because protected mode is enabled and no password is set " +
	"for the default user. This sentinel accepts connections from loopback only. Set requirepass or " +
	"'protected-mode no' in its config file, and restart it."

// Frontend holds the clients and runs their commands.
type Frontend struct {
	*session.Sessions
	// StoreUsers is called after an ACL command has changed a user.
	StoreUsers func()
	// Section writes the sentinel section of INFO.
	Section func(*Info)
	// GatewayInfo is the gateway's lines in the server section of INFO.
	GatewayInfo []*pb.InfoField

	system   *tree.System
	settings *pb.Settings
	table    redis.Table[*Call]
	clients  map[uint64]*client
	touched  []*client
	stats    stats
	facts    process.Facts
}

// New returns a frontend with its own commands and those given.
func New(system *tree.System, settings *pb.Settings, commands []*Command) (*Frontend, error) {
	f := &Frontend{system: system, settings: settings, clients: map[uint64]*client{}, stats: newStats(), facts: process.Describe()}
	f.Sessions = session.New(host{f})
	f.UsersChanged = func() {
		f.ShareObservers()
		f.StoreUsers()
	}
	f.addCommands(commands)
	aclText, err := files.ReadUsers(settings)
	if err != nil {
		return nil, err
	}
	return f, session.Start(f.Sessions, &f.table, aclText)
}

// Round runs a round's commands and sends it back.
func (f *Frontend) Round(round *pb.Round) {
	f.stats.add(round.Counts)
	for _, peer := range round.Opened {
		f.open(round.Loop, proto.CloneOf(peer))
	}
	for _, usage := range round.Usage {
		c := f.clients[usage.Connection]
		if c != nil {
			c.InputBytes, c.OutputBytes = usage.InputBytes, usage.OutputBytes
		}
	}
	args, counts := round.Commands.GetArgs(), round.Commands.GetArgCounts()
	for _, batch := range round.Batches {
		c := f.clients[batch.Connection]
		for _, count := range counts[:batch.CommandCount] {
			if c != nil {
				f.receive(c, args[:count])
			}
			args = args[count:]
		}
		counts = counts[batch.CommandCount:]
		if c != nil && batch.ProtocolError != "" {
			c.protocolError = batch.ProtocolError
			f.resume(c)
		}
	}
	for _, id := range round.Closed {
		f.forget(id)
	}
	f.flush(round)
	f.system.SendTo(round.Loop, round)
}

func (f *Frontend) open(loop string, peer *pb.ConnectionOpened) {
	now := terms.Now()
	c := &client{frontend: f, loop: loop}
	c.Client = session.Client{ID: peer.Connection, Peer: peer, Link: c, CreatedMs: now, LastActiveMs: now}
	f.clients[c.ID] = c
	f.stats.connections++
	f.touch(c)
	accepted := f.Open(&c.Client)
	if !accepted {
		f.stats.rejected++
		c.Out.Error(errProtected)
		c.closing = pb.Close_CLOSE_AFTER_REPLY
	}
}

func (f *Frontend) forget(id uint64) {
	c := f.clients[id]
	if c != nil {
		f.LeaveAll(&c.Client)
		delete(f.clients, id)
	}
}

// receive copies the arguments, since a command may outlast its round.
func (f *Frontend) receive(c *client, raw [][]byte) {
	args := redis.CloneArgs(raw)
	if c.closing != pb.Close_CLOSE_UNSPECIFIED {
		return
	}
	if !c.waiting {
		f.dispatch(c, args)
		return
	}
	c.backlog = append(c.backlog, args)
	c.backlogBytes += sizeOf(args)
	if c.backlogBytes > maxBacklogBytes {
		f.system.Log().Warn(fmt.Sprintf("Dropped client %d at %s: it sent more than %d MB behind a command that was still waiting.", c.ID, c.Peer.RemoteAddress, maxBacklogBytes>>20))
		f.close(c, pb.Close_CLOSE_NOW)
	}
}

func sizeOf[Text string | []byte](args []Text) (size int) {
	for _, arg := range args {
		size += len(arg) + 16
	}
	return size
}

// resume runs what queued behind a command that had to wait.
func (f *Frontend) resume(c *client) {
	for !c.waiting && c.closing == pb.Close_CLOSE_UNSPECIFIED && len(c.backlog) > 0 {
		args := c.backlog[0]
		c.backlog, c.backlogBytes = c.backlog[1:], c.backlogBytes-sizeOf(args)
		f.dispatch(c, args)
	}
	if !c.waiting && c.closing == pb.Close_CLOSE_UNSPECIFIED && c.protocolError != "" {
		c.Out.Error("ERR " + c.protocolError)
		f.close(c, pb.Close_CLOSE_AFTER_REPLY)
	}
}

func (f *Frontend) close(c *client, how pb.Close) {
	c.closing, c.backlog = how, nil
	f.LeaveAll(&c.Client)
	f.touch(c)
}

func (f *Frontend) touch(c *client) {
	if !c.touched {
		c.touched, f.touched = true, append(f.touched, c)
	}
}

// Flush sends what was written to clients outside a round.
func (f *Frontend) Flush() { f.flush(nil) }

func (f *Frontend) flush(round *pb.Round) {
	for _, c := range f.touched {
		c.touched = false
		reply := &pb.Reply{Connection: c.ID, Data: c.Out.Buf, Close: c.closing, Outstanding: c.waiting}
		c.Out.Buf = nil
		profile := &pb.ConnectionProfile{Authenticated: c.Has(session.Authenticated), User: c.User, ClientClass: pb.ClientClass_CLIENT_CLASS_NORMAL}
		if c.Has(session.IsSubscriber) {
			profile.ClientClass = pb.ClientClass_CLIENT_CLASS_PUBSUB
		}
		if !proto.Equal(profile, c.profile) {
			c.profile, reply.Profile = profile, proto.CloneOf(profile)
		}
		if round != nil && round.Loop == c.loop {
			round.Output.Replies = append(round.Output.Replies, reply)
		} else {
			f.system.SendTo(c.loop, &pb.Output{Replies: []*pb.Reply{reply}})
		}
	}
	clear(f.touched)
	f.touched = f.touched[:0]
}

// Tick closes idle clients and samples the rates. Call it about once a second.
func (f *Frontend) Tick() {
	now := terms.Now()
	f.stats.sample(now)
	timeout := f.settings.Network.Timeout
	if timeout > 0 {
		for _, c := range f.clients {
			if !c.Has(session.IsSubscriber) && !c.waiting && (now-c.LastActiveMs)/1000 > timeout {
				f.close(c, pb.Close_CLOSE_NOW)
			}
		}
	}
}

// ShareObservers tells the actors that answer for a stuck sentinel who may look inside it.
func (f *Frontend) ShareObservers() { f.Sessions.ShareObservers(f.system.SendTo) }

// Publish sends an event to its subscribers.
func (f *Frontend) Publish(channel, text string) {
	f.Sessions.Publish(session.Channel, []byte(channel), []byte(text))
}
