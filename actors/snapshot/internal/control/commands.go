package control

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errSaveInProgress    = reply("ERR Background save already in progress")
	errNoSave            = reply("ERR Background saving is currently not in progress or scheduled")
	errRewriteInProgress = reply("ERR Background append only file rewriting already in progress")
	errRewriteInTheWay   = reply("ERR Another child process is active (AOF?): can't BGSAVE right now. " +
		"Use BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.")
)

// referred answers SAVE, BGSAVE and BGREWRITEAOF. A snapshot never has its instant inside a
// transaction, and one that is said to have started has it before the next command.
func (c *Core) referred(command *pb.Referral) {
	switch string(command.Args[0]) {
	case "save":
		c.save(command)
	case "bgsave":
		if len(command.Args) > 1 && strings.EqualFold(string(command.Args[1]), "cancel") {
			c.cancelSave(command)
		} else {
			c.bgsave(command)
		}
	case "bgrewriteaof":
		c.bgrewriteaof(command)
	}
}

func (c *Core) succeed(command *pb.Referral, status string) {
	c.beginNextSnapshot()
	c.publish()
	c.toKeyspace(&pb.ReferralAnswer{Id: command.Id, Owner: tree.Snapshot, Reply: []byte("+" + status + "\r\n")})
}

func (c *Core) refuse(command *pb.Referral, err error) {
	c.publish()
	c.toKeyspace(&pb.ReferralAnswer{Id: command.Id, Owner: tree.Snapshot, Error: err.Error()})
}

func (c *Core) beginAndSay(s *snapshot, command *pb.Referral, status string) {
	s.atOnce = true
	s.ordered = func() { c.succeed(command, status) }
	c.beginSnapshot(s)
}

func (c *Core) save(command *pb.Referral) {
	if c.backgroundSave() != nil {
		c.refuse(command, errSaveInProgress)
		return
	}
	c.saveForCommand(false, func(err error) {
		if err != nil {
			c.refuse(command, asReply(err))
		} else {
			c.succeed(command, "OK")
		}
	})
}

func (c *Core) bgsave(command *pb.Referral) {
	running, inTransaction := c.snapshots.running, command.Caller.GetInTransaction()
	saving := c.backgroundSave() != nil
	mayQueue := len(command.Args) > 1 || inTransaction || running != nil && running.purpose == forPath
	switch {
	case saving && (running.begun() || !inTransaction):
		c.refuse(command, errSaveInProgress)
	case running == nil && !inTransaction:
		c.beginAndSay(c.newSnapshot(forRDBFile, nil), command, "Background saving started")
	case mayQueue:
		if !saving || running.purpose != forRDBFile {
			c.scheduleSave()
		}
		c.succeed(command, "Background saving scheduled")
	default:
		c.refuse(command, errRewriteInTheWay)
	}
}

// cancelSave leaves alone a snapshot that a replica or a backup waits for.
func (c *Core) cancelSave(command *pb.Referral) {
	unasked := func(s *snapshot) bool {
		return s != nil && s.purpose == forRDBFile && s.request == nil && !s.foreground
	}
	waiting := slices.IndexFunc(c.snapshots.queue, unasked)
	switch {
	case unasked(c.snapshots.running):
		c.preempt()
		c.succeed(command, "Background saving cancelled")
	case waiting >= 0:
		c.cancelSnapshot(c.snapshots.queue[waiting])
		c.succeed(command, "Scheduled background saving cancelled")
	default:
		c.refuse(command, errNoSave)
	}
}

func (c *Core) bgrewriteaof(command *pb.Referral) {
	r, inTransaction := &c.rewrites, command.Caller.GetInTransaction()
	switch {
	case r.running != nil && (r.running.begun() || !inTransaction):
		c.refuse(command, errRewriteInProgress)
	case c.snapshots.running != nil || inTransaction || r.scheduled != nil:
		c.scheduleRewrite()
		c.succeed(command, "Background append only file rewriting scheduled")
	default:
		c.beginAndSay(c.newRewrite(), command, "Background append only file rewriting started")
	}
}
