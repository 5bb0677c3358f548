package gateway

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// eachTransport leaves out io_uring, by name, where the machine forbids it.
func eachTransport(t *testing.T, test func(t *testing.T, server *harness.Server), config ...string) {
	for _, transport := range []string{"io_uring", "epoll", "net"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			harness.RequireTransport(t, transport)
			server := harness.Start(t, append([]string{"gateway-transport " + transport, "gateway-loops 2"}, config...)...)
			server.WaitForInfo("multiplexing_api", transport)
			test(t, server)
		})
	}
}

func TestCommandsStopAndGoOnFromEveryLoop(t *testing.T) {
	eachTransport(t, func(t *testing.T, server *harness.Server) {
		first, second := server.Client(), server.Client()
		for _, pair := range [][2]*harness.Client{{first, second}, {second, first}} {
			runner, killer := pair[0], pair[1]
			runner.Expect("OK", "SAVE")
			err := runner.Send("EVAL", "while true do end", "0")
			if err != nil {
				t.Fatal(err)
			}
			harness.Eventually(t, "the script is killed", func() bool {
				_, err := killer.Do("SCRIPT", "KILL")
				return err == nil
			})
			reply, _ := runner.Receive()
			if !strings.Contains(reply.Text, "Script killed") {
				t.Fatalf("got %q", reply.Text)
			}
		}
		err := first.Send("EVAL", "while true do end", "0")
		if err != nil {
			t.Fatal(err)
		}
		harness.Eventually(t, "the server is busy", func() bool {
			_, err := second.Do("GET", "key")
			return err != nil
		})
		_, _ = second.Do("SHUTDOWN", "NOSAVE")
		if server.Wait() != 0 {
			t.Fatal("the server did not end cleanly")
		}
	}, "busy-reply-threshold 60")
}

func TestReadsGoOnWhenAQuickDiskStalls(t *testing.T) {
	eachTransport(t, func(t *testing.T, server *harness.Server) {
		writer := server.Client()
		readers := []*harness.Client{server.Client(), server.Client()}
		for range 300 {
			writer.Must("SET", "key", "before")
		}
		writer.Must("DEBUG", "AOF-FLUSH-SLEEP", "60000000")
		err := writer.Send("SET", "key", "after")
		if err != nil {
			t.Fatal(err)
		}
		for _, reader := range readers {
			harness.Eventually(t, "the write is seen", func() bool { return reader.Must("GET", "key").Text == "after" })
		}
		if server.Info("persistence").Int("aof_buffer_length") == 0 {
			t.Error("the reads waited for the disk")
		}
	}, "appendonly yes")
}
