package stream

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	errNoReplicas = redis.Error("NOREPLICAS Not enough good replicas to write.")
	errReadOnly   = redis.Error("READONLY You can't write against a read only replica.")
	errMasterDown = redis.Error("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.")
)

// CheckWrites refuses or postpones writes as the replication actor and min-replicas-to-write say.
func (s *Stream) CheckWrites(c *engine.Call) error {
	if c.Flags&(redis.Write|redis.ReadOnly|redis.MayReplicate) == 0 {
		return nil
	}
	if c.Client.Has(engine.IsReplica) {
		return redis.Errorf("Replica can't interact with the keyspace")
	}
	if s.order.PostponesWrites && mayWrite(c) && c.Caller == nil {
		return engine.ErrPostpone
	}
	refuses := s.replicas.tooFew || s.order.WriteRefusal != ""
	switch {
	case !refuses || c.Flags&redis.Write == 0 || s.e.Mode.Replica || c.Obeyed():
		return nil
	case s.order.WriteRefusal != "":
		return redis.Error(s.order.WriteRefusal)
	}
	return errNoReplicas
}

// mayWrite leaves out PUBLISH, which sentinels must get through.
func mayWrite(c *engine.Call) bool {
	const scriptedWrite = redis.Scripted | redis.MayReplicate
	return c.Flags&redis.Write != 0 || c.Flags&scriptedWrite == scriptedWrite
}

// CheckReadOnly refuses writes on a read-only replica, and sends clients to the master that have asked for that.
func (s *Stream) CheckReadOnly(c *engine.Call) error {
	switch {
	case !s.e.Mode.Replica || c.Obeyed():
	case c.Client.Has(session.FollowsRedirects) && !s.e.Settings.Cluster.Enabled && needsMaster(c):
		return s.redirect(c)
	case c.Flags&redis.Write != 0 && s.settings().ReplicaReadOnly:
		return errReadOnly
	}
	return nil
}

func needsMaster(c *engine.Call) bool {
	return c.Flags&redis.Write != 0 || c.Flags&redis.ReadOnly != 0 && !c.Client.Has(engine.ReadsFromReplica)
}

func (s *Stream) redirect(c *engine.Call) error {
	// In the midst of a FAILOVER the other server would send the client back.
	if s.order.PostponesWrites && c.Caller == nil {
		return engine.ErrPostpone
	}
	reply := redis.Error(fmt.Sprintf("REDIRECT %s:%d", s.order.MasterHost, s.order.MasterPort))
	if c.Spec.FullName == "exec" {
		return engine.Redirection{Reply: reply}
	}
	return reply
}

// CheckStale refuses data on a replica without a link, unless replica-serve-stale-data.
func (s *Stream) CheckStale(c *engine.Call) error {
	stale := s.e.Mode.Replica && s.link.client == nil
	if stale && c.Flags&redis.Stale == 0 && !s.settings().ReplicaServeStaleData && !c.Obeyed() {
		return errMasterDown
	}
	return nil
}
