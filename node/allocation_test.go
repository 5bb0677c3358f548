package node_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"runtime"
	"testing"

	"github.com/understudy-db/understudy/node"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestGetAndSetAllocateNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only the epoll transport is free of allocations")
	}
	// The AOF takes two messages a round, however many commands that has.
	for directive, perRound := range map[string]float64{"appendonly no": 0, "appendonly yes": 2} {
		t.Run(directive, func(t *testing.T) {
			server, err := node.Start(t.Context(), node.Options{Dir: t.TempDir(), FreePort: true, Directives: []string{directive, "slowlog-log-slower-than -1", "hz 1"}})
			if err != nil {
				t.Fatal(err)
			}
			defer server.Close()
			conn, err := net.Dial("tcp", server.Addr())
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()

			var request, want []byte
			for i := range 50 {
				key, value := fmt.Sprint("key:", i), fmt.Sprintf("%016d", i)
				request = resp.AppendCommand(resp.AppendCommand(request, "SET", key, value), "GET", key)
				want = resp.AppendBulk(append(want, "+OK\r\n"...), value)
			}
			got := make([]byte, len(want))
			// The count is of the whole process and rounds down, so it allows for timers but not for
			// one allocation a pipeline.
			allocations := testing.AllocsPerRun(200, func() {
				if _, err = conn.Write(request); err == nil {
					_, err = io.ReadFull(conn, got)
				}
				if err != nil || !bytes.Equal(got, want) {
					t.Fatalf("got %q, %v", got, err)
				}
			})
			if allocations > perRound {
				t.Errorf("%v allocations for each pipeline", allocations)
			}
		})
	}
}
