package moving

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errNoImport = redis.Error("ERR This connection carries no such move. Start one with CLUSTER MIGRATESLOTS.")

	// A part waits while writes are paused, and for a while if the replicas are this far behind.
	maxReplicaLagBytes = 32 << 20
	replicaPatience    = time.Second
	retryAfter         = 2 * time.Millisecond
)

// imports is the slots on their way in, by move.
type imports struct {
	sessions map[string]*session
	args     [][]byte
	refs     []redis.KeyRef
}

// session is the keys of one move as they arrive: commands, cut into parts anywhere.
type session struct {
	slots []bool
	// connection is the source's, and client runs its commands.
	connection, client *engine.Client
	parser             resp.Parser
	unread             []byte

	copied, sealed bool
	failure        string
}

// SyncSlots is CLUSTER SYNCSLOTS, by which a source sends a move's keys.
func (m *Mover) SyncSlots(c *engine.Call) error {
	if c.Obeyed() {
		// Redis 8 and Valkey 9 have a command of this name in their streams, which changes no key.
		return nil
	}
	if len(c.Args) < 4 || !c.CanWait() {
		return errNoImport
	}
	in, err := m.sessionFor(c.Client, string(c.Args[2]))
	if err != nil {
		return err
	}
	switch verb := c.Args[3]; {
	case len(c.Args) == 5 && redis.Is(verb, "data"):
		in.unread = append(in.unread, c.Args[4]...)
		since := m.e.Elapsed()
		m.e.After(0, func() { m.applyPart(in, since) })
		return c.Wait(engine.Wait{Uninterruptible: true})
	case len(c.Args) == 4 && redis.Is(verb, "copied") && in.isWhole():
		in.copied = true
	case len(c.Args) == 4 && redis.Is(verb, "end") && in.isWhole() && in.copied:
		in.sealed = true
	default:
		return redis.ErrSyntax
	}
	m.changed = true
	c.OK()
	return nil
}

func (in *session) isWhole() bool { return len(in.unread) == 0 && !in.client.InMulti() }

// sessionFor gives a move to the first connection that names it. The keys cannot go on over another.
func (m *Mover) sessionFor(connection *engine.Client, id string) (*session, error) {
	in := m.imports.sessions[id]
	if in == nil && m.obeyed != nil && m.stageOf(id) == ledger.Importing {
		in = &session{slots: flagsOf(m.entryOf(id).Slots), connection: connection, client: m.e.NewSourceClient()}
		in.parser.Strict = true
		if m.imports.sessions == nil {
			m.imports.sessions = map[string]*session{}
		}
		m.imports.sessions[id] = in
	}
	switch {
	case in == nil || in.connection != connection || in.sealed:
		return nil, errNoImport
	case in.failure != "":
		return nil, redis.Errorf("%s", in.failure)
	}
	return in, nil
}

func (m *Mover) closeImports(ended func(id string) bool) {
	for id, in := range m.imports.sessions {
		if ended(id) {
			m.failImport(in, "the move has ended")
			m.e.CloseClient(in.client)
			delete(m.imports.sessions, id)
		}
	}
}

func (m *Mover) failImport(in *session, reason string) {
	if in.failure == "" && !in.sealed {
		in.failure, in.unread, m.changed = reason, nil, true
	}
}

// applyPart runs the whole commands that have arrived, and answers the source.
func (m *Mover) applyPart(in *session, since time.Duration) {
	e := m.e
	m.noteRole()
	outrunsReplicas := e.Stats.ReplicaBufferBytes > maxReplicaLagBytes && e.Elapsed()-since < replicaPatience
	if e.Suspended() || in.failure == "" && (e.Holding() || outrunsReplicas) {
		e.After(retryAfter, func() { m.applyPart(in, since) })
		return
	}
	if in.failure == "" {
		// The keys are not this shard's yet, so nothing has happened to any of its own.
		wanted := e.Events.Wanted
		e.Events.Wanted = 0
		err := m.runCommands(in)
		e.Events.Wanted = wanted
		if err != nil {
			m.failImport(in, err.Error())
		}
	}
	e.Resume(in.connection, func(c *engine.Call) error {
		if in.failure != "" {
			return redis.Errorf("%s", in.failure)
		}
		c.OK()
		return nil
	})
}

func (m *Mover) runCommands(in *session) error {
	rest := in.unread
	for {
		args, size, err := in.parser.Parse(rest, m.imports.args[:0])
		if err != nil {
			return fmt.Errorf("the source sent no valid command: %w", err)
		}
		if size == 0 {
			break
		}
		m.imports.args, rest = args, rest[size:]
		err = m.runCommand(in, args)
		if err != nil {
			return err
		}
	}
	clear(m.imports.args[:cap(m.imports.args)])
	if len(rest) < len(in.unread) {
		in.unread = append(in.unread[:0], rest...)
	}
	return nil
}

func (m *Mover) runCommand(in *session, args [][]byte) error {
	if len(args) == 0 {
		return errors.New("the source sent an empty command")
	}
	spec, err := m.e.Commands.Resolve(args, true)
	if err != nil {
		return fmt.Errorf("the source sent '%.64s', which the target cannot run; give both the same release", args[0])
	}
	if !m.belongs(in, spec, args) {
		return fmt.Errorf("the source sent %s, which is no write to the moving slots", spec.FullName)
	}
	failures := m.e.Stats.ErrorReplies
	err = m.e.Execute(in.client, args)
	switch {
	case err == nil && m.e.Stats.ErrorReplies == failures:
		return nil
	case err == nil:
		return errors.New("a transaction of the source's failed on the target")
	case spec.FullName == "function|load" && strings.HasSuffix(err.Error(), "already exists"):
		// The target's own library of that name, or with that function, stays.
		return nil
	}
	return fmt.Errorf("the source's %s failed on the target: %.200s", spec.FullName, m.e.ErrorForLog(err))
}

func (m *Mover) belongs(in *session, spec *engine.Spec, args [][]byte) bool {
	refs, _ := spec.AppendKeys(m.imports.refs[:0], args)
	m.imports.refs = refs
	if len(refs) == 0 {
		return spec.FullName == "multi" || spec.FullName == "exec" || spec.FullName == "function|load" && len(args) == 3
	}
	for _, ref := range refs {
		if !in.slots[slots.Of(args[ref.Index])] {
			return false
		}
	}
	return spec.Flags&mayWrite != 0 && spec.Flags&redis.Scripted == 0 && spec.FullName != "migrate"
}
