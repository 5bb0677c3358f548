package node

import (
	"github.com/understudy-db/understudy/actors/gossip"
	"github.com/understudy-db/understudy/actors/sentinel"
)

// wireSentinel spawns a sentinel's actors, before the gateway.
func wireSentinel(w *wiring) error {
	if err := gossip.Spawn(w.system); err != nil {
		return err
	}
	return sentinel.Spawn(w.system, w.settings(), w.config.SentinelLines)
}
