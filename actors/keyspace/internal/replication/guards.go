package replication

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	errNoReplicas = engine.Error("NOREPLICAS Not enough good replicas to write.")
	errReadOnly   = engine.Error("READONLY You can't write against a read only replica.")
	errMasterDown = engine.Error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")

	// A disk that has failed for this long is reported to the sentinels.
	diskFailingAfter = 10 * time.Second
)

// health is what the guards and the sentinels go by.
type health struct {
	goodReplicas   int
	tooFewReplicas bool
	diskBadSince   time.Duration
}

func (r *Replication) addGuards() {
	e := r.e
	e.Guard(engine.StageReplicas, func(c *engine.Call) error {
		if r.health.tooFewReplicas && c.Flags&engine.Write != 0 && !e.Mode.Replica && !c.Obeyed() {
			return errNoReplicas
		}
		if c.Client.Has(engine.IsReplica) && c.Flags&(engine.Write|engine.ReadOnly|engine.MayReplicate) != 0 {
			return engine.Errorf("Replica can't interact with the keyspace")
		}
		return nil
	})
	e.Guard(engine.StageReadOnly, func(c *engine.Call) error {
		if e.Mode.Replica && c.Flags&engine.Write != 0 && r.settings().ReplicaReadOnly && !c.Obeyed() {
			return errReadOnly
		}
		return nil
	})
	e.Guard(engine.StageStale, func(c *engine.Call) error {
		if e.Mode.Replica && r.upstream.stage != connected && c.Flags&engine.Stale == 0 && !r.settings().ReplicaServeStaleData && !c.Obeyed() {
			return errMasterDown
		}
		return nil
	})
}

func (r *Replication) wantsGoodReplicas() bool {
	return r.settings().MinReplicasToWrite > 0 && r.settings().MinReplicasMaxLag > 0
}

func (r *Replication) countGoodReplicas() {
	h, own := &r.health, r.settings()
	if !r.wantsGoodReplicas() {
		h.tooFewReplicas = false
		return
	}
	h.goodReplicas = r.countReplicas(func(to *replica) bool {
		return to.stage == online && r.secondsSince(to.heardAt) <= own.MinReplicasMaxLag
	})
	h.tooFewReplicas = int64(h.goodReplicas) < own.MinReplicasToWrite
}

func (r *Replication) watchDisk() {
	if h := &r.health; r.files.DiskError() == nil {
		h.diskBadSince = 0
	} else if h.diskBadSince == 0 {
		h.diskBadSince = r.now()
	}
}

func (r *Replication) diskFailing() bool {
	since := r.health.diskBadSince
	return since != 0 && r.now()-since >= diskFailingAfter
}

func (r *Replication) refusesStream() bool {
	return !r.settings().ReplicaIgnoreDiskWriteErrors && r.failover.stage == noFailover && r.files.DiskError() != nil
}

// watchOwnDisk takes a replica that cannot persist off its master, where Redis would crash.
func (r *Replication) watchOwnDisk() {
	if r.upstream.stage == connected && r.refusesStream() {
		r.linkLost("This replica cannot write to its disk, so it stops following its master until it can. Set replica-ignore-disk-write-errors to go on regardless.")
	}
}
