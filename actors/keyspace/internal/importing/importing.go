// Package importing is a shard's end of "understudy cluster import" and "cluster restore": the
// IMPORT command, by which a tool fills the shard with another server's writes.
//
// An import is a numbered series of steps. A step is taken only if it is the next, and its reply is
// the number of the last one taken, so the tool may send any step again. That number goes to the
// replicas as a mark, in one transaction with the step's writes. So after a failover the new master
// knows exactly which steps its data holds.
//
// Marks are not stored. A node that restarts knows of no import and says so, since it may have
// expired keys meanwhile. While an import runs the shard takes no other writes, and deletes nothing
// by its own clock or for want of room.
package importing

import (
	"fmt"
	"hash/crc32"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/cluster"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errReadOnly = redis.Error("READONLY An import is filling this shard, which takes writes once that has finished. " +
		"IMPORT CANCEL ends it, and keeps what has come.")

	markVersion = "1"
)

// The states of an import. A spoiled one cannot go on, and keeps the shard read-only all the same.
const (
	none      = "none"
	running   = "running"
	spoiled   = "spoiled"
	finished  = "finished"
	cancelled = "cancelled"
)

// Imports knows the shard's last import.
type Imports struct {
	e       *engine.Engine
	cluster *cluster.Cluster

	last mark
	// unmarked says that a replica's data has changed since the last mark.
	unmarked bool

	args [][]byte
	refs []redis.KeyRef
}

// mark is where an import stands.
type mark struct {
	id, state string
	step      int64
	// slots is a checksum of the slots that the shard had at the beginning.
	slots string
}

// Install adds IMPORT. Outside a cluster, where shard is nil, it only refuses.
func Install(e *engine.Engine, shard *cluster.Cluster) *Imports {
	m := &Imports{e: e, cluster: shard, last: mark{state: none}}
	m.addCommand()
	e.AddInfo("cluster", m.writeInfo)
	return m
}

func (m *Imports) writeInfo(info *redis.Info) {
	if m.e.Mode.Importing {
		info.Text("import_state", m.last.state)
	}
}

func (m *Imports) set(last mark) {
	m.last = last
	m.unmarked = false
	m.e.Mode.Importing = last.state == running || last.state == spoiled
}

// record changes the state here and on the replicas.
func (m *Imports) record(last mark) {
	m.set(last)
	words := []string{"IMPORT", "MARK", markVersion, last.id, last.state, strconv.FormatInt(last.step, 10), last.slots}
	m.e.Propagate(engine.AnyDB, command.ToStream, arguments(words...)...)
}

func (m *Imports) takeMark(c *engine.Call) error {
	step, isNumber := resp.ParseInt(c.Args[5])
	if c.Origin().Kind != engine.Master || string(c.Args[2]) != markVersion || !isNumber {
		return redis.Errorf("IMPORT MARK is taken only from this node's master")
	}
	m.set(mark{id: string(c.Args[3]), state: string(c.Args[4]), step: step, slots: string(c.Args[6])})
	c.OK()
	return nil
}

// Check refuses other writers while an import runs. Moving a slot is allowed, and spoils the import.
func (m *Imports) Check(c *engine.Call) error {
	name := c.Spec.Name
	if c.Spec.Parent != nil {
		name = c.Spec.Parent.Name
	}
	writes := c.Flags&redis.Write != 0 || name == "pfcount" && !m.e.Mode.Replica
	movesSlots := name == "migrate" || name == "restore-asking" || name == "cluster"
	if !writes || movesSlots || name == "import" || c.Obeyed() {
		return nil
	}
	return errReadOnly
}

// DataChanged follows each change of a replica's data. Those of an import come with a mark.
func (m *Imports) DataChanged() { m.unmarked = m.e.Mode.Replica }

// RoleChanged keeps a promoted replica from going on with an import that its master had lost.
func (m *Imports) RoleChanged() {
	if m.unmarked {
		m.set(mark{state: none})
	}
}

// Tick forgets an import that the master has lost, and spoils one whose slots have begun to move.
func (m *Imports) Tick() {
	m.RoleChanged()
	if m.last.state == running && !m.e.Holding() && m.cluster.Serves() == nil {
		m.spoilIfMoved()
	}
}

func (m *Imports) spoilIfMoved() {
	owned, moving := m.cluster.Holding()
	if moving || checksum(owned) != m.last.slots {
		m.spoil("slots are moving")
	}
}

func (m *Imports) spoil(why string) {
	m.e.Log.Warn(fmt.Sprintf("The import %s cannot go on, since %s. The shard stays read-only until another has finished, or IMPORT CANCEL.", m.last.id, why))
	last := m.last
	last.state = spoiled
	m.record(last)
}

func checksum(owned slots.Ranges) string {
	return fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Append(nil, owned)))
}

func arguments(words ...string) [][]byte {
	args := make([][]byte, len(words))
	for i, word := range words {
		args[i] = []byte(word)
	}
	return args
}
