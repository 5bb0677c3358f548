package engine

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

var wordHDel = []byte("HDEL")

// FieldsExpired follows the removal of expired fields from a hash, and deletes it if none are left.
// Neither they nor the item's key may point into the store.
func (e *Engine) FieldsExpired(db *command.Database, item *store.Item, fields [][]byte, left int) {
	e.Stats.ExpiredFields += int64(len(fields))
	// Redis has this event in the one class, and Valkey in the other.
	e.Notify(command.EventHash|command.EventExpired, "hexpired", db, item.Key())
	if left == 0 {
		item.Delete()
		e.Notify(command.EventGeneric, "del", db, item.Key())
	}
	e.keyModified(db, item.Key(), nil)
	if e.Propagating() {
		e.propagate(db.Index, command.ToAll, append([][]byte{wordHDel, item.Key()}, fields...))
	}
}

func (v dataView) FieldsExpired(db *command.Database, item *store.Item, fields [][]byte, left int) {
	v.call.engine.FieldsExpired(db, item, fields, left)
}

func (v dataView) CountExpiredFields(count int) { v.call.engine.Stats.ExpiredFields += int64(count) }
