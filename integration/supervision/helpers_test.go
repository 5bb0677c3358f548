// Package supervision_test makes actors panic in real processes under load. The actors come from
// ACTOR TREE, so a new one is covered as soon as it is spawned.
package supervision_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/observe"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const injected = "injected failure"

// vital are the actors whose failure ends the process.
var vital = []string{"keyspace", "aof", "quorum", "sentinel", "cluster"}

func actors(t *testing.T, node *harness.Server) []*pb.ActorStatus {
	t.Helper()
	tree, err := observe.ReadTree(node.Do("ACTOR", "TREE"))
	if err != nil {
		t.Fatal(err)
	}
	return tree.Actors
}

// restarts counts an actor's own and those below it. A child that stops leaves its count to its parent.
func restarts(t *testing.T, node *harness.Server, path string) (count uint64) {
	t.Helper()
	top, _, _ := strings.Cut(path, "/")
	for _, actor := range actors(t, node) {
		if (actor.Path == top || strings.HasPrefix(actor.Path, top+"/")) && strings.HasSuffix(actor.LastFailure, injected) && actor.State != "restarting" {
			count += actor.Restarts
		}
	}
	return count
}

// crash makes an actor panic, and waits until the tree shows that it was restarted.
func crash(t *testing.T, node *harness.Server, path string) {
	t.Helper()
	before := restarts(t, node, path)
	node.Do("DEBUG", "ACTOR-PANIC", path)
	harness.Eventually(t, "the tree to show the restart of "+path, func() bool { return restarts(t, node, path) > before })
	node.WaitForLog("Actor " + path + " failed: " + injected)
}

// crashEach crashes every actor that may be restarted, and calls recovered after each. The tree must
// have an actor whose path starts with each of the expected ones.
func crashEach(t *testing.T, node *harness.Server, recovered func(), expected ...string) {
	t.Helper()
	var paths []string
	harness.Eventually(t, fmt.Sprint("the tree to list ", expected), func() bool {
		paths = nil
		for _, actor := range actors(t, node) {
			paths = append(paths, actor.Path)
		}
		return !slices.ContainsFunc(expected, func(want string) bool {
			return !slices.ContainsFunc(paths, func(path string) bool { return strings.HasPrefix(path, want) })
		})
	})
	// Children first, since their parent's restart may replace them.
	for _, path := range slices.Backward(paths) {
		if !slices.Contains(vital, path) {
			crash(t, node, path)
			recovered()
		}
	}
}

// expectExit makes an actor panic, and checks that the process ends and says why.
func expectExit(t *testing.T, node *harness.Server, path, cause string) {
	t.Helper()
	// The process may be gone before the reply has left.
	_, _ = harness.Try(node.Addr, "DEBUG", "ACTOR-PANIC", path)
	if status := node.Wait(); status != 1 {
		t.Fatalf("the exit status is %d", status)
	}
	if _, said, _ := strings.Cut(node.Log(), "\nunderstudy: "); !strings.Contains(said, cause) {
		t.Fatalf("the process said %q, not %q", said, cause)
	}
}

func follow(t *testing.T, master *harness.Server, config ...string) *harness.Server {
	t.Helper()
	replica := harness.Start(t, append(config, fmt.Sprint("replicaof 127.0.0.1 ", master.Port))...)
	replica.WaitForInfo("master_link_status", "up")
	return replica
}

// load is clients that each append 1, 2, 3... to a list of their own, on one connection throughout.
type load struct {
	t       *testing.T
	writers [3]writer
	stopped atomic.Bool
	running sync.WaitGroup
}

type writer struct {
	key          string
	acknowledged atomic.Int64
	failure      atomic.Pointer[error]
}

// startLoad starts the clients. With replicas, a write counts once that many have it.
func startLoad(t *testing.T, master *harness.Server, replicas int) *load {
	l := &load{t: t}
	t.Cleanup(l.stop)
	for i := range l.writers {
		w, client := &l.writers[i], master.Client()
		w.key = fmt.Sprint("{load}:", i)
		l.running.Go(func() {
			for !l.stopped.Load() {
				if err := w.write(client, replicas); err != nil {
					w.failure.Store(&err)
					return
				}
			}
		})
	}
	l.expectProgress()
	return l
}

func (w *writer) write(client *harness.Client, replicas int) error {
	next := w.acknowledged.Load() + 1
	reply, err := client.Do("RPUSH", w.key, strconv.FormatInt(next, 10))
	if err == nil && reply.Int != next {
		err = fmt.Errorf("write %d made a list of %d", next, reply.Int)
	}
	if err == nil && replicas > 0 {
		if reply, err = client.Do("WAIT", strconv.Itoa(replicas), "0"); err == nil && reply.Int < int64(replicas) {
			err = fmt.Errorf("WAIT ended with %d replicas", reply.Int)
		}
	}
	if err == nil {
		w.acknowledged.Store(next)
	}
	return err
}

// expectProgress waits for more writes from every client. None may have met an error.
func (l *load) expectProgress() {
	l.t.Helper()
	for i := range l.writers {
		w := &l.writers[i]
		goal := w.acknowledged.Load() + 10
		harness.Eventually(l.t, "more writes to "+w.key, func() bool {
			if err := w.failure.Load(); err != nil {
				l.t.Fatalf("the client of %s failed: %v", w.key, *err)
			}
			return w.acknowledged.Load() >= goal
		})
	}
}

func (l *load) stop() {
	l.stopped.Store(true)
	l.running.Wait()
}

// expectKept stops the load, and checks that a server has each acknowledged write once and in order.
func (l *load) expectKept(server *harness.Server) {
	l.t.Helper()
	l.stop()
	for i := range l.writers {
		w := &l.writers[i]
		items := server.Do("LRANGE", w.key, "0", "-1").Items
		// A write that was under way when the process ended may be there too.
		if extra := int64(len(items)) - w.acknowledged.Load(); extra != 0 && (extra != 1 || w.failure.Load() == nil) {
			l.t.Fatalf("%s has %d writes of the %d acknowledged", w.key, len(items), w.acknowledged.Load())
		}
		for at, item := range items {
			if item.Text != strconv.Itoa(at+1) {
				l.t.Fatalf("%s has write %s in place of %d", w.key, item.Text, at+1)
			}
		}
	}
}
