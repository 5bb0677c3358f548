package core

import (
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// sync answers SYNC and PSYNC. The client's reply is written to its connection, ahead of its feed.
func (c *Core) sync(command call) error {
	if len(command.Args) <= 3 || !redis.Is(command.Args[3], "failover") {
		return c.admit(command)
	}
	err := c.checkTakeOver(command)
	if err != nil {
		return err
	}
	c.notice("The master asks this server to take over, from %s.", command.origin())
	c.promote(func() {
		// The promotion may have given the data a lineage since the handshake named it.
		command.from.told = nil
		err := c.admit(command)
		if err != nil {
			c.answer(command, &pb.ReferralAnswer{Error: redis.ErrorText(err)})
		}
	})
	return nil
}

func (c *Core) checkTakeOver(command call) error {
	switch {
	case !c.isReplica():
		return redis.Errorf("PSYNC FAILOVER can't be sent to a master.")
	case c.settings.Cluster.Enabled:
		return redis.Errorf("PSYNC FAILOVER not allowed in cluster mode.")
	case !redis.Is(command.Args[1], c.stream.id):
		return redis.Errorf("PSYNC FAILOVER replid must match my replid.")
	}
	return nil
}

func (c *Core) checkSync(to *replica) error {
	d := &c.dataset
	switch {
	case !d.loaded:
		return errLoading
	case c.failover.stage != noFailover:
		return redis.Error("NOMASTERLINK Can't SYNC while failing over")
	case c.isReplica() && c.upstream.stage != connected && !to.reclaims:
		return redis.Error("NOMASTERLINK Can't SYNC while not connected with my master")
	case c.voter != nil && !c.isReplica() && !c.voter.leads:
		return redis.Error("NOMASTERLINK Can't SYNC until a majority of the voters has elected this server")
	case c.restart.standing != position.Leading:
		return redis.Error("NOMASTERLINK Can't SYNC until this server is sure that its data is the group's latest")
	case to.told != nil && *to.told != description{d.position.Lineage, d.replacements}:
		return redis.Error("TRYAGAIN The dataset was replaced during the handshake")
	case to.filter != filter{} && !to.canEndMark:
		return redis.Errorf("Filtered replica requires EOF capability")
	}
	return nil
}

// admit makes the connection a replica, unless it returns an error.
func (c *Core) admit(command call) error {
	to, args := command.from, command.Args
	err := c.checkSync(to)
	if err != nil {
		return err
	}
	to.legacy = len(args) == 1
	id, next := "?", int64(-1)
	if !to.legacy {
		id = string(args[1])
		next, err = redis.Integer(args[2])
	}
	if err != nil {
		c.warn("Replica %s asked to resume at an offset that is not a number.", to.name())
		return err
	}
	if c.peers[to.connection] == to {
		c.addReplica(to)
		c.resumeOrSync(to, id, next-1)
	}
	c.answer(command, &pb.ReferralAnswer{MakesReplica: true})
	return nil
}

func (c *Core) resumeOrSync(to *replica, id string, offset int64) {
	s := &c.stream
	switch {
	case id == "?" || to.snapshotOnly:
		c.notice("Replica %s wants a snapshot.", to.name())
	case offset < 0 || !s.includes(id, offset):
		c.counts.PartialRefused++
		c.notice("Replica %s needs a snapshot: it has the stream %.40q up to offset %d, which is no part of this server's.", to.name(), id, offset)
	case offset < s.backlog.First() || offset > s.backlog.End():
		c.counts.PartialRefused++
		c.notice("Replica %s needs a snapshot: it is at offset %d, and the backlog holds %d to %d. A larger repl-backlog-size would spare that.",
			to.name(), offset, s.backlog.First(), s.backlog.End())
	default:
		c.resume(to, offset)
		return
	}
	c.queueFullSync(to)
}

func (c *Core) resume(to *replica, offset int64) {
	if !c.openFeed(to, &pb.FeedOpen{Offset: offset}) {
		return
	}
	c.counts.PartialAccepted++
	c.notice("Replica %s resumes at offset %d, %d bytes behind.", to.name(), offset, c.stream.backlog.End()-offset)
	if to.canRename {
		c.sayStatus(to, "CONTINUE "+c.stream.id)
	} else {
		c.say(to, "+CONTINUE\r\n")
	}
	to.resumed = true
	c.release(to)
	c.putOnline(to)
}

// sayStatus adds the position as it is now, which a promotion may have changed since the handshake.
func (c *Core) sayStatus(to *replica, status string) {
	if to.knowsPositions {
		status += " position=" + c.report().String()
	}
	c.say(to, "+"+status+"\r\n")
}
