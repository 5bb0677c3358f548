package command

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Lookup is a set of options for finding a key.
type Lookup uint8

// The options.
const (
	// ForWriting counts no hit or miss, and deletes an expired key even on a replica.
	ForWriting Lookup = 1 << iota
	// Untouched does not count as a use of the key.
	Untouched
	// Uncounted counts no hit or miss and sends no key-miss event.
	Uncounted
	// Unannounced sends no key-miss event.
	Unannounced
)

// DB returns the client's database.
func (c *Call) DB() *Database { return c.Selection.DB }

// Read looks a key up for reading.
func (c *Call) Read(key []byte) *store.Item { return c.Find(c.DB(), key, 0) }

// Write looks a key up for writing.
func (c *Call) Write(key []byte) *store.Item { return c.Find(c.DB(), key, ForWriting) }

// ReadAs is Read for a key that must be missing or of a kind.
func (c *Call) ReadAs(key []byte, kind store.Kind) (*store.Item, error) {
	return ofKind(c.Find(c.DB(), key, 0), kind)
}

// WriteAs is Write for a key that must be missing or of a kind.
func (c *Call) WriteAs(key []byte, kind store.Kind) (*store.Item, error) {
	return ofKind(c.Find(c.DB(), key, ForWriting), kind)
}

func ofKind(item *store.Item, kind store.Kind) (*store.Item, error) {
	if item.Exists() && item.Kind() != kind {
		return nil, redis.ErrWrongType
	}
	return item, nil
}

// Prefetch warms the cache for every step-th argument, ahead of looking these keys up.
func (c *Call) Prefetch(args [][]byte, step int) { c.DB().Data.Prefetch(args, step) }

// Changed reports changes to a key of the client's database: to watchers, waiting and tracking
// clients, subscribers (unless event is empty) and the save rules. Unless the command chooses its
// own effects, it is then propagated as it came.
func (c *Call) Changed(item *store.Item, changes int, class EventClass, event string) {
	c.ChangedIn(c.DB(), item, changes, class, event)
}

// ChangedIn is Changed for any database.
func (c *Call) ChangedIn(db *Database, item *store.Item, changes int, class EventClass, event string) {
	c.Modified(db, item, changes, class, event)
	c.changed = c.changed || changes > 0
}

// Dirty counts changes that no watcher needs to hear of, such as XACK's.
func (c *Call) Dirty(changes int) {
	c.CountChanges(changes)
	c.changed = c.changed || changes > 0
}

// Notify sends a key event about the client's database.
func (c *Call) Notify(class EventClass, event string, key []byte) {
	c.NotifyIn(c.DB(), class, event, key)
}

// Overwrote sends the key events for a value that has replaced another whole. With None it does nothing.
func (c *Call) Overwrote(db *Database, item *store.Item, was store.Kind) {
	if was != store.None {
		c.NotifyOverwritten(db, item, was)
	}
}

// Drop deletes a collection that has lost its last element. Call it after Changed.
func (c *Call) Drop(item *store.Item) {
	item.Delete()
	c.Notify(EventGeneric, "del", item.Key())
}
