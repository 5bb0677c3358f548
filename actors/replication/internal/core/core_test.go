package core

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/replication/internal/backlog"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	replicaAddress  = "10.0.0.2:6379"
	sentinelAddress = "10.0.0.9:26379"
)

var lineage, firstBranch = strings.Repeat("1", position.IDLength), strings.Repeat("a", position.IDLength)

// rig is a core with a keyspace that obeys at once. What goes to others waits in sent.
type rig struct {
	*Core
	t       *testing.T
	backlog backlog.Backlog
	clock   Time
	ids     int
	order   *pb.StreamOrder
	inbox   []proto.Message
	sent    []proto.Message
}

func (r *rig) Log(_ slog.Level, text string) { r.t.Log(text) }
func (r *rig) OpenFeed(*pb.FeedOpen) error   { return nil }
func (r *rig) DirectFeeds(proto.Message)     {}

func (r *rig) NewID() string {
	r.ids++
	return fmt.Sprintf("%02x", r.ids) + strings.Repeat("e", position.IDLength-2)
}

func (r *rig) Send(_ string, message proto.Message) {
	order, isOrder := message.(*pb.StreamOrder)
	if !isOrder {
		r.sent = append(r.sent, message)
		return
	}
	r.order = order
	r.inbox = append(r.inbox, &pb.StreamSettled{Id: order.Id, Point: &pb.StreamPoint{Offset: r.backlog.End(), Keys: 1}})
}

func (r *rig) take(messages ...proto.Message) {
	for r.inbox = append(r.inbox, messages...); len(r.inbox) > 0; {
		next := r.inbox[0]
		r.inbox = r.inbox[1:]
		r.Handle(r.clock, next)
	}
}

func (r *rig) wait(duration time.Duration) {
	for end := r.clock.Elapsed + duration; r.clock.Elapsed < end; {
		r.clock = Time{r.clock.Elapsed + 50*time.Millisecond, r.clock.UnixMs + 50}
		r.Tick(r.clock)
		r.take()
	}
}

func (r *rig) command(line string) {
	referral := &pb.Referral{Caller: &pb.Caller{Connection: 1, Address: "10.0.0.2:50000"}, Point: &pb.StreamPoint{Keys: 1}}
	referral.Args = bytes.Fields([]byte(line))
	r.take(referral)
}

// last returns the latest message of a type that has been sent, and forgets all of that type.
func last[M proto.Message](r *rig) (found M) {
	r.sent = slices.DeleteFunc(r.sent, func(message proto.Message) bool {
		match, ok := message.(M)
		if ok {
			found = match
		}
		return ok
	})
	return found
}

func (r *rig) expectWrites(want string) {
	r.t.Helper()
	got := "taken"
	if r.order.PostponesWrites {
		got = "postponed"
	} else if r.order.WriteRefusal != "" {
		got = "refused"
	}
	if got != want {
		r.t.Fatalf("writes are %s, want %s", got, want)
	}
}

func data(epoch uint64, offset int64) position.Position {
	return position.Position{Lineage: lineage, Epoch: epoch, Branches: []position.Branch{{ID: firstBranch}}, Offset: offset, Written: offset}
}

func files(at position.Position) *pb.DataPosition {
	return &pb.DataPosition{
		ReplicationId: at.Head(), Offset: at.Offset, WrittenOffset: at.Written,
		Lineage: position.Stamp{Lineage: at.Lineage}.String(), History: position.Stored{Position: at}.History(),
	}
}

// restarted is a watched master that has come back with files at offset 100 of epoch 3.
func restarted(t *testing.T, change func(*pb.DataPosition) *pb.DataPosition) *rig {
	r := &rig{t: t, clock: Time{1, 1_800_000_000_000}}
	r.Core = New(r, r.clock, conf.Default(), &r.backlog, &pb.KnownPeers{
		Lineage: lineage, MasterName: "mymaster",
		Servers: []*pb.KnownPeer{{Address: replicaAddress}}, Sentinels: []*pb.KnownPeer{{Address: sentinelAddress}},
	})
	at := files(data(3, 100))
	if change != nil {
		at = change(at)
	}
	r.take(&pb.DataLoaded{Position: at, Keys: 1})
	return r
}

func replicaAt(at position.Position) position.Report {
	return position.Report{Position: at, Node: "b2", Replica: true, Watched: true}
}

func answer(address string, report position.Report) *pb.PeerAnswer {
	return &pb.PeerAnswer{Address: address, Answered: true, Position: report.String()}
}

func TestRestartedMasterLeadsOnceNoPeerHasMore(t *testing.T) {
	r := restarted(t, nil)
	r.expectWrites("postponed")
	r.command("psync ? -1")
	if refusal := last[*pb.ReferralAnswer](r).Error; !strings.HasPrefix(refusal, "NOMASTERLINK") {
		t.Errorf("PSYNC got %q", refusal)
	}
	r.take(answer(replicaAddress, replicaAt(data(3, 100))))
	r.expectWrites("postponed")
	r.take(&pb.PeerAnswer{Address: sentinelAddress})
	r.expectWrites("taken")
	if epoch := r.order.Mark.Epoch; epoch != 3 {
		t.Errorf("a restart gave it epoch %d", epoch)
	}
}

func TestRestartedMasterWaitsOnlySoLong(t *testing.T) {
	r := restarted(t, nil)
	r.wait(4900 * time.Millisecond)
	r.expectWrites("postponed")
	r.wait(500 * time.Millisecond)
	r.expectWrites("taken")

	r.command("replconf listening-port 6379 refuses " + replicaAt(data(3, 900)).String())
	r.expectWrites("refused")
	r.wait(claimLifetime + 2*time.Second)
	r.take(&pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_DOWN})
	r.wait(time.Second)
	r.expectWrites("taken")
}

func TestOutrankedMasterCopiesItsDataBackAndGainsNoAuthority(t *testing.T) {
	r := restarted(t, nil)
	source := replicaAt(data(3, 900))
	source.NeverPromoted = true
	r.take(answer(replicaAddress, source))
	r.expectWrites("refused")

	r.wait(reclaimPromptlyAfter + time.Second)
	attempt := last[*pb.LinkConnect](r)
	if !attempt.GetReclaims() || r.order.MasterHost != "" {
		t.Fatalf("attempt %v under order %v", attempt, r.order)
	}
	r.take(
		&pb.LinkEvent{Session: attempt.Session, Stage: pb.LinkStage_LINK_STAGE_FULL, ReplicationId: firstBranch, Offset: 900, MasterPosition: source.String()},
		&pb.LinkEvent{Session: attempt.Session, Stage: pb.LinkStage_LINK_STAGE_TRANSFER},
	)
	r.take(&pb.LoadStaged{Id: last[*pb.LoadRequest](r).Id, Position: files(source.Position), Keys: 1})
	r.expectWrites("taken")
	if c := position.Compare(source.Position, r.position()); c.Verdict != position.Same || last[*pb.RescueRequest](r) != nil {
		t.Errorf("it stands at %+v", r.position())
	}
}

func TestSupersededMasterWaitsForItsSuccessor(t *testing.T) {
	const successorAddress = "10.0.0.3:6379"
	r := restarted(t, nil)
	successor := position.Report{Position: data(4, 80), Node: "c3"}
	named := answer(sentinelAddress, successor)
	named.Master = successorAddress
	r.take(named, &pb.PeerAnswer{Address: successorAddress})
	r.wait(time.Minute)
	r.expectWrites("refused")

	r.take(answer(successorAddress, successor))
	attempt := last[*pb.LinkConnect](r)
	r.take(
		&pb.LinkEvent{Session: attempt.Session, Stage: pb.LinkStage_LINK_STAGE_FULL, ReplicationId: firstBranch, Offset: 80, MasterPosition: successor.String()},
		&pb.LinkEvent{Session: attempt.Session, Stage: pb.LinkStage_LINK_STAGE_TRANSFER},
	)
	r.take(&pb.LoadStaged{Id: last[*pb.LoadRequest](r).Id, Position: files(successor.Position), Keys: 1})
	rescue := last[*pb.RescueRequest](r)
	if r.order.MasterHost != "10.0.0.3" || rescue.GetFork() != 80 || last[*pb.LoadAccepted](r) != nil {
		t.Fatalf("rescue %v under order %v", rescue, r.order)
	}
	r.take(&pb.RescueEnded{Id: rescue.Id})
	if accepted := last[*pb.LoadAccepted](r); accepted.GetPosition().GetEpoch() != 4 || r.order.Link == nil {
		t.Errorf("accepted %v under order %v", accepted, r.order)
	}
}

func TestOperatorTakesAnEpochAboveAllThatWasHeard(t *testing.T) {
	r := restarted(t, nil)
	r.command("replconf epoch-above 7")
	r.expectWrites("refused")
	r.command("replicaof no one")
	r.expectWrites("taken")
	r.command("replicaof no one")
	if epoch := r.order.Mark.Epoch; epoch != 8 {
		t.Errorf("it has epoch %d", epoch)
	}
}

func TestRestoredDataWinsWithoutAsking(t *testing.T) {
	r := restarted(t, position.MarkRestored)
	r.expectWrites("taken")
	if !position.Outranks(r.position(), data(5000, 900)) || position.FromFiles(r.order.Mark).Restored {
		t.Errorf("it stands at %+v, and its files have %v", r.position(), r.order.Mark)
	}
}

func TestHandoverWaitsForAReplicaWithEveryWrite(t *testing.T) {
	r := restarted(t, nil)
	r.wait(6 * time.Second)
	r.command("psync " + firstBranch + " 101")
	r.Append(&pb.BacklogAppend{Data: make([]byte, 50), Generation: r.stream.generation, Written: 150})
	r.take(&pb.ShutdownNotice{Id: 1, Signalled: true, KeepsData: true}, &pb.ReplicaAck{Connection: 1, Offset: 120})
	r.wait(8 * time.Second)
	if r.shutdown.asked || !r.order.HoldsStream {
		t.Fatal("it must hold its writes, and not hand over to a replica that lacks some")
	}
	r.take(&pb.ReplicaAck{Connection: 1, Offset: 150})
	if !r.shutdown.asked || last[*pb.ShutdownCleared](r) == nil {
		t.Error("with no sentinel listening, it must ask and then go")
	}
}
