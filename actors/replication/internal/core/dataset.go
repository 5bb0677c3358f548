package core

import (
	"cmp"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxFormer = 6

// dataset is which data this server holds.
type dataset struct {
	// found says that the files' position is known, and loaded that their data is in memory.
	found, loaded bool
	// position's offset is that of the backlog while the stream is recorded.
	position position.Position
	stamp    position.Stamp
	// restored lasts until the data has been made to win, or is replaced.
	restored bool
	// heardEpoch is the highest that this server has had or been told of.
	heardEpoch uint64
	former     []string
	// The lineage was made by this process: for an empty dataset, or for data that had none.
	bornBlank, adopted bool
	// shared says that another server has synced from this process.
	shared bool
	// replacements counts the full syncs that have replaced the data.
	replacements int
	// orphanedAtMs is when a promoted replica last heard from its master.
	orphanedAtMs, startedAtMs int64
}

// position returns where the data stands. Data that moves on without a stream to count it has left
// the branch that others may share.
func (c *Core) position() position.Position {
	at := c.dataset.position
	switch {
	case c.stream.recorded:
		at.Offset = c.stream.backlog.End()
	case c.dataset.loaded && len(at.Branches) > 0:
		at = at.Departed(c.stream.id)
	}
	return at
}

func (c *Core) report() position.Report {
	d := &c.dataset
	report := position.Report{
		Position:      c.position(),
		Node:          d.stamp.Node,
		Former:        d.former,
		Adopted:       d.adopted,
		StartedBlank:  c.startedBlank(),
		Replica:       c.isReplica(),
		Loading:       !d.loaded,
		Watched:       c.watched() && c.own().ReplLineageGuard,
		Elected:       c.voter != nil && c.voter.leads,
		Halted:        c.upstream.haltedAt != "",
		NeverPromoted: c.own().ReplicaPriority == 0,
		Restored:      d.restored,
		Volatile:      !c.settings.Persistence.Appendonly && len(c.settings.Persistence.Save) == 0,
		Standing:      c.restart.standing,
	}
	// Only a blank master's strays are judged by it, and those are young.
	orphanedMs := c.now.UnixMs - d.orphanedAtMs
	if d.orphanedAtMs != 0 {
		report.OrphanedMs = min(max(1, orphanedMs), position.BlankFor.Milliseconds())
	}
	return report
}

func (c *Core) startedBlank() bool {
	return c.dataset.bornBlank && position.Age(c.dataset.position.Lineage, c.now.UnixMs) < position.BlankFor
}

// mark returns what the data files are to record.
func (c *Core) mark() *pb.DataPosition {
	d := &c.dataset
	d.stamp.Lineage = d.position.Lineage
	mark := &pb.DataPosition{
		Lineage: d.stamp.String(),
		History: position.Stored{Position: d.position, Restored: d.restored}.History(),
		Epoch:   d.position.Epoch,
	}
	if c.stream.recorded {
		mark.ReplicationId = c.stream.id
	}
	return mark
}

// found takes the position of files that are about to be read, for peers that ask meanwhile.
func (c *Core) found(at *pb.DataPosition) {
	if c.dataset.loaded {
		return
	}
	stored := c.adoptFiles(at)
	c.dataset.position.Empty = stored.Lineage == "" && len(stored.Branches) == 0
}

func (c *Core) adoptFiles(at *pb.DataPosition) position.Stored {
	d := &c.dataset
	stored, stamp := position.FromFiles(at), position.ParseStamp(at.GetLineage())
	d.found = true
	d.position = stored.Position
	d.restored = stored.Restored
	d.heardEpoch = max(d.heardEpoch, stored.Epoch)
	d.stamp.Replicated = stamp.Replicated || stored.Exact
	if c.voter != nil {
		d.stamp.Entry = stamp.Entry
	}
	if stamp.Node != "" && !c.voter.identified() {
		d.stamp.Node = stamp.Node
	}
	return stored
}

// loaded picks up where the data files left off.
func (c *Core) loaded(data *pb.DataLoaded) {
	if c.voter != nil && !c.voter.identified() {
		c.voter.loaded = data
		return
	}
	d, at := &c.dataset, data.Position
	stored := c.adoptFiles(at)
	d.loaded = true
	d.position.Empty = data.Keys == 0
	c.stream.recorded = stored.Exact && at.StreamDb < c.settings.Keyspace.Databases
	if c.stream.recorded {
		c.stream.id = stored.Head()
	}
	c.restartStream(stored.Offset, max(0, at.GetStreamDb()))

	switch {
	case !c.isReplica():
		c.startAsMaster()
	case d.stamp.Replicated:
		c.connect()
	default:
		// Only an operator can have put a master in the configuration of a server that stood alone.
		c.upstream.trust = max(c.upstream.trust, pb.Trust_TRUST_CONFIGURED)
		c.connect()
	}
	c.sendOrder()
	c.host.Send(tree.Keyspace, &pb.DataAdopted{})
	c.catchUpWithVoter()
}

func (c *Core) startAsMaster() {
	d := &c.dataset
	c.ensureLineage()
	switch {
	case c.voter != nil:
		// Its stream goes on only once it is elected.
		c.beginAsking()
	case d.restored:
		c.claimAuthority()
		c.notice("The data was restored from a backup, so it takes epoch %d, and wins over the group's.", d.position.Epoch)
	default:
		d.position.Epoch = max(d.position.Epoch, 1)
		if c.stream.recorded {
			// Replicas may have seen more under the old id than the files kept.
			c.rename(c.host.NewID())
		}
		c.beginAsking()
	}
}

// claimAuthority begins an epoch above all that this server knows of. The stream must stand still.
func (c *Core) claimAuthority() {
	d := &c.dataset
	epoch := max(d.position.Epoch, d.heardEpoch) + 1
	if d.restored {
		epoch = position.RestoredEpoch(epoch-1, c.now.UnixMs)
	}
	d.position.Epoch, d.heardEpoch, d.restored = epoch, epoch, false
	c.ensureLineage()
	if c.stream.recorded {
		c.rename(c.host.NewID())
	} else {
		c.disconnectReplicas()
	}
}

// ensureLineage gives a master's data a lineage if it has none.
func (c *Core) ensureLineage() {
	d := &c.dataset
	if d.position.Lineage != "" {
		return
	}
	d.adopted = !d.position.Empty || c.stream.recorded
	d.bornBlank = !d.adopted
	var bornMs int64
	if d.bornBlank {
		bornMs = c.now.UnixMs
	}
	d.position.Lineage = position.NewLineage(bornMs, c.host.NewID())
}

// inherit takes another lineage for the data.
func (d *dataset) inherit(lineage string) {
	if lineage == d.position.Lineage {
		return
	}
	d.giveUp(d.position.Lineage)
	d.position.Lineage = lineage
	d.bornBlank, d.adopted, d.orphanedAtMs = false, false, 0
}

// giveUp lets this server's own replicas know that they may let a lineage or a branch go too.
func (d *dataset) giveUp(id string) {
	if id != "" {
		d.former = append([]string{id}, d.former[:min(len(d.former), maxFormer-1)]...)
	}
}

// takeHistory makes the master's history the data's own, under the id that the stream now has.
func (c *Core) takeHistory(master position.Report, id string) {
	d := &c.dataset
	d.position.Offset = c.stream.backlog.End()
	switch {
	case master.Head() == id && master.Epoch != 0:
		d.position.Branches = master.Branches
	case d.position.Head() != id:
		d.position = d.position.Branched(id)
	}
	// A master that keeps no epoch has not changed it.
	d.position.Epoch = cmp.Or(master.Epoch, d.position.Epoch)
	d.heardEpoch = max(d.heardEpoch, d.position.Epoch)
	d.stamp.Replicated = true
	d.restored = false
}

// noteOrphaned dates the loss of the master, for a replica that is being promoted.
func (c *Core) noteOrphaned(heardAtMs int64) {
	switch d := &c.dataset; {
	case d.orphanedAtMs != 0:
	case heardAtMs != 0:
		d.orphanedAtMs = heardAtMs
	case c.stream.recorded:
		// It was lost before this process began, perhaps long before.
		d.orphanedAtMs = d.startedAtMs - time.Hour.Milliseconds()
	}
}
