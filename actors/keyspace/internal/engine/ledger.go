package engine

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Ledger is a shard's ledger of slots. The keyspace holds it so that it changes at the same instant
// as the data, and is stored with it.
type Ledger struct {
	// Text is empty if there is none.
	Text string
	// Adopt takes a ledger that has come from a file or a master. It is nil outside a cluster.
	Adopt func(text string)
}

// AdoptLedger takes the ledger that belongs to loaded data or stands in a master's stream.
func (e *Engine) AdoptLedger(text string) {
	if e.Ledger.Adopt != nil {
		e.Ledger.Adopt(text)
	}
}

// NewSourceClient returns a client for the commands of a move's source, which are obeyed as a master's are.
func (e *Engine) NewSourceClient() *Client {
	client := e.NewClient(Script)
	client.Kind = Master
	return client
}

// Disown deletes a key that has gone to another server. It sends no key event and emits no effect.
func (e *Engine) Disown(db *command.Database, item *store.Item) {
	if item.Delete() {
		e.Stats.Changes++
		e.keyModified(db, item.Key(), nil)
	}
}
