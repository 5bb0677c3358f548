package core

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxPort      = 65535
	maxHostBytes = 255

	errLoading = redis.Error("LOADING Redis is loading the dataset in memory")
)

// call is a referred command. Its handler answers it once, at once or later.
type call struct {
	*pb.Referral
	from *replica
}

func (c *Core) referred(referral *pb.Referral) {
	if c.dataset.loaded {
		c.dataset.position.Empty = referral.Point.Keys == 0
	}
	command := call{referral, c.peer(referral.Caller)}
	var err error
	switch name := string(referral.Args[0]); name {
	case "replicaof", "slaveof":
		err = c.replicaOf(command)
	case "sync", "psync":
		err = c.sync(command)
	case "replconf":
		err = c.replconf(command)
	case "failover":
		err = c.failoverCommand(command)
	case "debug":
		c.changeID(command)
	default:
		err = redis.Errorf("the replication actor has no command %s", name)
	}
	if err != nil {
		c.answer(command, &pb.ReferralAnswer{Error: redis.ErrorText(err)})
	}
}

// answer lets the client go on, once the keyspace has all that was decided.
func (c *Core) answer(command call, answer *pb.ReferralAnswer) {
	c.scheduleFullSync()
	c.sendOrder()
	answer.Id = command.Id
	c.host.Send(tree.Keyspace, answer)
}

func (c *Core) answerStatus(command call, status string) {
	var w resp.Writer
	w.Status(status)
	c.answer(command, &pb.ReferralAnswer{Reply: w.Buf})
}

func (command call) origin() string {
	by := command.Caller
	return fmt.Sprintf("id=%d addr=%s name=%q user=%q", by.Connection, by.Address, by.Name, by.User)
}

// trust uses up what REPLCONF accept-loss has granted.
func (command call) trust() pb.Trust {
	accepted := command.from.acceptsLoss
	command.from.acceptsLoss = false
	if redis.IsSentinelName(command.Caller.Name) && !accepted {
		return pb.Trust_TRUST_AUTOMATIC
	}
	return pb.Trust_TRUST_EXPLICIT
}

func (c *Core) changeID(command call) {
	c.stream.id, c.stream.previousID = c.host.NewID(), ""
	if c.stream.recorded {
		c.dataset.position = c.position().Branched(c.stream.id)
	}
	c.notice("DEBUG CHANGE-REPL-ID: the stream has the id %s, which no replica can resume.", c.stream.id)
	c.answerStatus(command, "OK")
}

func (c *Core) replicaOf(command call) error {
	overridden := command.from.acceptsLoss
	args, trust := command.Args, command.trust()
	c.seek.over = true
	if c.failover.stage != noFailover {
		return redis.Errorf("REPLICAOF not allowed while failing over.")
	}
	if redis.Is(args[1], "no") && redis.Is(args[2], "one") {
		if c.hasHalted() && !overridden {
			return redis.Errorf("This replica has stopped at a %s that it cannot apply, and lacks its master's writes from there on. "+
				"To make it the master regardless, run REPLCONF accept-loss lead", c.upstream.haltedAt)
		}
		c.lead(command)
		return nil
	}
	port, err := redis.IntegerIn(args[2], 0, maxPort, redis.Errorf("Invalid master port"))
	if err != nil {
		return err
	}
	host := string(args[1])
	if !plausibleHost(host) {
		return redis.Errorf("Invalid master host")
	}
	u := &c.upstream
	sameMaster := c.isReplica() && strings.EqualFold(u.host, host) && u.port == port
	overrides := u.refusal.reason != "" && trust == pb.Trust_TRUST_EXPLICIT
	if sameMaster && !overrides {
		if u.stage != connected {
			u.trust = max(u.trust, trust)
		}
		c.answerStatus(command, "OK Already connected to specified master")
		return nil
	}
	c.notice("Following %s:%d from now on, as told by %s.", host, port, command.origin())
	if !c.isReplica() && command.Caller.TransactionWrites {
		// The transaction's writes will be in the data and not in the stream.
		c.endBacklog()
	}
	c.followAfresh(host, port, trust)
	c.answerStatus(command, "OK")
	return nil
}

func (c *Core) hasHalted() bool { return c.isReplica() && c.upstream.haltedAt != "" }

// followAfresh is follow, but a replica that has halted does not resume where it would halt again.
func (c *Core) followAfresh(host string, port int64, trust pb.Trust) {
	halted := c.upstream.haltedAt != "" && trust == pb.Trust_TRUST_EXPLICIT
	c.follow(host, port, trust)
	c.upstream.needsSnapshot = halted
}

// lead is REPLICAOF NO ONE. To a master it means something only if its authority is in doubt.
func (c *Core) lead(command call) {
	d := &c.dataset
	inDoubt := c.restart.standing != position.Leading || d.heardEpoch > d.position.Epoch || command.from.toldEpoch
	command.from.toldEpoch = false
	if !c.isReplica() && !inDoubt {
		c.answerStatus(command, "OK")
		return
	}
	c.notice("Becoming the master, as told by %s.", command.origin())
	c.promote(func() { c.answerStatus(command, "OK") })
}

// plausibleHost keeps out what would break a line of INFO or of the log.
func plausibleHost(host string) bool {
	breaksLine := func(char rune) bool { return char <= ' ' || char == ',' || char == '=' }
	return host != "" && len(host) <= maxHostBytes && !strings.ContainsFunc(host, breaksLine)
}
