package engine

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// listeners is the clients that watch, and that wait on, the keys of one database.
type listeners struct {
	watchers map[string][]*watch
	waiters  map[string]*waitQueue
}

func (e *Engine) listenersOf(db *command.Database) *listeners { return &e.listeners[db.Index] }

// Databases returns the databases by number.
func (e *Engine) Databases() []*command.Database { return e.databases }

// Database returns the database of a number, or nil.
func (e *Engine) Database(index int64) *command.Database {
	if index < 0 || index >= int64(len(e.databases)) {
		return nil
	}
	return e.databases[index]
}

// Dataset returns the data of every database, by number.
func (e *Engine) Dataset() []*store.DB {
	dataset := make([]*store.DB, len(e.databases))
	for i, db := range e.databases {
		dataset[i] = db.Data
	}
	return dataset
}

// KeyCount returns the number of keys in all databases.
func (e *Engine) KeyCount() int {
	total := 0
	for _, db := range e.databases {
		total += db.Data.Stored()
	}
	return total
}

// Flush empties databases and returns how many keys they had. It emits no effect.
func (e *Engine) Flush(dbs ...*command.Database) (removed int) {
	for _, db := range dbs {
		removed += db.Data.Len()
		e.Store.Discard(e.install(db, e.Store.NewDB()))
	}
	e.Features.DataReplaced()
	return removed
}

// ReplaceDataset discards all data in favour of a dataset with as many databases.
func (e *Engine) ReplaceDataset(dataset []*store.DB) {
	for i, db := range e.databases {
		e.Store.Discard(e.install(db, dataset[i]))
	}
	e.Features.DataReplaced()
}

// Swap exchanges the data of two databases.
func (e *Engine) Swap(a, b *command.Database) {
	if a != b {
		e.install(b, e.install(a, b.Data))
	}
}

func (e *Engine) install(db *command.Database, data *store.DB) (previous *store.DB) {
	previous, db.Data = db.Data, data
	e.touchReplacedWatches(db, previous)
	for key := range e.listenersOf(db).waiters {
		e.SignalReady(db, []byte(key))
	}
	return previous
}

func (e *Engine) keyModified(db *command.Database, key []byte, by *Client) {
	if e.Store.Usage.ByModification {
		db.Data.NoteModified(key)
	}
	listening := e.listenersOf(db)
	if len(listening.watchers) > 0 {
		e.touchWatches(db, key)
	}
	if len(listening.waiters) > 0 {
		e.SignalReady(db, key)
	}
	e.Features.KeyModified(db, key, by)
}

// Expired reports whether a key with this expiry time is gone for the command under way.
// The master's own commands see its keys until it deletes them.
func (e *Engine) Expired(expireAtMs int64) bool {
	if expireAtMs == 0 || expireAtMs >= e.NowMs() || e.Mode.Loading {
		return false
	}
	client := e.unit.client
	if client == nil {
		return true
	}
	isSource := client.Has(IsImportSource) && e.Settings.Keyspace.ImportMode && !e.Mode.Replica
	return client.Kind != Master && !e.unit.relayed && !isSource
}

// LeavesExpiry reports whether another server decides when keys and fields are deleted for their age.
func (e *Engine) LeavesExpiry() bool { return e.Mode.Replica || e.TakesImport() }

// TakesImport reports whether this server is being filled from another, by our import or under import-mode.
// It then deletes nothing unasked.
func (e *Engine) TakesImport() bool { return e.Mode.Importing || e.Settings.Keyspace.ImportMode }

// MayDeleteUnasked reports whether keys may now be expired or evicted.
func (e *Engine) MayDeleteUnasked() bool { return !e.Mode.Loading && e.pauses.level == NotPaused }

func (e *Engine) expireOnAccess(db *command.Database, item *store.Item, forWriting bool) {
	mayDelete := !e.LeavesExpiry() && e.MayDeleteUnasked()
	if forWriting || mayDelete {
		e.Expire(db, item)
	} else {
		item.Hide()
	}
}

// Expire deletes a key whose time has come. The item's key must not point into the store.
func (e *Engine) Expire(db *command.Database, item *store.Item) {
	e.Stats.Expired++
	e.deleteUnasked(db, item, e.Settings.Keyspace.LazyfreeLazyExpire, command.EventExpired, "expired")
}

// Evict deletes a key to make room. The item's key must not point into the store.
func (e *Engine) Evict(db *command.Database, item *store.Item) {
	e.Stats.Evicted++
	e.deleteUnasked(db, item, e.Settings.Keyspace.LazyfreeLazyEviction, command.EventEvicted, "evicted")
}

func (e *Engine) deleteUnasked(db *command.Database, item *store.Item, lazy bool, class command.EventClass, event string) {
	item.Delete()
	e.Notify(class, event, db, item.Key())
	e.keyModified(db, item.Key(), nil)
	e.Propagate(db.Index, command.ToAll, command.DeleteVerb(lazy), item.Key())
}
