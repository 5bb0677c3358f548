package core

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// offeredPosition returns where the staged snapshot stands. A master that could not be asked has at
// least named its stream.
func (c *Core) offeredPosition() position.Position {
	u := &c.upstream
	at := u.master.Position
	id := u.offer.ReplicationId
	if id != at.Head() {
		at = at.Branched(id)
	}
	at.Offset, at.Written = u.offer.Offset, u.offer.Offset
	return at
}

// needsRescue reports whether the staged snapshot lacks acknowledged writes that are held here.
func (c *Core) needsRescue() bool {
	comparison := position.Compare(c.position(), c.offeredPosition())
	if c.voter != nil && c.staysInGroup() {
		// What a voter has beyond its elected master was never acknowledged, unless an old disk has voted.
		return comparison.LacksMine && comparison.Fork != position.NoFork && comparison.Fork < c.voter.shared
	}
	return comparison.LacksMine
}

func (c *Core) staysInGroup() bool {
	own, _ := quorum.ParseStatus(c.voter.status) // zero for a server without quorum
	master, _ := quorum.ParseStatus(c.upstream.offer.Quorum)
	return master.Log.Group != "" && master.Log.Group == own.Log.Group
}

// beginRescue has those writes kept. The old data stands still meanwhile, and the master waits.
func (c *Core) beginRescue() {
	u, own := &c.upstream, c.report()
	master := u.master
	master.Position = c.offeredPosition()
	u.incoming.rescue = c.nextID()
	request := &pb.RescueRequest{
		Requester: tree.Replication, Id: u.incoming.rescue, Master: u.address(),
		OwnPosition: own.String(), MasterPosition: master.String(),
		Fork: position.NoFork, Offset: own.Offset,
	}
	fork := position.Compare(own.Position, master.Position).Fork
	if fork != position.NoFork && !own.DepartedSince(fork) {
		request.Fork = fork
		c.attachStream(request)
	}
	c.host.Send(tree.Rescue, request)
}

// attachStream adds the backlog's bytes from the last checkpoint before the fork, if it has them.
func (c *Core) attachStream(request *pb.RescueRequest) {
	s := &c.stream
	for _, from := range slices.Backward(s.checkpoints) {
		if from.offset <= request.Fork && from.offset >= s.backlog.First() {
			request.StreamFrom, request.StreamDb = from.offset, from.db
			request.Stream, _ = s.backlog.Read(nil, from.offset, s.backlog.End()-from.offset)
			s.backlog.Abandon()
			return
		}
	}
}

func (c *Core) rescued(ended *pb.RescueEnded) {
	if c.upstream.incoming.rescue == ended.Id {
		c.vetLoad()
	}
}
