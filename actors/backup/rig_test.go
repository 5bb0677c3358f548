package backup_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/actors/snapshot"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	patience = time.Minute
	dataDir  = "/nonexistent/data"
	loop     = "loop"
)

// rig is a server's own actors on a file system in memory, with one client in place of the gateway.
type rig struct {
	t       *testing.T
	system  *tree.System
	started chan error
	replies chan resp.Value
	stop    func()

	// These belong to the client's actor.
	held      []*pb.Reply
	committed uint64
}

func notLogging() *pb.Settings {
	settings := conf.Default()
	settings.Process.Dir, settings.Keyspace.Hz = dataDir, 200
	settings.Keyspace.Databases, settings.Persistence.Save = 2, nil
	settings.Persistence.AutoAofRewritePercentage = 0
	return settings
}

func logging(fsync string) *pb.Settings {
	settings := notLogging()
	settings.Persistence.Appendonly, settings.Persistence.Appendfsync = true, fsync
	return settings
}

func start(t *testing.T, files disk.FS, settings *pb.Settings) *rig {
	t.Helper()
	r, err := tryStart(t, files, settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.stop)
	return r
}

func tryStart(t *testing.T, files disk.FS, settings *pb.Settings) (*rig, error) {
	r := &rig{t: t, started: make(chan error, 1), replies: make(chan resp.Value, 1)}
	r.system = tree.New(slog.New(slog.DiscardHandler), func(err error) { t.Errorf("fatal: %v", err) })
	r.system.RunOn(files, network.OS)
	spawn := func(path string) error {
		_, err := r.system.Spawn(tree.Spec{Name: path, Vital: true, New: func() actor.Actor { return r }})
		return err
	}
	err := errors.Join(spawn(tree.Node), spawn(loop),
		aof.SpawnOn(r.system, files), snapshot.SpawnOn(r.system, files), backup.Spawn(r.system), keyspace.Spawn(r.system, settings))
	if err != nil {
		t.Fatal(err)
	}
	r.stop = sync.OnceFunc(func() {
		for _, path := range []string{tree.Keyspace, tree.Snapshot, tree.Backup, tree.AOF} {
			err := r.system.Stop(path)
			if err != nil {
				t.Error(err)
			}
		}
	})
	r.system.SendTo(tree.Keyspace, &pb.Start{})
	err = within(t, r.started)
	if err != nil {
		r.stop()
		return nil, err
	}
	r.system.SendTo(tree.Keyspace, &pb.Round{Loop: loop, Output: &pb.Output{}, Opened: []*pb.ConnectionOpened{{Connection: 1, Local: true}}})
	return r, nil
}

func (r *rig) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.Ready:
		r.started <- nil
	case *pb.Exit:
		r.started <- errors.New(message.Error)
	case *pb.Round:
		r.deliver(message.Output)
	case *pb.Output:
		r.deliver(message)
	}
}

func (r *rig) deliver(output *pb.Output) {
	r.committed = max(r.committed, output.CommittedForWrites)
	r.held = append(r.held, output.Replies...)
	for len(r.held) > 0 && (r.held[0].Gate != pb.Gate_GATE_WRITES || r.held[0].DependsOn <= r.committed) {
		value, err := resp.ReadValue(bufio.NewReader(bytes.NewReader(r.held[0].Data)))
		if err == nil {
			r.replies <- value
		}
		r.held = r.held[1:]
	}
}

func within[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func (r *rig) ask(line string) resp.Value {
	args := bytes.Fields([]byte(line))
	r.system.SendTo(tree.Keyspace, &pb.Round{
		Loop: loop, Output: &pb.Output{}, Commands: &pb.Commands{Args: args, ArgCounts: []uint32{uint32(len(args))}},
		Batches: []*pb.Batch{{Connection: 1, CommandCount: 1}},
	})
	return within(r.t, r.replies)
}

func (r *rig) do(line string) string { return r.ask(line).Text }

// expect checks the start of a reply.
func (r *rig) expect(line, want string) {
	r.t.Helper()
	got := r.do(line)
	if !strings.HasPrefix(got, want) {
		r.t.Fatalf("%.60s\n got: %.200s\nwant: %s", line, got, want)
	}
}

func (r *rig) info(field string) string {
	_, rest, _ := strings.Cut(r.do("INFO backup"), "\n"+field+":")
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
	r.eventually(field+" = "+value, func() bool { return r.info(field) == value })
}

// countIn returns how far the list in a data directory counts from 1.
func countIn(t *testing.T, files disk.FS, settings *pb.Settings) (int64, error) {
	r, err := tryStart(t, files, settings)
	if err != nil {
		return 0, err
	}
	defer r.stop()
	list := r.ask("LRANGE list 0 -1").Items
	for i, element := range list {
		if element.Text != strconv.Itoa(i+1) {
			return 0, fmt.Errorf("the list is %v", list)
		}
	}
	return int64(len(list)), nil
}

func readFile(t *testing.T, files disk.FS, name string) []byte {
	t.Helper()
	content, err := disk.ReadFile(files, dataDir+"/"+name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// crash is what a failure has left, and how far a restore from it must get.
type crash struct {
	files    *disk.Memory
	promised int64
	when     string
}
