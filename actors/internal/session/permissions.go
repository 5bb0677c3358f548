package session

import (
	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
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

// Denied returns why a client's user may not run a command in a database, or nil if it may.
func (s *Sessions) Denied(client *Client, db int, command *redis.Command, args [][]byte) *acl.Denial {
	if client.user == nil || client.user.Unrestricted() {
		return nil
	}
	return s.check(client.user, db, command, args)
}

// MayReadAllKeys reports whether a client's user may run a command and read any key besides.
func (s *Sessions) MayReadAllKeys(client *Client, db int, command *redis.Command, args [][]byte) bool {
	if client.user == nil || client.user.Unrestricted() {
		return true
	}
	defer s.dropRequest()
	return client.user.MayReadAllKeys(s.buildRequest(client.user, db, command, args))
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

func (s *Sessions) check(user *acl.User, db int, command *redis.Command, args [][]byte) *acl.Denial {
	defer s.dropRequest()
	return user.Check(s.buildRequest(user, db, command, args))
}

func (s *Sessions) buildRequest(user *acl.User, db int, command *redis.Command, args [][]byte) *acl.Request {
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
	if user.LimitsDatabases() {
		r.Databases = s.appendDatabases(r.Databases, db, command, args, len(r.Keys) > 0)
	}
	return r
}

// appendDatabases adds the databases that a command uses. One that does not exist is left for the command to refuse.
func (s *Sessions) appendDatabases(used []int, selected int, command *redis.Command, args [][]byte, hasKeys bool) []int {
	count := s.host.Settings().Keyspace.Databases
	named := func(arg []byte) {
		number, ok := resp.ParseInt(arg)
		if ok && 0 <= number && number < count {
			used = append(used, int(number))
		}
	}
	switch command.FullName {
	case "select":
		named(args[1])
		return used
	case "swapdb":
		named(args[1])
		named(args[2])
		return used
	case "flushall", "cluster|flushslot", "cluster|migrateslots", "cluster|cancelslotmigrations", "cluster|migration", "trimslots":
		for number := range int(count) {
			used = append(used, number)
		}
		return used
	case "move":
		named(args[2])
	case "copy":
		for i := 3; i+1 < len(args); i++ {
			if redis.Is(args[i], "db") {
				named(args[i+1])
			}
		}
	case "cluster|getkeysinslot", "cluster|countkeysinslot":
		hasKeys = true
	}
	if hasKeys || s.onData[command.ID] {
		used = append(used, selected)
	}
	return used
}

// dropRequest lets go of the arguments, which belong to the gateway.
func (s *Sessions) dropRequest() {
	clear(s.request.Keys)
	s.request = acl.Request{Keys: s.request.Keys[:0], Databases: s.request.Databases[:0]}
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
