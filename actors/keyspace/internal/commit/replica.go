package commit

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// replica is what the master's stream has said.
type replica struct {
	commit int64
	// The master's mark, and the entry that was in force when it was told.
	masterMark      int64
	masterMarkEntry string
	// reportedEntry is the one in force, as the quorum actor knows it.
	reportedEntry string
}

// Told is part of stream.Voter.
func (c *Commits) Told(options [][]byte) {
	if len(options) != 2 {
		return
	}
	r, name, value := &c.replica, options[0], options[1]
	switch {
	case redis.Is(name, commitOption):
		r.commit, _ = resp.ParseInt(value)
	case redis.Is(name, markOption):
		r.masterMark, _ = resp.ParseInt(value)
		r.masterMarkEntry = c.e.Mark.Stamp().Entry
	case redis.Is(name, entryOption):
		entry, err := quorum.ParseEntry(string(value))
		if err != nil {
			c.e.Fatal(fmt.Errorf("can't read the master's list of voters: %w", err))
			return
		}
		c.logEntry(entry.String())
	}
}

// noteEntry tells the quorum actor of an entry that has come with a master's stream or snapshot.
func (c *Commits) noteEntry() {
	entry := c.e.Mark.Stamp().Entry
	if entry == c.replica.reportedEntry || !c.e.Mode.Replica {
		return
	}
	c.replica.reportedEntry = entry
	c.e.Send(tree.Quorum, &pb.VoterEntry{Entry: entry})
}

// Acknowledge is part of stream.Voter.
func (c *Commits) Acknowledge(ack *pb.LinkAck) {
	c.noteEntry()
	c.kept.note(c.e)
	point := &pb.KeptPoint{}
	c.kept.describe(c.e, point)
	if point.Entry == c.replica.masterMarkEntry {
		point.MasterOffset = max(0, c.replica.masterMark)
	}
	c.e.Send(tree.Quorum, &pb.VoterAck{Ack: ack, Kept: point})
}
