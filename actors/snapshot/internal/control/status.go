package control

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// diskHealth is what the replication and quorum actors have been told.
type diskHealth struct {
	problem string
	stalled bool
	// slowTicks counts the ticks in a row that have found a save stalled.
	slowTicks int
}

// publish gives the keyspace the status, if it has changed.
func (c *Core) publish() {
	saves, rewrites := &c.saves, &c.rewrites
	status := &pb.PersistenceStatus{
		SavedChanges: saves.savedChanges, SavedAtMs: saves.savedAt.UnixMilli(),
		Saves: &pb.JobStatus{BeganMs: beganMs(c.backgroundSave()), Failed: saves.failed, Count: saves.count, LastSeconds: saves.lastSeconds},
		Rewrites: &pb.JobStatus{
			Scheduled: rewrites.scheduled != nil, BeganMs: beganMs(rewrites.running), Failed: rewrites.failed,
			Count: rewrites.count, FailuresInARow: rewrites.failures, LastSeconds: rewrites.lastSeconds,
		},
	}
	if !proto.Equal(status, c.published) {
		c.published = status
		c.toKeyspace(proto.CloneOf(status))
	}
}

func beganMs(s *snapshot) int64 {
	if s == nil {
		return 0
	}
	return s.began.UnixMilli()
}

// watchSaves looks twice, since after a pause of the whole process the disk may be about to answer.
func (c *Core) watchSaves() {
	if c.world.SaveStalled() {
		c.disk.slowTicks++
	} else {
		c.disk.slowTicks = 0
	}
}

// reportDisk tells of each change in the health of the files. A stalled disk is a failing disk.
func (c *Core) reportDisk() {
	settings := c.persistence()
	problem, stalled := "", false
	switch {
	case c.keyspace.LogStalled:
		problem, stalled = "the disk has not finished a write or fsync of the AOF for over 2 seconds", true
	case c.disk.slowTicks > 1:
		problem, stalled = "the disk has not finished a write or fsync of a snapshot for over 2 seconds", true
	case c.saves.failed && settings.StopWritesOnBgsaveError && len(settings.Save) > 0:
		problem = "the RDB file cannot be saved"
	case c.keyspace.LogError != "":
		problem = "the AOF cannot be written: " + failure(c.keyspace.LogError).Error()
	}
	if problem == c.disk.problem {
		return
	}
	if stalled {
		c.warn("The disk counts as failing: %s. Check the device under %s.", problem, c.settings.Process.Dir)
	} else if c.disk.stalled {
		c.warn("The disk answers again.")
	}
	c.disk.problem, c.disk.stalled = problem, stalled
	c.world.Send(tree.Replication, &pb.DiskState{Error: problem, Stalled: stalled})
	c.world.Send(tree.Quorum, &pb.DiskState{Error: problem, Stalled: stalled})
}
