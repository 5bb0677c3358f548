package voter

import (
	"log/slog"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	self, masterID, third = "00000000000000a1", "00000000000000a2", "00000000000000a3"
	group, token          = "00000000000000b1", "00000000000000c1"
	replicationID         = "1111111111111111111111111111111111111111"
)

var entry = quorum.Entry{Group: group, Epoch: 1, Voters: []string{masterID, self, third}}

// rig plays the other actors.
type rig struct {
	*testing.T
	voter *Voter
	sent  []proto.Message
}

func (r *rig) Send(_ string, message proto.Message) { r.sent = append(r.sent, message) }
func (r *rig) Log(slog.Level, string, ...any)       {}
func (r *rig) NewID() string                        { return "00000000000000ff" }
func (r *rig) give(message proto.Message)           { r.voter.Receive(5000, message) }

// take removes all the messages of a type that the voter has sent, and returns the last or nil.
func take[M proto.Message](r *rig) (last M) {
	r.sent = slices.DeleteFunc(r.sent, func(message proto.Message) bool {
		typed, is := message.(M)
		if is {
			last = typed
		}
		return is
	})
	return last
}

func startReplica(t *testing.T) *rig {
	r := &rig{T: t}
	settings := &pb.Settings{Replication: &pb.ReplicationSettings{MasterHost: "master", ReplicaPriority: 100}}
	r.voter = New(r, settings, Found{Promise: quorum.Promise{ID: self, Group: group, Epoch: 1}, HasLog: true})
	stamp := position.Stamp{Node: self, Entry: entry.String()}
	r.give(&pb.DataLoaded{Position: &pb.DataPosition{ReplicationId: replicationID, Offset: 100, Lineage: stamp.String()}})
	return r
}

func (r *rig) command(words ...string) {
	call := &pb.Referral{Id: 1}
	for _, word := range words {
		call.Args = append(call.Args, []byte(word))
	}
	r.give(call)
}

func (r *rig) acknowledge(offset int64) {
	r.give(&pb.VoterAck{
		Ack:  &pb.LinkAck{Session: 1, Offset: offset, SyncedOffset: offset},
		Kept: &pb.KeptPoint{Entry: entry.String(), Offset: offset},
	})
}

func TestAFenceCountsOnceItIsSyncedAndTheStreamHasStopped(t *testing.T) {
	for _, diskFirst := range []bool{true, false} {
		r := startReplica(t)
		r.command("quorum", "fence", group, "2", token)
		settled := &pb.VoterSettled{Id: take[*pb.VoterHangUp](r).Id, Point: &pb.StreamPoint{Offset: 150, Entry: entry.String()}}
		steps := []proto.Message{settled, take[*pb.VoterFilesWrite](r)}
		if diskFirst {
			slices.Reverse(steps)
		}
		r.give(steps[0])
		r.acknowledge(150)
		if r.voter.status().Stored || take[*pb.LinkAck](r).GetVoter() != "" {
			t.Errorf("after %T alone the fence counts, or the old master gets a vote", steps[0])
		}
		r.give(steps[1])
		status, _ := quorum.ParseStatus(take[*pb.VoterView](r).Status)
		if !status.Stored || status.Offset != 150 {
			t.Errorf("in the end it is %v", status)
		}
	}
}

func TestASyncCountsOnceItsMarkIsWritten(t *testing.T) {
	r := startReplica(t)
	r.acknowledge(150)
	write := take[*pb.VoterFilesWrite](r)
	if take[*pb.LinkAck](r) != nil || write.Mark.Offset != 150 {
		t.Fatalf("it reports before it has written %v", write)
	}

	// Behind a slow disk the lease is still confirmed.
	r.acknowledge(200)
	ack := take[*pb.LinkAck](r)
	if ack.Voter != self || ack.Offset != 200 || ack.SyncedOffset != -1 {
		t.Fatalf("meanwhile it reports %v", ack)
	}
	for _, want := range []int64{150, 200} {
		r.give(write)
		ack := take[*pb.LinkAck](r)
		if ack.SyncedOffset != want {
			t.Fatalf("with the mark at %d it reports %v", want, ack)
		}
		write = take[*pb.VoterFilesWrite](r)
	}
}

func TestAMarkThatCannotBeWrittenCountsForNothing(t *testing.T) {
	r := startReplica(t)
	r.acknowledge(150)
	write := take[*pb.VoterFilesWrite](r)
	write.Error = "no space left on device"
	r.give(write)
	r.acknowledge(150)
	ack := take[*pb.LinkAck](r)
	if ack.SyncedOffset != -1 {
		t.Fatalf("it reports %v", ack)
	}
	r.voter.Receive(5000+retryMs, &pb.Tick{})
	r.give(take[*pb.VoterFilesWrite](r))
	ack = take[*pb.LinkAck](r)
	if ack.SyncedOffset != 150 {
		t.Errorf("once the disk has room it reports %v", ack)
	}
}
