package saving_test

import (
	"bufio"
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	"github.com/understudy-db/understudy/actors/snapshot"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	patience = time.Minute
	dataDir  = "/nonexistent/data"
	peer     = "peer"
)

// rig is the real keyspace, AOF and snapshot actors on a file system in memory, with stand-ins for
// the node, for replication and for a gateway that obeys the gate.
type rig struct {
	t      *testing.T
	system *tree.System
	e      *engine.Engine
	timer  *tree.Timer
	work   chan func()
	// heard gets the messages for the node and for the actor named peer.
	heard chan proto.Message
	// found and started are what the replication actor has heard of the data, and disk of its health.
	found, started *pb.DataPosition
	disk           atomic.Pointer[pb.DiskState]
	stop           func()
	*client

	mu            sync.Mutex
	clients       []*client
	writes, reads uint64
}

type client struct {
	rig     *rig
	id      uint64
	held    []*pb.Reply
	replies chan resp.Value
}

func settingsWith(change func(*pb.PersistenceSettings)) *pb.Settings {
	settings := conf.Default()
	settings.Process.Dir, settings.Keyspace.Hz, settings.Security.EnableDebugCommand = dataDir, 200, "yes"
	settings.Keyspace.Databases, settings.Persistence.Save = 2, nil
	change(settings.Persistence)
	return settings
}

func logging(fsync string) *pb.Settings {
	return settingsWith(func(s *pb.PersistenceSettings) { s.Appendonly, s.Appendfsync = true, fsync })
}

func notLogging() *pb.Settings { return settingsWith(func(*pb.PersistenceSettings) {}) }

func start(t *testing.T, files disk.FS, settings *pb.Settings) *rig {
	t.Helper()
	r, err := tryStart(t, files, settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.stop)
	return r
}

// tryStart leaves it to the caller to stop a rig that has started.
func tryStart(t *testing.T, files disk.FS, settings *pb.Settings) (*rig, error) {
	r := &rig{t: t, work: make(chan func(), 1), heard: make(chan proto.Message, 1024)}
	r.system = tree.New(slog.New(slog.DiscardHandler), r.Fatal)
	r.timer = r.system.NewTimer(r.system.PID(tree.Keyspace))
	r.e = engine.New(r, r.system.Log(), proto.CloneOf(settings))
	_, installErr := server.Install(r.e, r.system, nil)
	engine.Handle(r.e, func(*pb.Drained) { (<-r.work)() })
	spawn := func(path string, receive actor.ReceiveFunc) error {
		_, err := r.system.Spawn(tree.Spec{Name: path, Vital: true, New: func() actor.Actor { return receive }})
		return err
	}
	err := errors.Join(installErr, aof.SpawnOn(r.system, files), snapshot.SpawnOn(r.system, files),
		spawn(tree.Node, r.hear), spawn(tree.Replication, r.replicate), spawn(peer, r.hear), spawn(tree.Keyspace, r.runKeyspace))
	if err != nil {
		t.Fatal(err)
	}
	r.stop = sync.OnceFunc(func() {
		for _, path := range []string{tree.Keyspace, tree.Snapshot, tree.AOF} {
			if err := r.system.Stop(path); err != nil {
				t.Error(err)
			}
		}
	})
	r.system.SendTo(tree.Keyspace, &pb.Start{})
	if exit, failed := r.next().(*pb.Exit); failed {
		r.stop()
		return nil, errors.New(exit.Error)
	}
	r.client = r.connect()
	return r, nil
}

func (r *rig) hear(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Ready, *pb.Exit, *pb.ShutdownRefused, *pb.SnapshotBytes, *pb.LoadOpened, *pb.LoadStaged:
		r.heard <- message.(proto.Message)
	case *pb.SnapshotFinished:
		if message.Path != "" {
			r.heard <- message
		}
	}
}

func (r *rig) replicate(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.DataFound:
		r.found = message.Position
	case *pb.DataLoaded:
		r.started = message.Position
		r.system.SendTo(tree.Keyspace, &pb.DataAdopted{})
	case *pb.ShutdownNotice:
		r.system.SendTo(message.Requester, &pb.ShutdownCleared{Id: message.Id})
	case *pb.DiskState:
		r.disk.Store(message)
	}
}

func (r *rig) next() proto.Message { return within(r.t, r.heard) }

func within[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func (r *rig) runKeyspace(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		r.e.RunDue()
	case *actor.Stopped:
		r.timer.Stop()
		r.e.Close()
	case *pb.Tick:
		if r.timer.Fired(message) {
			r.e.RunDue()
		}
	case proto.Message:
		r.e.Receive(message)
	}
}

// inKeyspace runs work between commands.
func (r *rig) inKeyspace(work func()) {
	done := make(chan struct{})
	r.work <- func() { work(); close(done) }
	r.system.SendTo(tree.Keyspace, &pb.Drained{})
	within(r.t, done)
}

func (r *rig) Wake(delay time.Duration) { r.timer.Reset(delay) }
func (r *rig) Fatal(err error)          { r.t.Errorf("fatal: %v", err) }

func (r *rig) Send(path string, message proto.Message) {
	if round, ok := message.(*pb.Round); ok {
		message = round.Output
	}
	output, ok := message.(*pb.Output)
	if !ok {
		r.system.SendTo(path, message)
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.writes, r.reads = max(r.writes, output.CommittedForWrites), max(r.reads, output.CommittedForReads)
	for _, reply := range output.Replies {
		c := r.clients[reply.Connection-1]
		c.held = append(c.held, reply)
	}
	for _, c := range r.clients {
		for ; len(c.held) > 0; c.held = c.held[1:] {
			reply := c.held[0]
			if reply.Gate == pb.Gate_GATE_WRITES && reply.DependsOn > r.writes || reply.Gate == pb.Gate_GATE_READS && reply.DependsOn > r.reads {
				break
			}
			for data := bufio.NewReaderSize(bytes.NewReader(reply.Data), 256); ; {
				value, err := resp.ReadValue(data)
				if err != nil {
					break
				}
				c.replies <- value
			}
		}
	}
}

func (r *rig) connect() *client {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &client{rig: r, id: uint64(len(r.clients) + 1), replies: make(chan resp.Value, 64)}
	r.clients = append(r.clients, c)
	r.system.SendTo(tree.Keyspace, &pb.Round{Loop: "loop", Output: &pb.Output{}, Opened: []*pb.ConnectionOpened{{Connection: c.id, Local: true}}})
	return c
}

// send puts its commands into one round.
func (c *client) send(lines ...string) {
	commands := &pb.Commands{}
	for _, line := range lines {
		args := bytes.Fields([]byte(line))
		commands.Args, commands.ArgCounts = append(commands.Args, args...), append(commands.ArgCounts, uint32(len(args)))
	}
	c.rig.system.SendTo(tree.Keyspace, &pb.Round{
		Loop: "loop", Output: &pb.Output{}, Commands: commands,
		Batches: []*pb.Batch{{Connection: c.id, CommandCount: uint32(len(lines))}},
	})
}

func (c *client) reply() string {
	c.rig.t.Helper()
	return enginetest.Show(within(c.rig.t, c.replies))
}

func (c *client) do(line string) string {
	c.rig.t.Helper()
	c.send(line)
	return c.reply()
}

// expect checks the start of a reply.
func (c *client) expect(line, want string) {
	c.rig.t.Helper()
	if got := c.do(line); !strings.HasPrefix(got, want) {
		c.rig.t.Fatalf("%.60s\n got: %.200s\nwant: %s", line, got, want)
	}
}

func (c *client) info(field string) string {
	_, rest, _ := strings.Cut(c.do("INFO persistence"), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("never happened: %s", what)
		}
	}
}

func (r *rig) awaitInfo(field, value string) {
	r.t.Helper()
	watcher := r.connect()
	r.eventually(field+" = "+value, func() bool { return watcher.info(field) == value })
}

func (r *rig) awaitRewrite() {
	r.awaitInfo("aof_rewrite_scheduled", "0")
	r.awaitInfo("aof_rewrite_in_progress", "0")
}

func filesWith(t *testing.T, contents map[string][]byte) *disk.Memory {
	files := disk.NewMemory(dataDir)
	for name, content := range contents {
		if err := disk.WriteAtomically(files, dataDir+"/"+name, content); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

func readFile(t *testing.T, files disk.FS, name string) []byte {
	t.Helper()
	content, err := disk.ReadFile(files, dataDir+"/"+name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// rdbAfter returns the RDB of a server that has run some commands.
func rdbAfter(t *testing.T, commands ...string) []byte {
	files := filesWith(t, nil)
	r := start(t, files, notLogging())
	defer r.stop()
	for _, command := range commands {
		r.do(command)
	}
	r.expect("SAVE", "OK")
	return readFile(t, files, "dump.rdb")
}

// receive feeds an RDB in as a master would, and returns the outcome.
func (r *rig) receive(mode pb.LoadMode, content []byte) error {
	r.system.SendTo(tree.Snapshot, &pb.LoadRequest{Requester: peer, Id: 1, Mode: mode})
	id, half := r.next().(*pb.LoadOpened).LoadId, len(content)/2
	r.system.SendTo(tree.Snapshot, &pb.LoadBytes{Id: id, Data: content[:half], ReplyTo: peer})
	r.system.SendTo(tree.Snapshot, &pb.LoadBytes{Id: id, Data: content[half:], ReplyTo: peer, Last: true})
	staged := r.next().(*pb.LoadStaged)
	if staged.Error != "" {
		return errors.New(staged.Error)
	}
	r.system.SendTo(tree.Keyspace, &pb.LoadAccepted{LoadId: id, Position: staged.Position})
	return nil
}
