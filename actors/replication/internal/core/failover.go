package core

import (
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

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
	host      string
	port      int64
	force     bool
	timeoutMs int64
	trust     pb.Trust
	deadline  *timer
	// held says that the offset stands still.
	held bool
}

func (c *Core) failoverCommand(command call) error {
	if len(command.Args) == 2 && redis.Is(command.Args[1], "abort") {
		if c.failover.stage == noFailover {
			return redis.Errorf("No failover in progress.")
		}
		c.abortFailover("FAILOVER ABORT was run", func() { c.answerStatus(command, "OK") })
		return nil
	}
	plan, err := parseFailover(command.Args[1:])
	if err == nil {
		err = c.checkFailover(plan)
	}
	if err != nil {
		return err
	}
	plan.trust = command.trust()
	if plan.timeoutMs > 0 {
		plan.deadline = c.after(time.Duration(min(plan.timeoutMs, math.MaxInt32))*time.Millisecond, c.failoverTimedOut)
	}
	c.failover = plan
	c.notice("FAILOVER: writes wait until %s has them all and takes over.", plan.target())
	c.appendToStream(getAckCommand)
	c.settle(func(*pb.StreamSettled) {
		c.failover.held = c.failover.stage != noFailover
		c.answerStatus(command, "OK")
	})
	return nil
}

func parseFailover(args [][]byte) (plan failover, err error) {
	plan.stage = awaitingCatchUp
	for len(args) > 0 && err == nil {
		switch {
		case redis.Is(args[0], "timeout") && len(args) > 1 && plan.timeoutMs == 0:
			plan.timeoutMs, err = redis.Integer(args[1])
			if err == nil && plan.timeoutMs <= 0 {
				err = redis.Errorf("FAILOVER timeout must be greater than 0")
			}
			args = args[2:]
		case redis.Is(args[0], "to") && len(args) > 2 && plan.host == "" && len(args[1]) > 0:
			plan.host = string(args[1])
			plan.port, err = redis.Integer(args[2])
			args = args[3:]
		case redis.Is(args[0], "force") && !plan.force:
			plan.force = true
			args = args[1:]
		default:
			err = redis.ErrSyntax
		}
	}
	return plan, err
}

func (f *failover) targets(to *replica) bool {
	return f.host == "" || strings.EqualFold(f.host, to.host) && f.port == to.port
}

func (f *failover) target() string {
	if f.host == "" {
		return "a replica"
	}
	return net.JoinHostPort(f.host, strconv.FormatInt(f.port, 10))
}

func (c *Core) checkFailover(plan failover) error {
	onlineTarget := func(to *replica) bool { return plan.targets(to) && to.stage == online }
	switch {
	case c.failover.stage != noFailover:
		return redis.Errorf("FAILOVER already in progress.")
	case c.isReplica():
		return redis.Errorf("FAILOVER is not valid when server is a replica.")
	case len(c.replicas) == 0:
		return redis.Errorf("FAILOVER requires connected replicas.")
	case plan.force && (plan.timeoutMs == 0 || plan.host == ""):
		return redis.Errorf("FAILOVER with force option requires both a timeout and target HOST and IP.")
	case c.countReplicas(plan.targets) == 0:
		return redis.Errorf("FAILOVER target HOST and PORT is not a replica.")
	case plan.host != "" && c.countReplicas(onlineTarget) == 0:
		return redis.Errorf("FAILOVER target replica is not online.")
	}
	return nil
}

func (c *Core) advanceFailover() {
	f := &c.failover
	if f.stage != awaitingCatchUp || !f.held {
		return
	}
	for _, to := range c.replicas {
		if f.targets(to) && to.stage == online && to.port != 0 && to.acked == c.stream.backlog.End() {
			f.host, f.port = to.host, to.port
			c.notice("FAILOVER: %s has every write, and is asked to take over.", f.target())
			c.handOver()
			return
		}
	}
}

func (c *Core) failoverTimedOut() {
	if !c.failover.force {
		c.abortFailover("no target caught up within its TIMEOUT", func() {})
		return
	}
	c.notice("FAILOVER: %s has not caught up within the TIMEOUT, and FORCE has it take over regardless.", c.failover.target())
	c.handOver()
}

func (c *Core) handOver() {
	f := &c.failover
	f.deadline.stop()
	f.stage = handingOver
	c.follow(f.host, f.port, f.trust)
}

// finishFailover follows the new master's answer to PSYNC.
func (c *Core) finishFailover() {
	if c.failover.stage == handingOver {
		c.failover = failover{}
	}
}

// abortFailover keeps writes waiting until the server is a master again, or they would be refused.
func (c *Core) abortFailover(why string, then func()) {
	f := &c.failover
	c.notice("FAILOVER to %s is given up, and this server stays the master: %s.", f.target(), why)
	f.deadline.stop()
	if !c.isReplica() {
		*f = failover{}
		then()
		return
	}
	f.stage, f.held = awaitingCatchUp, false
	c.promote(func() {
		*f = failover{}
		then()
	})
}
