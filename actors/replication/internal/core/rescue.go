package core

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// rescue is the last time that writes were kept from a full sync.
type rescue struct {
	request uint64
	done    bool
	// at is where the data stood, and from the offset after which its writes were kept.
	at   position.Position
	from int64
}

// covers reports whether the data has not moved since.
func (r rescue) covers(now position.Position) bool {
	return r.done && r.at.Lineage == now.Lineage && r.at.Head() == now.Head() && r.at.Written == now.Written
}

// beginRescue has the writes that the master lacks kept, before the attempt is made again.
func (c *Core) beginRescue(event *pb.LinkEvent) {
	u, own := &c.upstream, c.report()
	master, _ := position.Parse(event.MasterPosition) // the link wrote it
	fork := position.Compare(own.Position, master.Position).Fork
	request := &pb.RescueRequest{
		Requester: tree.Replication, Id: c.nextID(), Master: u.address(),
		OwnPosition: own.String(), MasterPosition: event.MasterPosition,
		Fork: position.NoFork, Offset: own.Offset,
	}
	// Data that has left the stream has changes which no part of the stream shows.
	if fork != position.NoFork && c.stream.recorded && !own.DepartedSince(fork) {
		request.Fork = fork
		c.attachStream(request)
	}
	u.stage, u.refusal = rescuing, refusal{}
	u.rescue = rescue{request: request.Id, at: own.Position, from: request.Fork}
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
	u := &c.upstream
	if u.rescue.request != ended.Id || u.stage != rescuing {
		return
	}
	u.rescue.done = true
	u.stage = disconnected
	c.connect()
}
