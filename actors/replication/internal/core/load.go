package core

import (
	"cmp"
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// incoming is a master's snapshot on its way in. The old data stays in place until it is accepted.
type incoming struct {
	request, load  uint64
	mode           pb.LoadMode
	size, received int64
	heardAtMs      int64
	// staged is set once the snapshot is whole and verified.
	staged *pb.LoadStaged
	// rescue is the request that the snapshot waits for.
	rescue uint64
}

func (c *Core) loadMode() pb.LoadMode {
	switch policy := c.own().ReplDisklessLoad; {
	case policy == "swapdb" && c.upstream.offer.ReplicationId == c.stream.id:
		// The old data is an earlier state of the same stream, so it is fit to serve.
		return pb.LoadMode_LOAD_MODE_ASYNC
	case policy != "disabled" && (policy != "on-empty-db" || c.dataset.position.Empty):
		// Also where the policy is to flush first: the old data stays until the new is whole.
		return pb.LoadMode_LOAD_MODE_BLOCKING
	}
	return pb.LoadMode_LOAD_MODE_VIA_DISK
}

func (c *Core) requestLoad(size int64) {
	u, in := &c.upstream, &c.upstream.incoming
	*in = incoming{request: c.nextID(), mode: c.loadMode(), size: size, heardAtMs: c.now.UnixMs}
	way := "straight into memory"
	if in.mode == pb.LoadMode_LOAD_MODE_VIA_DISK {
		way = "by way of the disk"
	}
	c.notice("Receiving a snapshot from %s, at offset %d, %s.", u.address(), u.offer.Offset, way)
	c.host.Send(tree.Snapshot, &pb.LoadRequest{Requester: tree.Replication, Id: in.request, Mode: in.mode})
}

func (c *Core) loadOpened(opened *pb.LoadOpened) {
	u := &c.upstream
	if u.incoming.request == opened.Id {
		u.incoming.load = opened.LoadId
		c.host.Send(linkPath, &pb.LinkLoad{Session: u.session, LoadId: opened.LoadId})
	}
}

func (c *Core) received(total int64) {
	in := &c.upstream.incoming
	c.counts.SnapshotBytesIn += total - in.received
	in.received, in.heardAtMs = total, c.now.UnixMs
}

func (c *Core) loadStaged(staged *pb.LoadStaged) {
	u := &c.upstream
	if u.incoming.request != staged.Id {
		return
	}
	u.incoming.staged = staged
	switch db := staged.Position.GetStreamDb(); {
	case staged.Error != "":
		c.loadFailed(staged.Error)
	case db >= c.settings.Keyspace.Databases:
		c.loadFailed(fmt.Sprintf("the master's stream is in database %d, beyond this server's 'databases'", db))
	case c.needsRescue():
		c.beginRescue()
	default:
		c.vetLoad()
	}
}

func (c *Core) vetLoad() {
	u := &c.upstream
	if c.voter == nil {
		c.acceptLoad()
		return
	}
	c.host.Send(tree.Quorum, &pb.VoterVetSnapshot{Session: u.session, Position: u.incoming.staged.Position, Offset: u.offer.Offset})
}

func (c *Core) loadFailed(why string) {
	u := &c.upstream
	// The first few may be bad luck.
	const promptRetries = 3
	u.failedLoads++
	u.unloadable = why
	if u.failedLoads > promptRetries {
		u.retryDelay = min(lastRetryDelay<<min(u.failedLoads-promptRetries, 6), lastSnapshotRetryDelay)
	}
	c.linkLost("its snapshot cannot be loaded, so the old data stays in place: " + why)
}

// acceptLoad replaces the data, and its position in the same step.
func (c *Core) acceptLoad() {
	u, in := &c.upstream, c.upstream.incoming
	u.swapping = u.reclaims
	c.disconnectReplicas()
	c.once()
	c.sendOrder()

	db := max(0, in.staged.Position.GetStreamDb())
	c.takePosition(in.staged, db)
	at := c.mark()
	at.Offset, at.WrittenOffset, at.StreamDb = u.offer.Offset, c.dataset.position.Written, db
	c.host.Send(tree.Keyspace, &pb.LoadAccepted{LoadId: in.load, Position: at})
	u.incoming, u.swapping = incoming{}, false
	if in.mode == pb.LoadMode_LOAD_MODE_VIA_DISK {
		c.settle(func(*pb.StreamSettled) { c.host.Send(tree.Snapshot, &pb.SyncFileUnneeded{}) })
	}

	c.notice("The snapshot from %s has replaced the data: %d keys, at offset %d.", u.address(), in.staged.Keys, u.offer.Offset)
	if u.reclaims {
		c.reclaimed()
	} else {
		c.linkUp()
	}
}

func (c *Core) takePosition(staged *pb.LoadStaged, db int64) {
	u, d, s := &c.upstream, &c.dataset, &c.stream
	before := c.position()
	if position.Compare(before, c.offeredPosition()).LacksMine {
		d.giveUp(before.Head())
	}
	// After a failover to Redis, which keeps no lineage, it is still the same data.
	sameData := u.trust == pb.Trust_TRUST_AUTOMATIC && c.own().ReplLineageGuard && !before.Empty
	if u.master.Lineage != "" || !sameData {
		d.inherit(u.master.Lineage)
	}
	if d.position.Lineage != before.Lineage {
		d.position.Epoch, d.heardEpoch = 0, 0
	}
	if c.voter != nil {
		d.stamp.Entry = position.ParseStamp(staged.Position.GetLineage()).Entry
	}
	d.replacements++
	d.position.Empty = staged.Keys == 0
	d.position.Branches = u.master.Branches
	d.position.Written = u.offer.Offset
	stored := position.FromFiles(staged.Position)
	if stored.Epoch != 0 && stored.Offset == u.offer.Offset {
		d.position.Written = stored.Written
	}
	// A master that knows only SYNC names no stream.
	s.id, s.previousID, s.recorded = cmp.Or(u.offer.ReplicationId, c.host.NewID()), "", true
	c.restartStream(u.offer.Offset, db)
	c.takeHistory(u.master, s.id)
}
