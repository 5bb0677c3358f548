// Package enginetest drives an engine in one goroutine, with no actors, sockets or waiting.
package enginetest

import (
	"bufio"
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const loopPath = "gateway/loop-0"

// Server is an engine with a stand-in for the gateway. Its first client is embedded.
type Server struct {
	*Client
	Engine *engine.Engine
	// Sent holds the messages for other actors.
	Sent []Envelope

	t       testing.TB
	clients []*Client
	due     bool

	fileRequests []*pb.FileRequest
	diskStalled  bool
}

// Envelope is a message and its destination.
type Envelope struct {
	Path    string
	Message proto.Message
}

// Feature is an Install function: a family's func(command.Table), or a func(*engine.Engine).
type Feature any

// New returns a server with default settings and the given features. Its effects are recorded.
func New(t testing.TB, features ...Feature) *Server {
	s := &Server{t: t}
	s.Engine = engine.New(host{s}, slog.New(slog.DiscardHandler), conf.Default())
	s.Engine.Effects.Stream.Enabled = true
	t.Cleanup(s.Engine.Close)
	for _, install := range features {
		switch install := install.(type) {
		case func(command.Table):
			install(s.Engine)
		case func(*engine.Engine):
			install(s.Engine)
		default:
			t.Fatalf("%T installs nothing", install)
		}
	}
	s.Client = s.Connect()
	return s
}

// Connect adds a client.
func (s *Server) Connect() *Client {
	c := &Client{server: s, ID: uint64(len(s.clients) + 1)}
	s.clients = append(s.clients, c)
	s.round(&pb.Round{Opened: []*pb.ConnectionOpened{{Connection: c.ID, RemoteAddress: "127.0.0.1:50000", LocalAddress: "127.0.0.1:6379", Local: true}}})
	return c
}

func (s *Server) round(round *pb.Round) {
	round.Loop, round.Output = loopPath, &pb.Output{}
	s.Engine.Receive(round)
	s.serveFiles()
}

// serveFiles stands in for the files actor.
func (s *Server) serveFiles() {
	for len(s.fileRequests) > 0 && !s.diskStalled {
		request := s.fileRequests[0]
		s.fileRequests = s.fileRequests[1:]
		s.Engine.Receive(files.Serve(request))
	}
}

// StallDisk keeps the files actor from answering until the returned function is called.
func (s *Server) StallDisk() (resume func()) {
	s.diskStalled = true
	return func() {
		s.diskStalled = false
		s.serveFiles()
	}
}

// Advance moves time on, fires the timers, and runs sliced work to its end.
func (s *Server) Advance(by time.Duration) {
	s.Engine.SkewClock(by)
	for s.due = true; s.due; {
		s.due = false
		s.Engine.RunDue()
		s.serveFiles()
	}
}

// Effects returns the effects since the last call, such as "SELECT 0; SET k v".
func (s *Server) Effects() string {
	var commands []string
	for _, command := range s.decode(s.Engine.Effects.Stream.Take(nil)) {
		commands = append(commands, strings.Trim(Show(command), "[]"))
	}
	return strings.Join(commands, "; ")
}

// ExpectEffects checks Effects.
func (s *Server) ExpectEffects(want string) {
	s.t.Helper()
	got := s.Effects()
	if got != want {
		s.t.Errorf("effects\n got: %s\nwant: %s", got, want)
	}
}

func (s *Server) decode(data []byte) []resp.Value {
	var values []resp.Value
	for r := bufio.NewReader(bytes.NewReader(data)); ; {
		_, err := r.Peek(1)
		if err != nil {
			return values
		}
		value, err := resp.ReadValue(r)
		if err != nil {
			s.t.Fatalf("malformed output %q: %v", data, err)
		}
		values = append(values, value)
	}
}

type host struct{ *Server }

func (h host) Wake(delay time.Duration) { h.due = delay <= 0 }
func (h host) Fatal(err error)          { h.t.Fatalf("fatal: %v", err) }

func (h host) Send(path string, message proto.Message) {
	request, ok := message.(*pb.FileRequest)
	if ok {
		h.fileRequests = append(h.fileRequests, request)
		return
	}
	round, ok := message.(*pb.Round)
	if ok {
		message = round.Output
	}
	output, ok := message.(*pb.Output)
	if !ok {
		h.Sent = append(h.Sent, Envelope{path, message})
		return
	}
	for _, reply := range output.Replies {
		c := h.clients[reply.Connection-1]
		c.inbox, c.LastReply = append(c.inbox, h.decode(reply.Data)...), reply
		c.Closed = c.Closed || reply.Close != pb.Close_CLOSE_UNSPECIFIED
	}
}

// Client is a connection to a Server. It gets replies whatever the gate says.
type Client struct {
	ID        uint64
	Closed    bool
	LastReply *pb.Reply
	server    *Server
	inbox     []resp.Value
}

// Send sends commands in one round.
func (c *Client) Send(commands ...[]string) {
	flat := &pb.Commands{}
	for _, command := range commands {
		flat.ArgCounts = append(flat.ArgCounts, uint32(len(command)))
		for _, arg := range command {
			flat.Args = append(flat.Args, []byte(arg))
		}
	}
	c.server.round(&pb.Round{Commands: flat, Batches: []*pb.Batch{{Connection: c.ID, CommandCount: uint32(len(commands))}}})
	// The gateway reuses its buffers, so whatever kept an argument must show.
	for _, arg := range flat.Args {
		copy(arg, bytes.Repeat([]byte{'?'}, len(arg)))
	}
}

// Call sends a command and returns the next reply, or a zero Value if there is none yet.
func (c *Client) Call(args ...string) resp.Value {
	c.Send(args)
	return c.Next()
}

// Next returns the next reply, or a zero Value.
func (c *Client) Next() (reply resp.Value) {
	if len(c.inbox) > 0 {
		reply, c.inbox = c.inbox[0], c.inbox[1:]
	}
	return reply
}

// Do sends a command split at spaces, in which "" is the empty string, and shows the next reply.
func (c *Client) Do(line string) string {
	args := strings.Fields(line)
	for i, arg := range args {
		if arg == `""` {
			args[i] = ""
		}
	}
	return Show(c.Call(args...))
}

// Expect runs a transcript. A line is "command => reply", or "=> reply" for a reply that should
// have arrived meanwhile, or a command that only has to succeed. A reply ending in "..." is a prefix.
func (c *Client) Expect(transcript string) {
	t := c.server.t
	t.Helper()
	for line := range strings.Lines(transcript) {
		command, want, checked := strings.Cut(strings.TrimSpace(line), "=>")
		var got string
		switch {
		case command != "":
			got = c.Do(command)
		case checked:
			got = Show(c.Next())
		default:
			continue
		}
		want = strings.TrimSpace(want)
		prefix, open := strings.CutSuffix(want, "...")
		if checked && got != want && (!open || !strings.HasPrefix(got, prefix)) || !checked && strings.HasPrefix(got, "(error)") {
			t.Errorf("%s\n got: %s\nwant: %s", command, got, want)
		}
	}
}

// Disconnect closes the connection from the client's side.
func (c *Client) Disconnect() { c.server.round(&pb.Round{Closed: []uint64{c.ID}}) }

// Show renders a reply on a line: OK, 3, text, "" (empty), nil, [a b], (error) ERR ..., or (none).
func Show(v resp.Value) string {
	switch v.Kind {
	case 0:
		return "(none)"
	case resp.Null:
		return "nil"
	case resp.Error, resp.BulkError:
		return "(error) " + v.Text
	case resp.Array, resp.Set, resp.Map, resp.Push:
		items := make([]string, len(v.Items))
		for i, item := range v.Items {
			items[i] = Show(item)
		}
		return "[" + strings.Join(items, " ") + "]"
	}
	if v.Text == "" {
		return `""`
	}
	return v.Text
}

// Serve ends the first load of a server that has every feature.
func Serve(e *engine.Engine) { e.Receive(&pb.DataAdopted{}) }
