package engine

import (
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
)

// Targets says where an effect goes.
type Targets uint8

// The targets.
const (
	ToLog Targets = 1 << iota
	ToStream
	ToAll = ToLog | ToStream
)

// AnyDB is the database of an effect that needs no SELECT.
const AnyDB = -1

const maxKeptEffectBytes = 1 << 20

// Effects turns writes into deterministic commands. Each is encoded once, and the same bytes go
// to the AOF's sink and the replicas' sink.
type Effects struct {
	Log, Stream Sink
	// Sequence counts the atomic units that reached the log. The gate speaks in these.
	Sequence uint64
}

// Sink collects whole units until its owner takes them.
type Sink struct {
	Enabled bool
	// Offset counts every byte appended. The owner may set it.
	Offset int64
	buf    []byte
	db     int
}

// Pending returns the number of bytes that wait to be taken.
func (s *Sink) Pending() int { return len(s.buf) }

// Take returns the collected bytes and goes on into spare, which may be nil.
func (s *Sink) Take(spare []byte) []byte {
	taken := s.buf
	s.buf = spare[:0]
	return taken
}

// Reselect makes the next effect begin with SELECT, for a reader that starts there.
func (s *Sink) Reselect() { s.db = AnyDB }

// Append adds encoded bytes that belong to no database.
func (s *Sink) Append(encoded []byte) {
	s.buf = append(s.buf, encoded...)
	s.Offset += int64(len(encoded))
}

// effectList is the effects of the unit under way.
type effectList struct {
	encoded []byte
	entries []effect
}

type effect struct {
	end     int
	db      int
	targets Targets
}

// commit moves a unit's effects to the sinks, and reports whether there were any for them.
func (f *Effects) commit(list *effectList, atomic bool) bool {
	atomic = atomic && len(list.entries) > 1
	logged := f.Log.take(list, ToLog, atomic)
	streamed := f.Stream.take(list, ToStream, atomic)
	if logged {
		f.Sequence++
	}
	list.encoded, list.entries = list.encoded[:0], list.entries[:0]
	if cap(list.encoded) > maxKeptEffectBytes {
		*list = effectList{}
	}
	return logged || streamed
}

func (s *Sink) take(list *effectList, target Targets, atomic bool) bool {
	if !s.Enabled {
		return false
	}
	before, start := len(s.buf), 0
	for _, entry := range list.entries {
		if entry.targets&target != 0 {
			if atomic && len(s.buf) == before {
				s.buf = resp.AppendCommand(s.buf, "MULTI")
			}
			if entry.db != AnyDB && entry.db != s.db {
				s.buf, s.db = resp.AppendCommand(s.buf, "SELECT", strconv.Itoa(entry.db)), entry.db
			}
			s.buf = append(s.buf, list.encoded[start:entry.end]...)
		}
		start = entry.end
	}
	if atomic && len(s.buf) > before {
		s.buf = resp.AppendCommand(s.buf, "EXEC")
	}
	s.Offset += int64(len(s.buf) - before)
	return len(s.buf) > before
}

// Propagating reports whether anything consumes effects, so that a command can skip building them.
func (e *Engine) Propagating() bool {
	return (e.Effects.Log.Enabled || e.Effects.Stream.Enabled) && !e.Mode.Loading
}

// Propagate emits an effect. During a command it joins that command's unit; otherwise it stands alone.
func (e *Engine) Propagate(db int, targets Targets, args ...[]byte) { e.propagate(db, targets, args) }

func (e *Engine) propagate(db int, targets Targets, args [][]byte) {
	if !e.Propagating() || targets == 0 {
		return
	}
	list := &e.unit.effects
	list.encoded = resp.AppendCommand(list.encoded, args...)
	list.entries = append(list.entries, effect{len(list.encoded), db, targets})
	if e.unit.depth == 0 {
		e.Effects.commit(list, false)
	}
}

// Propagate emits an effect in place of the command as it came. Several become a transaction.
func (c *Call) Propagate(args ...[]byte) {
	c.explicit = true
	c.engine.propagate(c.Client.DB.Index, c.Targets, args)
}

// PropagateNothing keeps the command itself out of the effects.
func (c *Call) PropagateNothing() { c.explicit = true }

// Propagating reports whether anything consumes effects.
func (c *Call) Propagating() bool { return c.engine.Propagating() }
