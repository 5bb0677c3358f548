package control

import (
	"errors"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const saveRetryAfter = 5 * time.Second

// saves is the state of the RDB file.
type saves struct {
	// savedChanges is the keyspace's count of changes at the instant of the last save.
	savedChanges     int64
	savedAt, triedAt time.Time
	failed           bool
	count            int64
	lastSeconds      int64
	// restored says that the file still has the mark of a restore.
	restored bool
}

// backgroundSave returns the running snapshot if it is what INFO counts as a background save.
func (c *Core) backgroundSave() *snapshot {
	s := c.snapshots.running
	if s == nil || s.foreground || s.purpose != forRDBFile && s.purpose != forStream {
		return nil
	}
	return s
}

func (c *Core) beginSave(s *snapshot) {
	c.saves.triedAt = c.now
	if !s.foreground {
		c.notice("Writing %s in the background.", c.persistence().Dbfilename)
	}
}

func (c *Core) endSave(s *snapshot, err error) {
	state := &c.saves
	if !s.foreground {
		state.lastSeconds = c.secondsSince(s.began)
	}
	switch {
	case errors.Is(err, errPreempted):
		c.warn("The save under way has been cancelled.")
	case err != nil:
		state.failed = state.failed || !s.foreground
		c.warn("Can't save %s: %v. The file is as it was; check the disk and its free space.", s.path, err)
	default:
		state.savedChanges, state.savedAt, state.failed = s.changes, c.now, false
		state.count++
		c.notice("Saved %s in %.3f seconds.", c.persistence().Dbfilename, c.now.Sub(s.began).Seconds())
	}
}

func (c *Core) saveIfDue() {
	state, rules := &c.saves, c.persistence().Save
	if c.snapshotting() || len(rules) == 0 {
		return
	}
	// With writes refused no rule might ever be met again, so a failed save is always retried.
	if state.failed {
		if c.now.Sub(state.triedAt) >= saveRetryAfter {
			c.scheduleSave()
		}
		return
	}
	changes, seconds := c.keyspace.Changes-state.savedChanges, c.secondsSince(state.savedAt)
	for _, rule := range rules {
		if changes >= rule.Changes && seconds >= max(rule.Seconds, 1) {
			c.notice("The rule 'save %d %d' is met.", rule.Seconds, rule.Changes)
			c.scheduleSave()
			return
		}
	}
}

// saveIfRestored replaces a restored RDB file once its data has taken an epoch. With its mark, the
// file would win over the group's data again at the next start.
func (c *Core) saveIfRestored() {
	if c.saves.restored && !position.FromFiles(&pb.DataPosition{History: c.keyspace.History}).Restored {
		c.saves.restored = false
		c.scheduleSave()
	}
}

func (c *Core) scheduleSave() {
	waiting := slices.ContainsFunc(c.snapshots.queue, func(s *snapshot) bool { return s.purpose == forRDBFile && s.request == nil })
	if !waiting {
		c.snapshots.queue = append(c.snapshots.queue, c.newSnapshot(forRDBFile, nil))
	}
}

// saveForCommand writes the RDB file while a command, and with it every other client, waits.
func (c *Core) saveForCommand(changedData bool, done func(error)) {
	s := c.newSnapshot(forRDBFile, done)
	s.atOnce, s.inexact = true, changedData
	c.beginInForeground(s)
}

// flushedAll keeps the flushed data from coming back out of the RDB file.
func (c *Core) flushedAll(commandWaits bool, answer func(error)) {
	c.preemptOutdatedSave()
	switch {
	case len(c.persistence().Save) == 0:
		answer(nil)
	case commandWaits && c.snapshots.running == nil:
		c.saveForCommand(true, func(err error) {
			if err != nil {
				c.scheduleSave()
			}
			answer(nil)
		})
	default:
		c.scheduleSave()
		c.beginNextSnapshot()
		answer(nil)
	}
}
