package command

import "github.com/understudy-db/understudy/proto/resp"

// Targets says where an effect goes.
type Targets uint8

// The targets.
const (
	ToLog Targets = 1 << iota
	ToStream
	ToAll = ToLog | ToStream
)

// EffectList is the effects of one atomic unit, encoded one after another.
type EffectList struct {
	Encoded []byte
	Entries []Effect
}

// Effect is one command of an EffectList.
type Effect struct {
	// End is where its bytes end.
	End     int
	DB      int
	Targets Targets
}

// Add appends an effect. It keeps no argument, so callers may build them on the stack.
func (l *EffectList) Add(db int, targets Targets, args [][]byte) {
	if targets == 0 {
		return
	}
	l.Encoded = resp.AppendCommand(l.Encoded, args...)
	l.Entries = append(l.Entries, Effect{len(l.Encoded), db, targets})
}

// Propagating reports whether anything consumes effects, so that a command can skip building them.
func (c *Call) Propagating() bool { return c.Effects() != nil }

// Propagate emits an effect in place of the command as it came. Several become a transaction.
func (c *Call) Propagate(args ...[]byte) {
	c.ownEffects = true
	list := c.Effects()
	if list != nil {
		list.Add(c.DB().Index, c.Targets, args)
	}
}

// PropagateNothing keeps the command itself out of the effects.
func (c *Call) PropagateNothing() { c.ownEffects = true }

// IsOwnEffect reports whether the command changed data and so must be propagated as it came.
func (c *Call) IsOwnEffect() bool { return c.changed && !c.ownEffects }

var wordDel, wordUnlink = []byte("DEL"), []byte("UNLINK")

// DeleteVerb returns the command that a deletion is propagated as.
func DeleteVerb(lazy bool) []byte {
	if lazy {
		return wordUnlink
	}
	return wordDel
}
