// Package importing_test moves running clusters of Redis and Valkey into ours, with the real binary.
package importing_test

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// With two masters, or three, these keys belong to the first and to the last.
const (
	firstKey, firstSlot = "bar", "5061"
	lastKey, lastSlot   = "foo", "12182"
)

var debian = harness.Options{Oracle: true}

// cluster has its masters first. Node i is a replica of node i modulo their number.
type cluster []*harness.Server

func form(t *testing.T, kind harness.Options, masters, replicasEach int, config ...string) (c cluster) {
	t.Helper()
	kind.Config = append([]string{"cluster-enabled yes", "cluster-node-timeout 5000", "repl-ping-replica-period 1"}, config...)
	var addrs []string
	for i := range masters * (replicasEach + 1) {
		c = append(c, harness.Launch(t, kind))
		addrs = append(addrs, c[i].Addr)
	}
	run(t, 0, append([]string{"form", "--replicas", strconv.Itoa(replicasEach), "-a", c[0].Password}, addrs...))
	return c
}

func ours(t *testing.T, masters, replicasEach int, config ...string) cluster {
	t.Helper()
	return form(t, harness.Options{}, masters, replicasEach, config...)
}

// run runs the binary, and checks its exit status and parts of its output.
func run(t *testing.T, wantStatus int, arguments []string, parts ...string) {
	t.Helper()
	output, status := harness.Run(t, harness.Binary(t), arguments...)
	if status != wantStatus {
		t.Fatalf("%q ended with status %d:\n%s", arguments, status, output)
	}
	expectText(t, output, parts...)
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func id(node *harness.Server) string { return node.Do("CLUSTER", "MYID").Text }

// tool is a running import.
type tool struct {
	*harness.Process
	t              *testing.T
	source, target *harness.Server
}

func importArguments(source, target *harness.Server, flags ...string) []string {
	return append([]string{"cluster", "import", "--quiet-for", "300ms", "--interval", "100ms", "--from", source.Addr, target.Addr}, flags...)
}

// startImport returns once the first copy is done.
func startImport(t *testing.T, source, target *harness.Server, flags ...string) *tool {
	t.Helper()
	i := &tool{harness.Spawn(t, exec.Command(harness.Binary(t), importArguments(source, target, flags...)...)), t, source, target}
	i.awaitCaughtUp()
	return i
}

// after does something, and waits until the tool says one of some texts anew.
func (i *tool) after(act func(), texts ...string) {
	i.t.Helper()
	from := len(i.Log())
	act()
	harness.Eventually(i.t, fmt.Sprintf("the tool to say one of %q", texts), func() bool {
		running, said := i.Running(), i.Log()[from:]
		found := slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(said, text) })
		if !found && !running {
			i.t.Fatal("the tool has ended")
		}
		return found
	})
}

func (i *tool) awaitCaughtUp() {
	i.t.Helper()
	harness.Eventually(i.t, "the tool to catch up", func() bool {
		if !i.Running() {
			i.t.Fatal("the tool has ended")
		}
		lines := strings.Split(strings.TrimSpace(i.Log()), "\n")
		last := lines[len(lines)-1]
		return strings.Contains(last, "To switch") || strings.Contains(last, "Safe to switch")
	})
}

// finish ends the import as an operator does, and compares the two clusters.
func (i *tool) finish() {
	i.t.Helper()
	i.Signal(syscall.SIGINT)
	status := i.Wait()
	if status != 0 {
		i.t.Fatalf("the tool ended with status %d", status)
	}
	expectText(i.t, i.Log(), "Safe to switch", "Finished")
	run(i.t, 0, []string{"compare", i.source.Addr, i.target.Addr})
}

func (i *tool) expectFailure(parts ...string) {
	i.t.Helper()
	status := i.Wait()
	if status != 1 {
		i.t.Fatalf("the tool ended with status %d", status)
	}
	expectText(i.t, i.Log(), parts...)
}

func (i *tool) expectNot(text string) {
	i.t.Helper()
	if strings.Contains(i.Log(), text) {
		i.t.Fatalf("the tool has said %q", text)
	}
}

// writer makes writes of which none may be lost or repeated unnoticed.
type writer struct {
	t      *testing.T
	rounds atomic.Int64
	stop   func()
}

const script = `redis.call('rpush', KEYS[1], redis.call('time')[2]); return redis.call('incr', KEYS[2])`

func startWriter(t *testing.T, source *harness.Server) *writer {
	ctx, cancel := context.WithCancel(context.Background())
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{source.Addr}})
	w := &writer{t: t}
	var writing sync.WaitGroup
	// The source is compared with the target, so a write that it refuses does no harm.
	writing.Go(func() {
		for ctx.Err() == nil {
			n := w.rounds.Add(1)
			tag := fmt.Sprintf("{%s}", []string{firstKey, lastKey, fmt.Sprint(n % 50)}[n%3])
			client.Incr(ctx, tag+"count")
			client.Eval(ctx, script, []string{tag + "times", tag + "scripts"})
			_, _ = client.TxPipelined(ctx, func(p redis.Pipeliner) error {
				p.RPush(ctx, tag+"list", n)
				p.XAdd(ctx, &redis.XAddArgs{Stream: tag + "stream", MaxLen: 20, Values: []string{"n", "1"}})
				p.HIncrByFloat(ctx, tag+"hash", "sum", 0.5)
				return nil
			})
			client.Do(ctx, "WAIT", "9", "2") // sets the pace
		}
	})
	w.stop = func() {
		cancel()
		writing.Wait()
		client.Close()
	}
	t.Cleanup(w.stop)
	w.goOn()
	return w
}

func (w *writer) goOn() {
	w.t.Helper()
	goal := w.rounds.Load() + 30
	harness.Eventually(w.t, "more writes", func() bool { return w.rounds.Load() > goal })
}

// moveByKey moves a slot as redis-cli does.
func moveByKey(slot string, from, to *harness.Server) {
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", id(from))
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", id(to))
	for {
		keys := from.Do("CLUSTER", "GETKEYSINSLOT", slot, "1").Items
		if len(keys) == 0 {
			break
		}
		from.Do("MIGRATE", "127.0.0.1", strconv.Itoa(to.Port), keys[0].Text, "0", "60000")
	}
	to.Do("CLUSTER", "SETSLOT", slot, "NODE", id(to))
	from.Do("CLUSTER", "SETSLOT", slot, "NODE", id(to))
}

func promote(t *testing.T, replica *harness.Server, how ...string) {
	t.Helper()
	harness.Eventually(t, replica.Addr+" to become a master", func() bool {
		info := replica.Info("replication")
		if info["role"] != "master" {
			// It is refused while one is under way.
			_, _ = harness.Try(replica.Addr, append([]string{"CLUSTER", "FAILOVER"}, how...)...)
		}
		return info["role"] == "master"
	})
}
