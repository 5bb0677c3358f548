package engine

import "github.com/understudy-db/understudy/actors/internal/redis"

// Flags that only a script's calls have.
const (
	// Probing marks a call that only asks whether it is permitted. Guards log and count nothing for it.
	Probing redis.Flags = 1 << (31 - iota)
	// CrossSlot lets a script's commands use keys of several slots.
	CrossSlot
)

// Permits reports whether ACL would let a client run a command.
func (c *Call) Permits(client *Client, spec *Spec, args [][]byte) bool {
	probe := c.nest(client, spec, args)
	defer probe.release()
	probe.Flags |= Probing
	return probe.Check(StageACL) == nil
}

// UncountError takes back a CountError, for an error that is about to be counted a second time.
func (s *Stats) UncountError(code string) {
	if s.ErrorReplies > 0 {
		s.ErrorReplies--
	}
	if s.ErrorsByCode[code] > 0 {
		s.ErrorsByCode[code]--
	}
}

// Converse sends the client what has been written so far, and stops the call until the client's
// next command, which it returns unrun. It returns nil if the client is gone or the call cannot suspend.
func (c *Call) Converse() [][]byte {
	client, held := c.Client, &c.Client.backlog
	if !c.CanSuspend() || client.Closing() {
		return nil
	}
	c.engine.SendRepliesNow(client)
	c.Await(func() bool { return len(held.commands) > 0 || held.protocolError != "" || client.Closing() })
	if len(held.commands) == 0 || client.Closing() {
		return nil
	}
	args := held.commands[0]
	held.commands[0], held.commands = nil, held.commands[1:]
	held.bytes -= heldBytes(args)
	return args
}
