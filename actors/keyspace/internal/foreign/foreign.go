// Package foreign obeys what the masters of a Redis or Valkey cluster put in their streams and AOFs
// about slots. These forms work outside cluster mode too, and clients cannot call them.
//
// A server that follows such a master is no member of its cluster, so news of a slot's move means
// nothing here. The move's effect on the data does: keys arrive as ordinary writes, and a slot that
// is emptied is emptied here too. That is logged as UNLINK, which any server can replay.
package foreign

import (
	"bytes"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const keysPerEffect = 256

// Install adds the commands.
func Install(e *engine.Engine) {
	e.Foreign.Add("cluster", 0,
		&engine.Spec{Name: "trimslots", Arity: -5, Flags: redis.Write, Run: trimSlots},
		&engine.Spec{Name: "cluster", Arity: -2, Subcommands: []*engine.Spec{
			{Name: "flushslot", Arity: -3, Flags: redis.Write, Run: flushSlot},
			{Name: "setslot", Arity: -4, Flags: redis.Admin, Run: ignore},
			{Name: "syncslots", Arity: -3, Flags: redis.Admin, Run: ignore},
		}},
	)
}

func ignore(c *engine.Call) error {
	c.OK()
	return nil
}

type slotSet [slots.Count]bool

func (s *slotSet) add(firstArg, lastArg []byte) error {
	first, err := redis.IntegerIn(firstArg, 0, slots.Count-1, redis.ErrSyntax)
	if err != nil {
		return err
	}
	last, err := redis.IntegerIn(lastArg, first, slots.Count-1, redis.ErrSyntax)
	if err != nil {
		return err
	}
	for slot := first; slot <= last; slot++ {
		s[slot] = true
	}
	return nil
}

// flushSlot is Valkey's CLUSTER FLUSHSLOT slot [ASYNC|SYNC].
func flushSlot(c *engine.Call) error {
	if len(c.Args) > 4 || len(c.Args) == 4 && !redis.Is(c.Args[3], "async") && !redis.Is(c.Args[3], "sync") {
		return redis.ErrSyntax
	}
	var emptied slotSet
	err := emptied.add(c.Args[2], c.Args[2])
	if err != nil {
		return err
	}
	return empty(c, &emptied)
}

// trimSlots is Redis's TRIMSLOTS RANGES count first last [first last ...].
func trimSlots(c *engine.Call) error {
	bounds := c.Args[3:]
	count, err := redis.Integer(c.Args[2])
	if err != nil || !redis.Is(c.Args[1], "ranges") || len(bounds)%2 != 0 || count != int64(len(bounds)/2) {
		return redis.ErrSyntax
	}
	var emptied slotSet
	for pair := range slices.Chunk(bounds, 2) {
		err = emptied.add(pair[0], pair[1])
		if err != nil {
			return err
		}
	}
	return empty(c, &emptied)
}

func empty(c *engine.Call, emptied *slotSet) error {
	c.PropagateNothing()
	var item store.Item
	for _, db := range c.Databases() {
		for keys := range slices.Chunk(keysIn(db.Data, emptied, c.InCluster()), keysPerEffect) {
			for _, key := range keys {
				db.Data.Find(key, &item)
				item.Delete()
				c.ChangedIn(db, &item, 1, command.EventGeneric, "del")
			}
			if c.Propagating() {
				c.Effects().Add(db.Index, c.Targets, append([][]byte{command.DeleteVerb(true)}, keys...))
			}
		}
	}
	c.OK()
	return nil
}

// keysIn has to look at every key, unless the store keeps slots apart.
func keysIn(db *store.DB, wanted *slotSet, bySlot bool) (keys [][]byte) {
	take := func(key store.KeyView) bool {
		if wanted[slots.Of(key.Key)] {
			keys = append(keys, bytes.Clone(key.Key))
		}
		return true
	}
	if !bySlot {
		db.All(take)
		return keys
	}
	for slot, isWanted := range wanted {
		if isWanted {
			db.InShard(slot, take)
		}
	}
	return keys
}
