package engine

import "github.com/understudy-db/understudy/actors/keyspace/internal/command"

// Events is where key events go. Pub/sub sets it.
type Events struct {
	Wanted  command.EventClass
	Publish func(event string, db int, key []byte)
}

// Notify sends a key event if its class is wanted.
func (e *Engine) Notify(class command.EventClass, event string, db *command.Database, key []byte) {
	if e.Events.Wanted&class != 0 {
		e.Events.Publish(event, db.Index, key)
	}
}
