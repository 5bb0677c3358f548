package gateway

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const patience = 30 * time.Second

// backend stands for the keyspace, with a few commands that exercise the contract.
type backend struct {
	system       *tree.System
	needPassword bool
	hung, resume chan struct{}
	loops        map[string]*actor.PID
	spares       [][]byte

	mu     sync.Mutex
	open   map[uint64]*peer
	counts pb.GatewayCounts
}

type peer struct {
	opened        *pb.ConnectionOpened
	loop          string
	input, output int64
	logins        int
}

func (b *backend) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Start:
		b.hang()
	case *pb.Round:
		b.mu.Lock()
		defer b.mu.Unlock()
		b.handle(message)
		if b.loops[message.Loop] == nil {
			b.loops[message.Loop] = b.system.PID(message.Loop)
		}
		b.system.Send(b.loops[message.Loop], message)
	}
}

func (b *backend) hang() {
	b.hung <- struct{}{}
	<-b.resume
}

func nextReply(round *pb.Round, connection uint64) *pb.Reply {
	reply := reuse.Next(&round.Output.Replies)
	reply.Connection, reply.Data, reply.Gate, reply.Close, reply.Profile, reply.Outstanding = connection, nil, 0, 0, nil, false
	return reply
}

func (b *backend) handle(round *pb.Round) {
	b.spares = append(b.spares, round.SpareBuffers...)
	b.counts.BytesRead += round.Counts.BytesRead
	b.counts.BytesWritten += round.Counts.BytesWritten
	b.counts.RejectedConnections += round.Counts.RejectedConnections
	b.counts.InputLimitDisconnections += round.Counts.InputLimitDisconnections
	b.counts.OutputLimitDisconnections += round.Counts.OutputLimitDisconnections
	for _, opened := range round.Opened {
		b.open[opened.Connection] = &peer{opened: proto.CloneOf(opened), loop: round.Loop}
		nextReply(round, opened.Connection).Profile = &pb.ConnectionProfile{Authenticated: !b.needPassword}
	}
	for _, usage := range round.Usage {
		b.open[usage.Connection].input, b.open[usage.Connection].output = usage.InputBytes, usage.OutputBytes
	}
	args, counts := round.Commands.Args, round.Commands.ArgCounts
	for _, batch := range round.Batches {
		reply := nextReply(round, batch.Connection)
		var out resp.Writer
		last := len(b.spares) - 1
		if last >= 0 {
			out.Buf, b.spares = b.spares[last], b.spares[:last]
		}
		for range batch.CommandCount {
			b.run(args[:counts[0]], &out, reply)
			args, counts = args[counts[0]:], counts[1:]
		}
		if batch.ProtocolError != "" && !reply.Outstanding {
			out.Error("ERR " + batch.ProtocolError)
			reply.Close = pb.Close_CLOSE_AFTER_REPLY
		}
		reply.Data = out.Buf
	}
	for _, id := range round.Closed {
		if b.open[id] == nil {
			panic("closed twice, or never opened")
		}
		delete(b.open, id)
	}
}

func (b *backend) run(args [][]byte, out *resp.Writer, reply *pb.Reply) {
	switch string(args[0]) {
	case "ECHO":
		out.Bulk(args[len(args)-1])
	case "ID":
		out.Int(int64(reply.Connection))
	case "FILL":
		size, _ := resp.ParseInt(args[1])
		out.Bulk(make([]byte, size))
	case "AUTH":
		b.open[reply.Connection].logins++
		reply.Profile = &pb.ConnectionProfile{Authenticated: true, User: string(args[1])}
		out.OK()
	case "BLOCK":
		reply.Outstanding = true
	case "HANG":
		b.mu.Unlock()
		b.hang()
		b.mu.Lock()
		out.OK()
	default:
		out.Status("BACKEND")
	}
}

type fixture struct {
	*testing.T
	system   *tree.System
	settings *pb.Settings
	backend  *backend
	// What was sent to the path "test".
	heard chan proto.Message
}

type option func(*fixture)

func eachTransport(t *testing.T, configure option, test func(f *fixture)) {
	for transport := range transports {
		t.Run(transport, func(t *testing.T) {
			err := tryTransport(transport)
			if err != nil {
				t.Skipf("this machine has no %s: %v", transport, err)
			}
			t.Parallel()
			test(start(t, transport, configure))
		})
	}
}

func start(t *testing.T, transport string, configure option) *fixture {
	f := &fixture{T: t, heard: make(chan proto.Message, 64)}
	f.system = tree.New(slog.New(slog.DiscardHandler), func(err error) { t.Error(err) })
	f.backend = &backend{
		system: f.system, open: map[uint64]*peer{}, loops: map[string]*actor.PID{},
		hung: make(chan struct{}, 1), resume: make(chan struct{}),
	}
	f.settings = &pb.Settings{
		Process: &pb.ProcessSettings{}, Tls: &pb.TLSSettings{}, Security: &pb.SecuritySettings{ProtectedMode: true},
		Network: &pb.NetworkSettings{
			Bind: []string{"127.0.0.1"}, TcpBacklog: 511, TcpKeepalive: 300, Maxclients: 900, GatewayLoops: 1, GatewayTransport: transport,
			ProtoMaxBulkLen: 512 << 20, ClientQueryBufferLimit: 1 << 30,
		},
	}
	if configure != nil {
		configure(f)
	}
	_, err := f.system.Spawn(tree.Spec{Name: tree.Sentinel, Vital: true, New: func() actor.Actor { return f.backend }})
	f.must(err)
	f.listenAt("test")
	// Another process may take a port between its being found and bound.
	for err = syscall.EADDRINUSE; errors.Is(err, syscall.EADDRINUSE); {
		f.settings.Network.Port = f.freePort()
		if f.settings.Tls.CertFile != "" {
			f.settings.Tls.Port = f.freePort()
		}
		err = Spawn(f.system, f.settings, tree.Sentinel)
	}
	f.must(err)
	t.Cleanup(func() {
		close(f.backend.resume)
		f.must(f.system.Stop(tree.Gateway))
	})
	return f
}

func (f *fixture) listenAt(path string) {
	_, err := f.system.Spawn(tree.Spec{Name: path, New: func() actor.Actor {
		return actor.ReceiveFunc(func(ctx actor.Context) {
			message, ok := ctx.Message().(proto.Message)
			if ok {
				f.heard <- message
			}
		})
	}})
	f.must(err)
}

func hear[M proto.Message](f *fixture) M {
	f.Helper()
	select {
	case message := <-f.heard:
		return message.(M)
	case <-time.After(patience):
		f.Fatal("no message came")
		panic("unreachable")
	}
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) freePort() int64 {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	defer listener.Close()
	return int64(listener.Addr().(*net.TCPAddr).Port)
}

func address(port int64) string { return "127.0.0.1:" + strconv.FormatInt(port, 10) }

func (f *fixture) eventually(what string, holds func(b *backend) bool) {
	f.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(2 * time.Millisecond) {
		f.backend.mu.Lock()
		held := holds(f.backend)
		f.backend.mu.Unlock()
		if held {
			return
		}
		if time.Now().After(deadline) {
			f.Fatalf("never happened: %s", what)
		}
	}
}

// output sends replies to the first loop, as any actor may.
func (f *fixture) output(replies ...*pb.Reply) {
	f.system.SendTo("gateway/loop-0", &pb.Output{Replies: replies})
}

type client struct {
	*resp.Client
	f *fixture
}

func (f *fixture) connect() client { return f.wrap(net.Dial("tcp", address(f.settings.Network.Port))) }

func (f *fixture) wrap(conn net.Conn, err error) client {
	f.Helper()
	f.must(err)
	f.Cleanup(func() { conn.Close() })
	return client{resp.NewClient(conn, patience), f}
}

func (c client) write(text string) {
	c.f.Helper()
	_, err := io.WriteString(c.Conn, text)
	c.f.must(err)
}

func (c client) next() resp.Value {
	c.f.Helper()
	reply, err := c.Receive()
	c.f.must(err)
	return reply
}

func (c client) expect(texts ...string) {
	c.f.Helper()
	for _, text := range texts {
		got := c.next().Text
		if got != text {
			c.f.Fatalf("got %.80q (%d bytes), want %.80q (%d bytes)", got, len(got), text, len(text))
		}
	}
}

func (c client) id() uint64 {
	c.f.Helper()
	c.write("ID\r\n")
	return uint64(c.next().Int)
}

func (c client) expectEnd() {
	c.f.Helper()
	reply, err := c.Receive()
	if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
		c.f.Fatalf("got %.80q and %v, want the end of the connection", reply.Text, err)
	}
}

func command(args ...string) string { return string(resp.AppendCommand(nil, args...)) }
