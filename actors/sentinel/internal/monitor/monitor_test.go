package monitor

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const masterInfo = "# Replication\r\nrole:master\r\nslave0:ip=::1,port=7,state=online\r\nslave1:ip=127.0.0.1,port=0\r\n" +
	"slave_read_only:1\r\nmaster_repl_offset:42\r\nlineage_id:unknown\r\ndb0:keys=1,expires=0\r\n"

var peerID = strings.Repeat("b", 40)

func newCore() *Core {
	watch := &pb.SentinelWatch{
		Name: "main", SentinelId: strings.Repeat("a", 40), Port: 26379, Periods: terms.DefaultPeriods(), Members: []string{peerID},
		Globals: &pb.SentinelGlobals{}, Options: &pb.SentinelOptions{Quorum: 2, DownAfterMs: 1000, FailoverTimeoutMs: 5000},
	}
	c := New(1_000_000, watch, &pb.SentinelTopology{
		Master: terms.Address("127.0.0.1", 6379), Peers: []*pb.SentinelKnown{{Id: peerID, Address: terms.Address("127.0.0.2", 26379)}},
	})
	c.Step(c.now, nil)
	return c
}

func TestParseInfo(t *testing.T) {
	want := &pb.SentinelServerInfo{
		Text: masterInfo, Offset: 42, Priority: 100, Announced: true, Replicas: []*pb.SentinelAddress{terms.Address("::1", 7)},
	}
	want.Position = position.Report{Position: position.Position{Offset: 42, Written: 42}}.String()
	if got := parseInfo(masterInfo); !proto.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if parseInfo("redis_mode:sentinel\r\n") != nil {
		t.Error("INFO without a role was accepted")
	}
}

func TestASentinelThatIsAlwaysLateStillReachesAVerdict(t *testing.T) {
	c := newCore()
	for steps := 0; !c.master.isDown(); steps++ {
		if steps > 2*maxReprieves {
			t.Fatal("no SDOWN")
		}
		c.Step(c.Deadline()+2*stallMs, nil)
	}
}

func TestAReplayedReportCountsForNothing(t *testing.T) {
	c := newCore()
	for !c.master.isDown() {
		c.Step(c.Deadline(), nil)
	}
	report := func(askedAt int64) {
		c.Step(c.now, &pb.SentinelMessage{From: peerID, Body: &pb.SentinelMessage_Report{Report: &pb.SentinelReport{AskedAt: askedAt, Down: true}}})
	}
	if report(c.master.downSince - 1); c.odownSince != 0 {
		t.Fatal("an answer from before this failure made it objective")
	}
	if report(c.master.downSince); c.odownSince == 0 {
		t.Fatal("a fresh answer did not")
	}
}

func FuzzInfo(f *testing.F) {
	f.Add(masterInfo)
	f.Add("role:slave\nmaster_host:\nmaster_port:-1\nmaster_link_down_since_seconds:99999999999999999")
	f.Fuzz(func(t *testing.T, text string) {
		c := newCore()
		c.addReplica(terms.Address("127.0.0.3", 6379))
		for _, member := range []*instance{c.replicas[0], c.master} {
			c.infoAnswered(member, call{purpose: forInfo}, &pb.SentinelLinkEvent{Kind: pb.SentinelLinkEvent_KIND_REPLY, Text: text})
		}
		if c.Step(c.now, nil); len(c.replicas) > maxInstances {
			t.Fatal("too many replicas")
		}
	})
}

func FuzzPeerMessage(f *testing.F) {
	for _, message := range []*pb.SentinelMessage{
		{Body: &pb.SentinelMessage_Ask{Ask: &pb.SentinelAsk{Epoch: 1, Candidate: peerID}}},
		{Body: &pb.SentinelMessage_Hello{Hello: &pb.SentinelHello{Id: peerID, Address: terms.Address("::1", 1), Master: terms.Address("::2", 2), ConfigEpoch: 1}}},
		{Body: &pb.SentinelMessage_Report{Report: &pb.SentinelReport{AskedEpoch: 1, Vote: &pb.SentinelVote{Epoch: 3}}}},
	} {
		data, _ := proto.Marshal(message)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, message := newCore(), &pb.SentinelMessage{}
		if proto.Unmarshal(data, message) != nil {
			return
		}
		message.From = peerID
		if c.Step(c.now, message); !terms.ValidEpoch(c.currentEpoch) || !terms.IsHost(c.master.address.Host) {
			t.Fatalf("it took %v", message)
		}
	})
}
