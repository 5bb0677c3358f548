package replication

import (
	"math"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const failoverHolder = "failover"

type failoverStage uint8

const (
	noFailover failoverStage = iota
	awaitingCatchUp
	handingOver
)

// failover is a FAILOVER command under way: hold the stream, wait until a replica has all of it,
// then follow that replica with a PSYNC that promotes it.
type failover struct {
	stage failoverStage
	// An empty host takes whichever replica catches up first.
	host     string
	port     int64
	force    bool
	trust    pb.Trust
	deadline *engine.Timer
}

func (r *Replication) failoverCommand(c *engine.Call) error {
	if r.e.Settings.Cluster.Enabled {
		return engine.Errorf("FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")
	}
	if r.voter != nil {
		return errUnelected
	}
	if len(c.Args) == 2 && engine.Is(c.Args[1], "abort") {
		if r.failover.stage == noFailover {
			return engine.Errorf("No failover in progress.")
		}
		r.abortFailover("Failover manually aborted")
		c.OK()
		return nil
	}
	plan, timeoutMs, err := parseFailover(c.Args[1:])
	if err == nil {
		err = r.checkFailover(plan, timeoutMs)
	}
	if err != nil {
		return err
	}
	if plan.trust = pb.Trust_TRUST_EXPLICIT; isSentinel(c.Client) {
		plan.trust = pb.Trust_TRUST_AUTOMATIC
	}
	if timeoutMs > 0 {
		plan.deadline = r.e.After(time.Duration(min(timeoutMs, math.MaxInt32))*time.Millisecond, r.failoverTimedOut)
	}
	if r.failover = plan; plan.host == "" {
		r.notice("FAILOVER requested to any replica.")
	} else {
		r.notice("FAILOVER requested to %s:%d.", plan.host, plan.port)
	}
	r.HoldStream(failoverHolder, true)
	r.AskForAcks()
	r.progress.Start()
	c.OK()
	return nil
}

func parseFailover(args [][]byte) (plan failover, timeoutMs int64, err error) {
	plan.stage = awaitingCatchUp
	for len(args) > 0 && err == nil {
		switch {
		case engine.Is(args[0], "timeout") && len(args) > 1 && timeoutMs == 0:
			if timeoutMs, err = engine.Integer(args[1]); err == nil && timeoutMs <= 0 {
				err = engine.Errorf("FAILOVER timeout must be greater than 0")
			}
			args = args[2:]
		case engine.Is(args[0], "to") && len(args) > 2 && plan.host == "" && len(args[1]) > 0:
			plan.host = string(args[1])
			plan.port, err = engine.Integer(args[2])
			args = args[3:]
		case engine.Is(args[0], "force") && !plan.force:
			plan.force, args = true, args[1:]
		default:
			err = engine.ErrSyntax
		}
	}
	return plan, timeoutMs, err
}

func (f *failover) targets(to *replica) bool {
	return f.host == "" || strings.EqualFold(f.host, to.host) && f.port == to.port
}

func (r *Replication) checkFailover(plan failover, timeoutMs int64) error {
	switch {
	case r.failover.stage != noFailover:
		return engine.Errorf("FAILOVER already in progress.")
	case r.e.Mode.Replica:
		return engine.Errorf("FAILOVER is not valid when server is a replica.")
	case len(r.replicas) == 0:
		return engine.Errorf("FAILOVER requires connected replicas.")
	case plan.force && (timeoutMs == 0 || plan.host == ""):
		return engine.Errorf("FAILOVER with force option requires both a timeout and target HOST and IP.")
	case r.countReplicas(plan.targets) == 0:
		return engine.Errorf("FAILOVER target HOST and PORT is not a replica.")
	case plan.host != "" && r.countReplicas(func(to *replica) bool { return plan.targets(to) && to.stage == online }) == 0:
		return engine.Errorf("FAILOVER target replica is not online.")
	}
	return nil
}

func (r *Replication) advanceFailover() {
	f := &r.failover
	if f.stage != awaitingCatchUp || r.e.Suspended() {
		return
	}
	for _, to := range r.replicas {
		if f.targets(to) && to.stage == online && to.port != 0 && to.acked == r.Offset() {
			f.host, f.port = to.host, to.port
			r.notice("Failover target %s:%d is synced, failing over.", f.host, f.port)
			r.handOver()
			return
		}
	}
}

func (r *Replication) failoverTimedOut() {
	switch f := &r.failover; {
	case !f.force:
		r.abortFailover("Replica never caught up before timeout")
	case r.e.Suspended():
		f.deadline = r.e.After(firstRetryDelay, r.failoverTimedOut)
	default:
		r.notice("FAILOVER to %s:%d time out exceeded, failing over.", f.host, f.port)
		r.handOver()
	}
}

func (r *Replication) handOver() {
	f := &r.failover
	f.deadline.Stop()
	f.stage = handingOver
	r.Follow(f.host, f.port, f.trust)
}

// finishFailover follows the new master's answer to PSYNC.
func (r *Replication) finishFailover() {
	if r.failover.stage == handingOver {
		r.endFailover()
	}
}

func (r *Replication) endFailover() {
	r.failover.deadline.Stop()
	r.failover = failover{}
	r.HoldStream(failoverHolder, false)
}

func (r *Replication) abortFailover(why string) {
	if f := &r.failover; f.host == "" {
		r.notice("FAILOVER to any replica aborted: %s", why)
	} else {
		r.notice("FAILOVER to %s:%d aborted: %s", f.host, f.port, why)
	}
	r.endFailover()
	r.Promote()
}

// takeOver is the target's side: its master has sent PSYNC with FAILOVER.
func (r *Replication) takeOver(c *engine.Call) error {
	r.notice("Failover request received for replid %.40q.", c.Args[1])
	switch {
	case !r.e.Mode.Replica:
		return engine.Errorf("PSYNC FAILOVER can't be sent to a master.")
	case r.e.Settings.Cluster.Enabled:
		return engine.Errorf("PSYNC FAILOVER not allowed in cluster mode.")
	case !engine.Is(c.Args[1], r.history.id):
		return engine.Errorf("PSYNC FAILOVER replid must match my replid.")
	}
	if err := r.promoteOnRequest(); err != nil {
		return err
	}
	// The promotion may have given the data a lineage since the handshake named it.
	r.peer(c.Client).toldLineage = nil
	r.notice("MASTER MODE enabled (failover request from '%s')", describe(c.Client))
	return nil
}
