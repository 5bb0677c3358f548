package quorum_test

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// narrowLink passes connections on to a server, whose bytes come back at 8 Mbit/s. It returns its port.
func narrowLink(t *testing.T, server *harness.Server) int {
	const bytesPerSecond = 1_000_000
	port := harness.Port(t)
	listener, err := net.Listen("tcp", harness.Addr(port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	carry := func(near net.Conn) {
		defer near.Close()
		far, err := net.Dial("tcp", server.Addr)
		if err != nil {
			return
		}
		go func() {
			_, _ = io.Copy(far, near) // either end's failure closes both
			far.Close()
		}()
		buffer := make([]byte, 16<<10)
		for err == nil {
			var size int
			size, err = far.Read(buffer)
			time.Sleep(time.Duration(size) * time.Second / bytesPerSecond)
			_, _ = near.Write(buffer[:size])
		}
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go carry(near)
		}
	}()
	return port
}

func TestALargeWriteOnANarrowLinkCommits(t *testing.T) {
	t.Parallel()
	master := startMaster(t)
	config := append([]string{fmt.Sprint("replicaof 127.0.0.1 ", narrowLink(t, master))}, mode...)
	awaitServing(t, master, harness.Start(t, config...), harness.Start(t, config...))
	master.Do("CONFIG", "SET", "durability-timeout", "2000")

	writer, other := master.Client(), master.Client()
	err := writer.Send("SET", "large", strings.Repeat("x", 6_000_000))
	if err != nil {
		t.Fatal(err)
	}
	await(t, master, "quorum_state", "waiting")
	err = other.Send("SET", "small", "value")
	if err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the write to commit", func() bool {
		state := info(master)
		if state["quorum_state"] == "isolated" {
			t.Fatal("the master asks to be replaced")
		}
		return state.Int("quorum_commit_offset") > 6_000_000
	})
	for _, client := range []*harness.Client{writer, other} {
		reply, err := client.Receive()
		if reply.Text != "OK" {
			t.Errorf("a client got %q, %v", harness.Show(reply), err)
		}
	}
}

func TestASlowCommandFailsNoOther(t *testing.T) {
	t.Parallel()
	master, _, _ := startGroup(t)
	master.Do("CONFIG", "SET", "durability-timeout", "2000")
	client := master.Client()
	send(t, client, "SET before value", "DEBUG SLEEP 2.5", "SET after value", "GET before")
	for _, want := range []string{"OK", "OK", "OK", "value"} {
		reply, err := client.Receive()
		if reply.Text != want {
			t.Fatalf("got %q, %v, want %s", harness.Show(reply), err, want)
		}
	}
}

func TestAMasterWhoseDiskHangsIsReplaced(t *testing.T) {
	t.Parallel()
	old, first, second := startGroup(t)
	sentinel := startSentinel(t, old, false)
	old.Do("SET", "key", "value")
	old.Do("CONFIG", "SET", "durability-timeout", "2000")
	old.Do("DEBUG", "AOF-FLUSH-SLEEP", "60000000")
	writer := send(t, old.Client(), "SET other value")

	harness.Eventually(t, "a failover", func() bool { return namedPort(sentinel) != old.Port })
	master, other := first, second
	if namedPort(sentinel) == second.Port {
		master, other = second, first
	}
	awaitServing(t, master, other)
	master.Client().Expect("value", "GET", "key")
	master.Client().Expect("OK", "SET", "key", "later")
	expectDropped(t, "the writer", writer)
}
