package engine

import (
	"strconv"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/resp"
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
	// Written is the stream's offset after the last write of a client.
	Written int64
	// Logged is kept current by whoever feeds the AOF.
	Logged LogState
	// Tap, if set, sees each unit's effects, and must copy what it keeps.
	Tap func(*command.EffectList)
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

// commit moves a unit's effects to the sinks, and reports whether there were any for them.
func (f *Effects) commit(list *command.EffectList, atomic bool) bool {
	if f.Tap != nil {
		f.Tap(list)
	}
	atomic = atomic && len(list.Entries) > 1
	logged := f.Log.take(list, command.ToLog, atomic)
	streamed := f.Stream.take(list, command.ToStream, atomic)
	if logged {
		f.Sequence++
	}
	list.Encoded, list.Entries = list.Encoded[:0], list.Entries[:0]
	if cap(list.Encoded) > maxKeptEffectBytes {
		*list = command.EffectList{}
	}
	return logged || streamed
}

func (s *Sink) take(list *command.EffectList, target command.Targets, atomic bool) bool {
	if !s.Enabled {
		return false
	}
	before, start := len(s.buf), 0
	for _, entry := range list.Entries {
		if entry.Targets&target != 0 {
			if atomic && len(s.buf) == before {
				s.buf = resp.AppendCommand(s.buf, "MULTI")
			}
			if entry.DB != AnyDB && entry.DB != s.db {
				s.buf, s.db = resp.AppendCommand(s.buf, "SELECT", strconv.Itoa(entry.DB)), entry.DB
			}
			s.buf = append(s.buf, list.Encoded[start:entry.End]...)
		}
		start = entry.End
	}
	if atomic && len(s.buf) > before {
		s.buf = resp.AppendCommand(s.buf, "EXEC")
	}
	s.Offset += int64(len(s.buf) - before)
	return len(s.buf) > before
}

// Propagating reports whether anything consumes effects, so that a command can skip building them.
func (e *Engine) Propagating() bool {
	return (e.Effects.Log.Enabled || e.Effects.Stream.Enabled || e.Effects.Tap != nil) && !e.Mode.Loading
}

// Propagate emits an effect. During a command it joins that command's unit; otherwise it stands alone.
func (e *Engine) Propagate(db int, targets command.Targets, args ...[]byte) {
	e.propagate(db, targets, args)
}

func (e *Engine) propagate(db int, targets command.Targets, args [][]byte) {
	if !e.Propagating() {
		return
	}
	list := &e.unit.effects
	list.Add(db, targets, args)
	if e.unit.depth == 0 {
		e.Effects.commit(list, false)
	}
}
