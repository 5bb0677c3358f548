package command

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
	EventOverwritten
	EventTypeChanged
)
