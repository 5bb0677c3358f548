package node

import "github.com/understudy-db/understudy/actors/rescue"

// wireRescue follows the keyspace, which it tells of the rescues that earlier runs have left.
func wireRescue(w *wiring) error { return rescue.Spawn(w.system, w.settings()) }
