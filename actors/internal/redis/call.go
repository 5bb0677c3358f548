// Package redis holds the conventions of Redis's commands that the keyspace and the sentinel
// share: the command table with its flags and key specifications, arguments, and error replies.
//
// One table feeds dispatch, ACL, cluster routing and COMMAND. It is generic in the view of a call
// that handlers get, and every such view embeds Call. Nothing here is safe for concurrent use: a
// table belongs to one actor.
package redis

import "github.com/understudy-db/understudy/proto/resp"

// Call is what every command has: its arguments and its reply. Both last until the command returns.
type Call struct {
	// The reply goes to the embedded writer.
	*resp.Writer
	Args [][]byte
	// Command is nil if the arguments name none.
	Command *Command
	// Redacted marks the arguments that must stay out of logs, by bit; the last bit covers the rest.
	Redacted uint64
	// Flags are the command's, or what its FlagsOf made of them.
	Flags Flags
	// ReplyKept sends the reply even under CLIENT REPLY OFF.
	ReplyKept bool
}

// Command is what a call knows of its row in the table.
type Command struct {
	Name, FullName string
	ID             int
	Flags          Flags
	keys           []KeySpec
	findKeys       func(args [][]byte) []KeyRef
}

// Caller is a view of a call: Call, or a struct that embeds it.
type Caller interface{ Base() *Call }

// Base returns the part that all views share.
func (c *Call) Base() *Call { return c }

// Redact keeps an argument out of MONITOR and the slow log.
func (c *Call) Redact(index int) { c.Redacted |= 1 << min(index, 63) }

// IsRedacted reports whether an argument must stay out of logs.
func (c *Call) IsRedacted(index int) bool { return c.Redacted&(1<<min(index, 63)) != 0 }

// KeepReply sends this command's reply even under CLIENT REPLY OFF.
func (c *Call) KeepReply() { c.ReplyKept = true }
