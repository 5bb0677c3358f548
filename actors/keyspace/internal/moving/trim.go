package moving

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	trimBatchKeys = 256
	trimSlice     = 500 * time.Microsecond
)

// trim deletes the keys of stale slots. They go as UNLINK, which any reader of the stream knows.
type trim struct {
	job *engine.Job
	// left is the stale slots that may have keys.
	left slots.Ranges
	// The command being built, and the bytes of its keys.
	effect [][]byte
	text   []byte
}

func (m *Mover) mayTrim() bool {
	return len(m.trim.left) > 0 && m.obeyed != nil && m.leads() && m.mayWrite() && !m.e.Suspended()
}

func (m *Mover) tendTrim() {
	if m.mayTrim() {
		m.trim.job.Start()
	}
}

func (m *Mover) trimSome() (more bool) {
	t, deadline := &m.trim, m.e.Elapsed()+trimSlice
	for m.mayTrim() && m.e.Elapsed() < deadline {
		if m.deleteSome(int(t.left[0]), false) > 0 {
			continue
		}
		t.left[0]++
		if t.left[0] > t.left[1] {
			t.left = t.left[2:]
		}
		m.changed = m.changed || len(t.left) == 0
	}
	return m.mayTrim()
}

// clearFor empties, at once, the slots that a new ledger shows again or begins to import. They
// rarely have keys, since the cluster actor waits for stale slots to be trimmed.
func (m *Mover) clearFor(next *pb.SlotLedger) {
	doomed := ledger.At(next, ledger.Importing).Minus(ledger.Moving(m.current))
	if m.current.GetShard() == next.Shard {
		doomed = doomed.Union(slots.Ranges(m.current.Stale).Minus(next.Stale))
	}
	for slot := range doomed.All() {
		m.empty(int(slot), false)
	}
}

// empty deletes all of a slot's keys, and counts them.
func (m *Mover) empty(slot int, announced bool) (deleted int) {
	for m.db().Data.ShardLen(slot) > 0 {
		deleted += m.deleteSome(slot, announced)
	}
	return deleted
}

func (m *Mover) deleteSome(slot int, announced bool) (deleted int) {
	t, db := &m.trim, m.db()
	t.effect, t.text = append(t.effect[:0], command.DeleteVerb(true)), t.text[:0]
	db.Data.InShard(slot, func(key store.KeyView) bool {
		// Earlier keys keep an outgrown buffer alive.
		t.text = append(t.text, key.Key...)
		t.effect = append(t.effect, t.text[len(t.text)-len(key.Key):])
		return len(t.effect) <= trimBatchKeys
	})
	keys := t.effect[1:]
	var item store.Item
	for _, key := range keys {
		db.Data.Find(key, &item)
		m.e.Disown(db, &item)
		if announced {
			m.e.Notify(command.EventGeneric, "del", db, key)
		}
	}
	if len(keys) > 0 {
		m.e.Propagate(db.Index, command.ToAll, t.effect...)
	}
	return len(keys)
}
