package node

import (
	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/actors/migrate"
	"github.com/understudy-db/understudy/actors/snapshot"
)

// wirePersistence spawns the actors that move data out and in, before the keyspace.
func wirePersistence(w *wiring) error {
	if err := aof.Spawn(w.system); err != nil {
		return err
	}
	if err := migrate.Spawn(w.system); err != nil {
		return err
	}
	if err := backup.Spawn(w.system); err != nil {
		return err
	}
	return snapshot.Spawn(w.system)
}
