package cli

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

// scriptedNode gives fixed replies, and hangs up on a command that it has none for.
type scriptedNode struct {
	port int
	mu   sync.Mutex
	seen []string
}

func serve(t *testing.T, replies map[string]string) *scriptedNode {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	n := &scriptedNode{port: listener.Addr().(*net.TCPAddr).Port}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			client := resp.NewClient(conn, 0)
			for request, err := client.Receive(); err == nil; request, err = client.Receive() {
				command := strings.ReplaceAll(raw(request), "\n", " ")
				n.mu.Lock()
				n.seen = append(n.seen, command)
				n.mu.Unlock()
				if replies[command] == "" {
					break
				}
				_, _ = conn.Write([]byte(replies[command] + "\r\n"))
			}
			conn.Close()
		}
	}()
	return n
}

func (n *scriptedNode) expect(t *testing.T, want ...string) {
	t.Helper()
	n.mu.Lock()
	defer n.mu.Unlock()
	if !slices.Equal(n.seen, want) {
		t.Errorf("the node saw %q, want %q", n.seen, want)
	}
}

func sessionWith(t *testing.T, n *scriptedNode) func(string) (resp.Value, error) {
	s := &session{target: dial.Target{Host: "127.0.0.1", Port: n.port}, redirects: true, notify: func(string) {}}
	t.Cleanup(s.disconnect)
	return func(line string) (resp.Value, error) { return s.do(t.Context(), strings.Fields(line), nil) }
}

func TestRedirectsAreFollowedWithTheSameCredentials(t *testing.T) {
	third := serve(t, map[string]string{"AUTH pw": "+OK", "ASKING": "+OK", "GET k": "+found"})
	second := serve(t, map[string]string{"AUTH pw": "+OK", "GET k": fmt.Sprint("-ASK 1 :", third.port)})
	do := sessionWith(t, serve(t, map[string]string{"AUTH pw": "+OK", "GET k": fmt.Sprint("-MOVED 1 127.0.0.1:", second.port)}))
	_, _ = do("AUTH pw")
	if reply, err := do("GET k"); err != nil || reply.Text != "found" {
		t.Errorf("got %v, %v", reply, err)
	}
	third.expect(t, "AUTH pw", "ASKING", "GET k")
}

func TestALostCommandIsNotSentAgainNorItsTransactionContinued(t *testing.T) {
	n := serve(t, map[string]string{"SELECT 2": "+OK", "MULTI": "+OK", "PING": "+PONG"})
	do := sessionWith(t, n)
	for _, line := range []string{"SELECT 2", "MULTI", "INCR a", "INCR b", "EXEC", "PING"} {
		if _, err := do(line); errors.Is(err, errLost) != (strings.HasPrefix(line, "INCR") || line == "EXEC") {
			t.Errorf("%s: %v", line, err)
		}
	}
	n.expect(t, "SELECT 2", "MULTI", "INCR a", "SELECT 2", "PING")
}
