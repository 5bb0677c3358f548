package engine

// EventClass is a set of the classes in notify-keyspace-events.
type EventClass uint16

// The classes.
const (
	EventGeneric EventClass = 1 << iota
	EventString
	EventList
	EventSet
	EventHash
	EventSortedSet
	EventExpired
	EventEvicted
	EventStream
	EventKeyMiss
	EventNew
)

// Events is where key events go. Pub/sub sets it.
type Events struct {
	Wanted  EventClass
	Publish func(event string, db int, key []byte)
}

// Notify sends a key event if its class is wanted.
func (e *Engine) Notify(class EventClass, event string, db *Database, key []byte) {
	if e.Events.Wanted&class != 0 {
		e.Events.Publish(event, db.Index, key)
	}
}
