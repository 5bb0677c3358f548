package acl

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/glob"
)

// Request is a command and what it would touch.
type Request struct {
	// Command is an id in the catalog.
	Command int
	Args    [][]byte
	Keys    []Key
	// Channels are published or subscribed to, or with Patterns set, subscribed to as patterns.
	Channels [][]byte
	Patterns bool
	// Databases are those that it reads, writes or selects.
	Databases []int
}

// Key is a key and the access that it needs.
type Key struct {
	Name   []byte
	Access Access
}

// Reason is what a denial is about. A later one means that the request got further.
type Reason uint8

// The reasons.
const (
	DeniedAuth Reason = iota
	DeniedCertificate
	DeniedDatabase
	DeniedCommand
	DeniedKey
	DeniedChannel
)

func (r Reason) String() string {
	return [...]string{"auth", "tls-cert", "database", "command", "key", "channel"}[r]
}

// Denial says who was refused what.
type Denial struct {
	Reason       Reason
	User, Object string
}

// Explain names the user and the object, as ACL DRYRUN does.
func (d *Denial) Explain() string {
	if d.Reason == DeniedDatabase {
		return fmt.Sprintf("User %s has no permissions to access database %s", d.User, d.Object)
	}
	verb := "access"
	if d.Reason == DeniedCommand {
		verb = "run"
	}
	return fmt.Sprintf("User %s has no permissions to %s the '%s' %s", d.User, verb, d.Object, d.Reason)
}

// Reply returns the error for the client, with its code.
func (d *Denial) Reply() string {
	switch d.Reason {
	case DeniedAuth:
		return "WRONGPASS invalid username-password pair or user is disabled."
	case DeniedCommand:
		return "NOPERM " + d.Explain()
	case DeniedDatabase:
		return "NOPERM No permissions to access database"
	}
	return "NOPERM No permissions to access a " + d.Reason.String()
}

// Check returns nil if a selector allows the whole request, and otherwise why the selector that
// came closest did not.
func (u *User) Check(request *Request) *Denial {
	command := &u.catalog.commands[request.Command]
	if u.unrestricted || command.Unguarded {
		return nil
	}
	furthest, place := DeniedDatabase, 0
	for i := range u.selectors {
		reason, at, allowed := u.selectors[i].check(request)
		if allowed {
			return nil
		}
		if reason > furthest || reason == furthest && at > place {
			furthest, place = reason, at
		}
	}
	switch furthest {
	case DeniedDatabase:
		return &Denial{furthest, u.name, strconv.Itoa(request.Databases[place])}
	case DeniedKey:
		return &Denial{furthest, u.name, string(request.Keys[place].Name)}
	case DeniedChannel:
		return &Denial{furthest, u.name, string(request.Channels[place])}
	}
	return &Denial{furthest, u.name, command.Name}
}

// MayReadAllKeys reports whether a selector allows the request and can read any key besides.
func (u *User) MayReadAllKeys(request *Request) bool {
	return slices.ContainsFunc(u.selectors, func(s selector) bool {
		_, _, allowed := s.check(request)
		return allowed && (s.allKeys || slices.ContainsFunc(s.keys, func(p keyPattern) bool { return p.glob == "*" && p.access&Read != 0 }))
	})
}

// MayHear reports whether any selector allows a channel, or a pattern of channels.
func (u *User) MayHear(name string, pattern bool) bool {
	return slices.ContainsFunc(u.selectors, func(s selector) bool { return s.allowsChannel([]byte(name), pattern) })
}

func (s *selector) check(request *Request) (reason Reason, at int, allowed bool) {
	at = s.databases.refuses(request)
	if at >= 0 {
		return DeniedDatabase, at, false
	}
	if !s.allowed[request.Command] && !s.allowsFirstArgument(request) {
		return DeniedCommand, 0, false
	}
	for i, key := range request.Keys {
		if !s.allowsKey(key) {
			return DeniedKey, i, false
		}
	}
	for i, channel := range request.Channels {
		if !s.allowsChannel(channel, request.Patterns) {
			return DeniedChannel, i, false
		}
	}
	return 0, 0, true
}

func (s *selector) allowsFirstArgument(request *Request) bool {
	return len(request.Args) > 1 && slices.ContainsFunc(s.firstArgs[request.Command], func(word string) bool {
		return len(word) == len(request.Args[1]) && strings.EqualFold(word, string(request.Args[1]))
	})
}

func (s *selector) allowsKey(key Key) bool {
	return s.allKeys || slices.ContainsFunc(s.keys, func(p keyPattern) bool {
		return p.access&key.Access == key.Access && glob.Match(p.glob, key.Name)
	})
}

// allowsChannel takes a pattern only if a rule has the very same one.
func (s *selector) allowsChannel(name []byte, pattern bool) bool {
	return s.allChannels || slices.ContainsFunc(s.channels, func(rule string) bool {
		if pattern {
			return rule == string(name)
		}
		return glob.Match(rule, name)
	})
}
