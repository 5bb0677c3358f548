package voter

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Offset is part of quorum.Host.
func (v *Voter) Offset() int64 { return v.offset }

// Settled is part of quorum.Host.
func (v *Voter) Settled() bool { return v.settled == v.ordered }

func (v *Voter) nextOrder() uint64 {
	v.replica.held = nil
	v.ordered++
	return v.ordered
}

// Stand is part of quorum.Host.
func (v *Voter) Stand() { v.Send(tree.Replication, &pb.VoterStand{Id: v.nextOrder()}) }

// HangUp is part of quorum.Host.
func (v *Voter) HangUp() { v.Send(tree.Replication, &pb.VoterHangUp{Id: v.nextOrder()}) }

// StepDown is part of quorum.Host.
func (v *Voter) StepDown(why string) {
	v.warn("This server stops serving as the master, since %s.", why)
	v.master.waitingEntry = nil
	if v.inCluster() {
		v.expectElection()
	}
	v.Send(tree.Keyspace, &pb.CommitEnd{})
	v.HangUp()
}

// Lead is part of quorum.Host. The order itself goes with the term's first entry, which names the epoch.
func (v *Voter) Lead() {
	v.master.begin()
	v.standing = standing{}
	// They were told of another stream than the one that they would get.
	var misled []uint64
	for connection, from := range v.greetings {
		if from.toldLeading {
			misled = append(misled, connection)
			delete(v.greetings, connection)
		}
	}
	if len(misled) > 0 {
		slices.Sort(misled)
		v.Send(tree.Keyspace, &pb.CloseConnections{Connections: misled})
	}
}

// Append is part of quorum.Host.
func (v *Voter) Append(entry quorum.Entry) {
	term := v.node.Term()
	order := &pb.CommitEntry{Term: v.master.term, Entry: entry.String(), NotBeforeMs: term.NotBefore()}
	v.announce(entry)
	if term.Begun() {
		v.Send(tree.Keyspace, order)
		return
	}
	v.master.waitingEntry = order
	v.report()
	v.Send(tree.Replication, &pb.VoterLead{Id: v.nextOrder(), Epoch: uint64(entry.Epoch), Founds: entry.Epoch == 1})
}

func (v *Voter) orderSettled(message *pb.VoterSettled) {
	v.settled = max(v.settled, message.Id)
	if !v.Settled() {
		return
	}
	v.observe(message.Point)
	if v.master.waitingEntry != nil {
		v.Send(tree.Keyspace, v.master.waitingEntry)
		v.master.waitingEntry = nil
	}
	v.takeCare(message.Watched)
	v.node.Settled(v.now)
}
