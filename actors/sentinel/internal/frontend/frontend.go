// Package frontend is the part of a sentinel that any Redis connection expects: rounds from the
// gateway, authentication, access rules, pub/sub and introspection. It belongs to the sentinel actor.
package frontend

import (
	"bytes"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxBacklogBytes bounds what a client may send behind a command that is waiting.
const maxBacklogBytes = 16 << 20

const errProtected = "DENIED Redis is running in protected mode because protected mode is enabled and no password is set " +
	"for the default user. This sentinel accepts connections from loopback only. Set requirepass or " +
	"'protected-mode no' in its config file, and restart it."

// Frontend holds the clients and runs their commands.
type Frontend struct {
	Users *acl.Users
	// UsersChanged is called after an ACL command has changed a user.
	UsersChanged func()
	// Section writes the sentinel section of INFO.
	Section func(*Info)

	system   *tree.System
	settings *pb.Settings
	table    table
	denials  acl.Log
	clients  map[uint64]*client
	touched  []*client
	stats    stats
}

type client struct {
	peer    *pb.ConnectionOpened
	loop    string
	out     resp.Writer
	user    *acl.User
	profile *pb.ConnectionProfile // as the gateway last heard it

	authenticated              bool
	name, library, libraryVers string
	lastCommand                string
	openedAt, activeAt         int64
	inputBytes, outputBytes    int64
	channels, patterns         map[string]bool
	muted, skipNext            bool
	tracking                   tracking

	waiting       bool
	backlog       [][]string
	backlogBytes  int
	protocolError string
	closing       pb.Close
	touched       bool
}

// New returns a frontend with its own commands and those given.
func New(system *tree.System, settings *pb.Settings, commands []*Command) (*Frontend, error) {
	f := &Frontend{system: system, settings: settings, clients: map[uint64]*client{}, stats: newStats()}
	f.denials.MaxEntries = settings.Security.AcllogMaxLen
	own := slices.Concat(f.connectionCommands(), f.pubsubCommands(), []*Command{
		f.aclCommand(), f.clientCommand(), f.commandCommand(), f.infoCommand(), f.actorCommand(), f.debugCommand(),
	})
	err := f.table.build(append(own, commands...), settings.Security.RenameCommand)
	if err == nil {
		f.Users, err = acl.NewUsers(f.table.catalog, settings.Security, f.aclFile())
	}
	return f, err
}

// Round runs a round's commands and sends it back.
func (f *Frontend) Round(round *pb.Round) {
	f.stats.add(round.Counts)
	for _, peer := range round.Opened {
		f.open(round.Loop, proto.CloneOf(peer))
	}
	for _, usage := range round.Usage {
		if c := f.clients[usage.Connection]; c != nil {
			c.inputBytes, c.outputBytes = usage.InputBytes, usage.OutputBytes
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
		delete(f.clients, id)
	}
	f.flush(round)
	f.system.SendTo(round.Loop, round)
}

func (f *Frontend) open(loop string, peer *pb.ConnectionOpened) {
	now, everyone := terms.Now(), f.Users.Default()
	c := &client{peer: peer, loop: loop, user: everyone, authenticated: everyone.Open(), openedAt: now, activeAt: now, lastCommand: "NULL"}
	f.clients[peer.Connection] = c
	f.stats.connections++
	f.touch(c)
	if f.Protected() && !peer.Local {
		f.stats.rejected++
		c.out.Error(errProtected)
		c.closing = pb.Close_CLOSE_AFTER_REPLY
	}
}

// Protected reports whether only loopback may connect.
func (f *Frontend) Protected() bool {
	return f.settings.Security.ProtectedMode && f.Users.Default().NoPassword()
}

func (f *Frontend) receive(c *client, raw [][]byte) {
	if c.closing != pb.Close_CLOSE_UNSPECIFIED {
		return
	}
	args := make([]string, len(raw))
	for i, arg := range raw {
		args[i] = string(arg)
	}
	if !c.waiting {
		f.dispatch(c, args)
		return
	}
	c.backlog = append(c.backlog, args)
	if c.backlogBytes += sizeOf(args); c.backlogBytes > maxBacklogBytes {
		f.system.Log().Warn(fmt.Sprintf("Closing client that reached max query buffer length: id=%d addr=%s", c.peer.Connection, c.peer.RemoteAddress))
		f.close(c, pb.Close_CLOSE_NOW)
	}
}

func sizeOf(args []string) (size int) {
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
		c.out.Error("ERR " + c.protocolError)
		f.close(c, pb.Close_CLOSE_AFTER_REPLY)
	}
}

func (f *Frontend) close(c *client, how pb.Close) {
	c.closing, c.backlog, c.channels, c.patterns = how, nil, nil, nil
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
		reply := &pb.Reply{Connection: c.peer.Connection, Data: c.out.Buf, Close: c.closing, Outstanding: c.waiting}
		c.out.Buf = nil
		profile := &pb.ConnectionProfile{Authenticated: c.authenticated, User: c.user.Name(), ClientClass: pb.ClientClass_CLIENT_CLASS_NORMAL}
		if c.subscriptions() > 0 {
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
	if timeout := f.settings.Network.Timeout; timeout > 0 {
		for _, c := range f.clients {
			if c.subscriptions() == 0 && !c.waiting && (now-c.activeAt)/1000 > timeout {
				f.close(c, pb.Close_CLOSE_NOW)
			}
		}
	}
}

// ShareObservers tells the actors that answer for a stuck sentinel who may look inside it.
func (f *Frontend) ShareObservers() {
	for _, path := range []string{tree.Gateway, tree.Admin} {
		f.system.SendTo(path, f.Users.Observers(f.Request("actor|tree")))
	}
}

// Request is the access request for a subcommand, given as "container|name".
func (f *Frontend) Request(name string) *acl.Request {
	id, _ := f.table.catalog.ID(name)
	return &acl.Request{Command: id, Args: bytes.Split([]byte(name), []byte("|"))}
}
