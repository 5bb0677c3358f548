package cluster

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
)

const errUnsure = redis.Error("TRYAGAIN This node is not sure that it is its shard's master")

// Serves returns why this node may not now act as its shard's master, or nil.
func (s *Cluster) Serves() error {
	switch {
	case s.outdated(s.e.NowMs()) || s.View == nil || s.Master != nil || s.e.Mode.Replica:
		return errUnsure
	case !s.View.Ok:
		return errDown
	}
	return nil
}

// Holding returns this node's slots, and whether any slot is on its way in or out.
func (s *Cluster) Holding() (owned slots.Ranges, moving bool) {
	return s.Me.GetSlots(), len(s.View.GetMigrating())+len(s.View.GetImporting()) > 0 || s.mover.Moving()
}

// KeysOf returns copies of up to limit keys of a slot.
func (s *Cluster) KeysOf(slot, limit int) [][]byte { return s.keysOf(slot, limit) }
