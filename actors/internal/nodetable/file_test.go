package nodetable

import (
	"os"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func id(digit string) string { return strings.Repeat(digit, IDLength) }

func fixture(t testing.TB) string {
	text, err := os.ReadFile("testdata/nodes-v1.conf")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestVersion1StillOpens(t *testing.T) {
	want := &pb.ClusterState{
		Myself: id("a"), CurrentEpoch: 11, LastVoteEpoch: 10, Adopting: true,
		Migrating: map[uint32]string{5: id("b")}, Importing: map[uint32]string{100: id("b")},
		Nodes: []*pb.ClusterNode{
			{Id: id("a"), Version: 20, Ip: "10.0.0.1", Port: 6379, TlsPort: 6380, BusPort: 16379, Hostname: "db1.example", Name: "first",
				ShardId: id("1"), ConfigEpoch: 7, Slots: []uint32{0, 99, 101, 101}},
			{Id: id("b"), Version: 31, Ip: "fd00::2", Port: 7000, BusPort: 17001, ShardId: id("2"), ConfigEpoch: 9, Slots: []uint32{100, 100, 102, 16383}},
			{Id: id("c"), Version: 40, Ip: "10.0.0.3", Port: 6379, BusPort: 16379, ShardId: id("1"), MasterId: id("a"), ConfigEpoch: 3, NoFailover: true},
		},
	}
	if got, err := Decode([]byte(fixture(t))); err != nil || !proto.Equal(got, want) {
		t.Fatalf("got %v, %v", got, err)
	}
	if got := string(Encode(want)); got != fixture(t) {
		t.Errorf("the format has changed:\n%s", got)
	}
}

func TestVotersStillOpen(t *testing.T) {
	text, err := os.ReadFile("testdata/nodes-v1-quorum.conf")
	if err != nil {
		t.Fatal(err)
	}
	state, err := Decode(text)
	leader := &pb.ShardVoter{Id: "1111111111111111", Group: "9999999999999999", Recoveries: 2, Formed: true, Epoch: 5}
	if err != nil || state.RetiredVoter != "0123456789abcdef" || !proto.Equal(state.Nodes[0].Voter, leader) ||
		!proto.Equal(state.Nodes[1].Voter, &pb.ShardVoter{Id: "2222222222222222"}) {
		t.Fatalf("got %v, %v", state, err)
	}
	if got := string(Encode(state)); got != string(text) {
		t.Errorf("the format has changed:\n%s", got)
	}
	for _, damage := range [][2]string{{".2.true", ".true"}, {".2.true", ".2.yes"}, {".9999999999999999.", ".99."}} {
		if _, err := Decode([]byte(strings.Replace(string(text), damage[0], damage[1], 1))); err == nil {
			t.Errorf("%q was accepted", damage[1])
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{"understudyFormat 1", "understudyFormat 2", "has format 2"},
		{"myself,master", "master", "no node is marked as myself"},
		{"102-16383", "102-16384", `line 2: "102-16384" is no slot`},
		{"0-99 101", "101 0-99", "line 1: an id, a port or a range"},
		{":7000@", ":70000@", "line 2: an id, a port or a range"},
		{"\n" + id("c"), "\n" + id("b"), "line 3: the node is listed twice"},
		{"[5->-b", "[5->-d", "has no line"},
		{" 0 0 9 ", " 0 0 x ", "is no epoch"},
		{"lastVoteEpoch 10", "lastVoteEpoch", "has no value"},
	} {
		if _, err := Decode([]byte(strings.Replace(fixture(t), test.old, test.new, 1))); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("with %q: got %v, want %q", test.new, err, test.want)
		}
	}
	cutShort, _, _ := strings.Cut(fixture(t), "vars")
	if _, err := Decode([]byte(cutShort)); err == nil {
		t.Error("a file without its last vote was accepted")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(fixture(f)))
	f.Add([]byte(id("a") + " :0@0 myself,master - 0 0 0 connected\nvars currentEpoch 0 lastVoteEpoch 0\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		state, err := Decode(text)
		if err != nil {
			return
		}
		written := Encode(state)
		if again, err := Decode(written); err != nil || string(Encode(again)) != string(written) {
			t.Fatalf("what was written does not read back (%v):\n%s", err, written)
		}
	})
}
