package node

import (
	"github.com/understudy-db/understudy/actors/cluster"
	"github.com/understudy-db/understudy/actors/gossip"
)

// wireCluster spawns a cluster node's actors. It follows the keyspace, which must know its role
// before it loads its data.
func wireCluster(w *wiring) error {
	if !w.config.Settings.Cluster.Enabled {
		return nil
	}
	if err := gossip.Spawn(w.system); err != nil {
		return err
	}
	w.adoptNewActors()
	return cluster.Spawn(w.system, w.settings())
}
