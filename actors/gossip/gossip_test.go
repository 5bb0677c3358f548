package gossip

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type testNode struct {
	system *tree.System
	config *pb.GossipConfigure
	inbox  chan proto.Message
}

func freePort(t *testing.T) int64 {
	for {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		socket, err := net.ListenPacket("udp", listener.Addr().String())
		listener.Close()
		if err == nil {
			socket.Close()
			return int64(listener.Addr().(*net.TCPAddr).Port)
		}
	}
}

func startNode(t *testing.T, name, secret string, seeds ...*testNode) *testNode {
	n := &testNode{inbox: make(chan proto.Message, 1024)}
	n.system = tree.New(slog.New(slog.DiscardHandler), func(err error) { t.Error(err) })
	owner := actor.ReceiveFunc(func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *pb.GossipMember:
			n.inbox <- message
		case *pb.GossipReceived:
			n.inbox <- message
		}
	})
	if _, err := n.system.Spawn(tree.Spec{Name: "owner", New: func() actor.Actor { return owner }}); err != nil {
		t.Fatal(err)
	}
	if err := Spawn(n.system); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.system.Stop(tree.Gossip) })
	network := &pb.NetworkSettings{Bind: []string{"127.0.0.1"}}
	for _, seed := range seeds {
		network.GossipJoin = append(network.GossipJoin, seed.address())
	}
	n.config = &pb.GossipConfigure{
		Owner: "owner", Label: "test", Node: name, Port: freePort(t), Secret: secret, Meta: []byte(name),
		Settings: &pb.Settings{Network: network},
	}
	n.system.SendTo(tree.Gossip, n.config)
	return n
}

func (n *testNode) address() string { return "127.0.0.1:" + strconv.FormatInt(n.config.Port, 10) }

func (n *testNode) await(t *testing.T, what string, wanted func(proto.Message) bool) {
	t.Helper()
	for deadline := time.After(time.Minute); ; {
		select {
		case message := <-n.inbox:
			if wanted(message) {
				return
			}
		case <-deadline:
			t.Fatalf("%s never saw %s", n.config.Node, what)
		}
	}
}

func (n *testNode) awaitMember(t *testing.T, node, meta string) {
	t.Helper()
	n.await(t, "member "+node, func(message proto.Message) bool {
		member, ok := message.(*pb.GossipMember)
		return ok && member.Alive && member.Node == node && string(member.Meta) == meta
	})
}

func TestMembersMeetThroughAThirdAndExchangePayloads(t *testing.T) {
	a := startNode(t, "a", "secret")
	b := startNode(t, "b", "secret", a)
	b.awaitMember(t, "a", "a")
	c := startNode(t, "c", "secret", a)
	c.awaitMember(t, "b", "b")
	for _, send := range []*pb.GossipSend{
		{Node: "b", Payload: []byte("by stream")},
		{Node: "b", Payload: []byte("by datagram"), Datagram: true},
		{Payload: bytes.Repeat([]byte("too long for a datagram"), 1000), Datagram: true},
	} {
		c.system.SendTo(tree.Gossip, send)
		b.await(t, "a payload", func(message proto.Message) bool {
			return proto.Equal(message, &pb.GossipReceived{Node: "c", Payload: send.Payload})
		})
	}
	changed := proto.CloneOf(b.config)
	changed.Meta = []byte("new")
	b.system.SendTo(tree.Gossip, changed)
	c.awaitMember(t, "b", "new")
}

func TestGossipRejoinsAfterAFailure(t *testing.T) {
	a := startNode(t, "a", "")
	b := startNode(t, "b", "", a)
	b.awaitMember(t, "a", "a")
	b.system.SendTo(tree.Gossip, &pb.InjectPanic{})
	b.awaitMember(t, "a", "a")
}

func TestJoiningNeedsTheSecret(t *testing.T) {
	a := startNode(t, "a", "secret")
	startNode(t, "b", "secret", a).awaitMember(t, "a", "a")
	for secret, admitted := range map[string]bool{"": false, "guess": false, "secret": true} {
		config := proto.CloneOf(a.config)
		config.Node, config.Port, config.Secret = fmt.Sprintf("with %q", secret), freePort(t), secret
		joiner, err := startSession(tree.New(slog.New(slog.DiscardHandler), nil), config, nil)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := joiner.list.Join([]string{a.address()}); (err == nil) != admitted {
			t.Errorf("joining %s: %v", config.Node, err)
		}
		joiner.stop()
	}
}

func TestEncryptionVersionZeroIsRefused(t *testing.T) {
	for version, accepted := range []bool{false, true} {
		if got := acceptablePacket([]byte{labelByte, 1, 'x', byte(version), 9}, true); got != accepted {
			t.Errorf("a packet of version %d: accepted is %v", version, got)
		}
		ours, theirs := net.Pipe()
		go func() {
			_, _ = theirs.Write([]byte{'x', 10, 0, 0})
			_, _ = theirs.Write([]byte{0, 2, byte(version), 9})
			theirs.Close()
		}()
		_, err := io.ReadAll(&stream{Conn: ours, encrypted: true, release: func() {}, unread: []byte{labelByte, 1}, start: 3})
		if errors.Is(err, errOldEncryption) == accepted {
			t.Errorf("a stream of version %d: %v", version, err)
		}
	}
}

func TestProtectedModeTurnsAwayOtherHosts(t *testing.T) {
	carrier := &transport{loopbackOnly: true}
	if carrier.admits(net.ParseIP("192.0.2.1")) || !carrier.admits(net.IPv6loopback) {
		t.Error("only loopback should be admitted")
	}
	if newTunnels(nil, carrier).deliver(&pb.TunnelData{Connection: 1, Data: []byte{labelByte}}) {
		t.Error("a tunnel from another host was accepted")
	}
}

func FuzzFrames(f *testing.F) {
	f.Add(appendFrame(nil, []byte{labelByte, 1, 'x', 1}))
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := readFrame(bytes.NewReader(data))
		if err == nil && !bytes.HasPrefix(data, appendFrame(nil, frame)) {
			t.Fatalf("%q was read as %q", data, frame)
		}
		acceptablePacket(frame, true)
	})
}
