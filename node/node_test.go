package node_test

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/goleak"

	"github.com/understudy-db/understudy/node"
	"github.com/understudy-db/understudy/node/internal/dial"
)

func start(t *testing.T, dir string, directives ...string) *node.Node {
	t.Helper()
	n, err := node.Start(t.Context(), node.Options{Dir: dir, FreePort: true, Directives: directives})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	return n
}

func ask(t *testing.T, n *node.Node, command ...string) string {
	t.Helper()
	target, err := dial.Target{}.At(n.Addr())
	if err != nil {
		t.Fatal(err)
	}
	reply, err := target.Ask(t.Context(), command...)
	if err != nil {
		t.Fatal(err)
	}
	return reply.Text
}

func TestNodesShareNothingAndLeaveNothingRunning(t *testing.T) {
	before := goleak.IgnoreCurrent()
	// The actor library's dead-letter counter ends by itself within a second.
	counter := goleak.IgnoreTopFunction("github.com/asynkron/protoactor-go/actor.NewDeadLetter.NewThrottle.func4.1")
	t.Cleanup(func() { goleak.VerifyNone(t, before, counter) })
	first, second := start(t, t.TempDir(), "appendonly yes"), start(t, t.TempDir())
	ask(t, first, "SET", "key", "value")
	if got := ask(t, second, "EXISTS", "key"); got != "0" {
		t.Errorf("the second node has %s such keys", got)
	}
}

func TestShutdownSavesAndCloseDoesNot(t *testing.T) {
	dir := t.TempDir()
	n := start(t, dir)
	ask(t, n, "SET", "key", "saved")
	if err := n.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	n = start(t, dir)
	ask(t, n, "SET", "key", "dropped")
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	if got := ask(t, start(t, dir), "GET", "key"); got != "saved" {
		t.Errorf("got %q", got)
	}
}

func TestANodeThatCannotSaveKeepsRunning(t *testing.T) {
	dir := t.TempDir()
	n := start(t, dir)
	ask(t, n, "SET", "key", "value")
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	if err := n.Shutdown(t.Context()); err == nil || !strings.Contains(err.Error(), "refused") {
		t.Fatalf("got %v", err)
	}
	if got := ask(t, n, "GET", "key"); got != "value" {
		t.Errorf("got %q", got)
	}
}

func TestStartReportsATakenPort(t *testing.T) {
	_, port, _ := net.SplitHostPort(start(t, t.TempDir()).Addr())
	_, err := node.Start(t.Context(), node.Options{Dir: t.TempDir(), Directives: []string{"bind 127.0.0.1", "port " + port}})
	if !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("got %v", err)
	}
}
