package session

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
)

const maxKeptKeys = 1024

// Restricted reports whether any user has ever lacked a permission. Until then Denied has nothing to say.
func (s *Sessions) Restricted() bool { return s.restricted }

func (s *Sessions) noteRestrictions() {
	for _, user := range s.Users.All() {
		// Never cleared: a deleted user's transaction may still be running.
		s.restricted = s.restricted || !user.Unrestricted()
	}
}

// Denied returns why a client's user may not run a command, or nil if it may.
func (s *Sessions) Denied(client *Client, command *redis.Command, args [][]byte) *acl.Denial {
	if client.user == nil || client.user.Unrestricted() {
		return nil
	}
	return s.check(client.user, command, args)
}

// MayReadAllKeys reports whether a client's user may run a command and read any key besides.
func (s *Sessions) MayReadAllKeys(client *Client, command *redis.Command, args [][]byte) bool {
	if client.user == nil || client.user.Unrestricted() {
		return true
	}
	defer s.dropRequest()
	return client.user.MayReadAllKeys(s.buildRequest(command, args))
}

// Record enters a denial in ACL LOG.
func (s *Sessions) Record(c Call, denial *acl.Denial) {
	context := "toplevel"
	if c.Client != c.Origin {
		context = "lua"
	} else if c.Queueing {
		context = "multi"
	}
	s.Denials.Add(denial, context, s.Describe(c.Origin, c.Args), s.host.NowMs())
}

func (s *Sessions) check(user *acl.User, command *redis.Command, args [][]byte) *acl.Denial {
	defer s.dropRequest()
	return user.Check(s.buildRequest(command, args))
}

func (s *Sessions) buildRequest(command *redis.Command, args [][]byte) *acl.Request {
	r := &s.request
	r.Command, r.Args = command.ID, args
	r.Channels, r.Patterns = guardedChannels(command, args)
	// Arguments that make no sense name no keys, and the command will refuse them.
	s.refs, _ = command.AppendKeys(s.refs[:0], args)
	for _, ref := range s.refs {
		key := acl.Key{Name: args[ref.Index]}
		if ref.Use&redis.Access != 0 {
			key.Access |= acl.Read
		}
		if ref.Use&(redis.Update|redis.Insert|redis.Delete) != 0 {
			key.Access |= acl.Write
		}
		if ref.Use&redis.NotKey == 0 {
			r.Keys = append(r.Keys, key)
		}
	}
	return r
}

// dropRequest lets go of the arguments, which belong to the gateway.
func (s *Sessions) dropRequest() {
	clear(s.request.Keys)
	s.request = acl.Request{Keys: s.request.Keys[:0]}
	if cap(s.refs) > maxKeptKeys {
		s.request.Keys, s.refs = nil, nil
	}
}

// guardedChannels returns the channels, or patterns, that a user needs permission for to run a command.
func guardedChannels(command *redis.Command, args [][]byte) (channels [][]byte, patterns bool) {
	switch command.FullName {
	case "publish", "spublish":
		return args[1:2], false
	case "subscribe", "ssubscribe":
		return args[1:], false
	case "psubscribe":
		return args[1:], true
	}
	return nil, false
}

// MayDebug reports whether enable-debug-command lets a client use DEBUG.
func (s *Sessions) MayDebug(client *Client) bool {
	who := s.host.Settings().Security.EnableDebugCommand
	return who == "yes" || who == "local" && client.Peer.Local
}
