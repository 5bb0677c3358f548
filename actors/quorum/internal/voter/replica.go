package voter

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	linkPath = tree.Replication + "/link"

	leaveCommand   = "QUORUM LEAVE ACCEPT-DATA-LOSS"
	recoverCommand = "QUORUM RECOVER ACCEPT-DATA-LOSS"
)

// replica is the voter's side of the link to a master.
type replica struct {
	session uint64
	// held is the latest report, if it has yet to go out in full.
	held        *pb.LinkAck
	hearsMaster bool
}

// acknowledge takes the keyspace's report. It waits for the mark that it moves, unless an earlier
// write is still under way: the master's lease must not depend on this server's disk.
func (v *Voter) acknowledge(report *pb.VoterAck) {
	r, ack := &v.replica, report.Ack
	if !v.Settled() || v.node.Term() != nil {
		return // its link is being closed
	}
	if ack.Session != r.session {
		r.session = ack.Session
		v.files.startVouching()
	}
	r.held, v.offset = ack, ack.Offset
	if ack.SyncedOffset >= 0 {
		v.vouch(ack.SyncedOffset, report.Kept, report.Kept.MasterOffset)
	}
	aboutToWrite := v.files.markDue && !v.files.busy && v.files.failure == ""
	if !aboutToWrite {
		v.sendHeldAck()
	}
}

func (v *Voter) sendHeldAck() {
	r, ack := &v.replica, v.replica.held
	if ack == nil {
		return
	}
	votes := v.node.Confirm(v.now)
	grouped := v.node.Group() != ""
	if grouped && (!votes || v.files.vouched < ack.SyncedOffset) {
		ack = &pb.LinkAck{Session: ack.Session, Offset: ack.Offset, SyncedOffset: min(ack.SyncedOffset, v.files.vouched)}
	} else {
		r.held = nil
	}
	if votes {
		ack.Voter, ack.Reluctant = v.node.ID(), v.settings.Replication.ReplicaPriority == 0
	}
	v.Send(linkPath, ack)
}

// vetMaster judges the master that a handshake has met.
func (v *Voter) vetMaster(question *pb.VoterVetMaster) {
	answer := &pb.VoterVerdict{Session: question.Session}
	text, advice, _ := strings.Cut(question.Status, " ")
	master, _ := quorum.ParseStatus(text) // zero for a server without durability quorum
	verdict := quorum.Judge(v.status(), master)
	// An order that is on its way ends this attempt, and a master follows nobody.
	current := v.Settled() && v.node.Term() == nil
	switch {
	case !current:
		answer.Reason, answer.RetrySoon = "this server's role is changing", true
	case verdict == quorum.Acceptable && !question.Unelected:
		answer.Accepted, answer.SharedOffset = true, v.node.Mark().Shared()
		grouped := v.node.Group() != ""
		v.node.Follow(v.now, master)
		v.standing.succeeded = true
		if grouped && v.node.Group() == "" {
			v.files.discard()
		}
	case verdict == quorum.Foreign:
		answer.Reason, answer.WayOut = "it belongs to another quorum group", leaveCommand
	case master.ID == "":
		answer.Reason, answer.WayOut = "it does not have durability quorum", leaveCommand
	case v.node.Mark().Exposes(master) && !v.inCluster():
		answer.Reason, answer.WayOut = "it has lost writes that it had acknowledged", "QUORUM STAND"
		answer.RetrySoon = true
	default:
		answer.Reason = "it is not the elected master"
		// An election takes a few greetings, and clients wait for it.
		wasMaster := verdict == quorum.NotLeading && master.Log.Master() == master.ID
		answer.RetrySoon = master.Asks.Token != "" || wasMaster || advice != ""
	}
	// The replication actor has the node's new id before it syncs.
	v.report()
	v.Send(tree.Replication, answer)
	if current && !answer.Accepted {
		v.node.Canvassed(v.now, master)
		v.takeAdvice(master, advice)
	}
}

// vetSnapshot has the last word on a master's snapshot.
func (v *Voter) vetSnapshot(question *pb.VoterVetSnapshot) {
	entry, err := quorum.ParseEntry(position.ParseStamp(question.Position.GetLineage()).Entry)
	grouped := v.node.Group() != ""
	answer := &pb.VoterVerdict{Session: question.Session, Accepted: true}
	if grouped && (err != nil || !v.node.MayReplace(entry, question.Offset)) {
		answer.Accepted, answer.RetrySoon = false, true
		answer.Reason = "its snapshot is older than what this node has promised or acknowledged"
	}
	v.Send(tree.Replication, answer)
}
