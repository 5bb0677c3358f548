package operations_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestLeakedConnectionsLeaveRoomForTheServersOwnWork(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), harness.Port(t)
	// Not even root may raise the limit to what this many clients would need.
	command := exec.Command("sh", "-c", `ulimit -n 1024 && exec "$@"`, "sh", harness.Binary(t), "server", "--maxclients", "4000000000",
		"--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--dir", dir, "--appendonly", "yes", "--backup-dir", "backups")
	server := harness.Spawn(t, command)
	server.WaitForLog("Ready to accept connections")
	c := harness.Dial(t, harness.Addr(port))
	for range 1100 {
		leaked, err := net.Dial("tcp", harness.Addr(port))
		must(t, err)
		t.Cleanup(func() { leaked.Close() })
	}
	harness.Eventually(t, "clients to be refused", func() bool { return c.Info().Int("rejected_connections") > 0 })
	c.Expect("OK", "SET", "k", "v")
	c.Expect("OK", "SAVE")
	c.Must("BACKUP", "NOW")
	c.Expect("[maxclients 896]", "CONFIG", "GET", "maxclients")
	refusal, _ := c.Do("CONFIG", "SET", "maxclients", "4000000000")
	if !strings.Contains(refusal.Text, "try with 896") || !strings.Contains(server.Log(), "maxclients is lowered") {
		t.Errorf("CONFIG SET gave %q", refusal.Text)
	}
	server.Stop()
}

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

func peakMB(t *testing.T, server *harness.Server) int {
	status, err := os.ReadFile(filepath.Join("/proc", strconv.Itoa(server.PID()), "status"))
	if err != nil {
		t.Skip("peak memory is read from /proc")
	}
	kB, _ := strconv.Atoi(peakMemory.FindStringSubmatch(string(status))[1])
	return kB >> 10
}

func TestMaxmemoryClientsHoldsInsideARound(t *testing.T) {
	t.Parallel()
	const get = "GET large\r\n"
	for name, flood := range map[string]struct {
		clients int
		request string
	}{
		"pipeline":     {1, strings.Repeat(get, 300)},
		"one command":  {1, "MGET" + strings.Repeat(" large", 300) + "\r\n"},
		"transaction":  {1, "MULTI\r\n" + strings.Repeat(get, 300) + "EXEC\r\n"},
		"many clients": {20, strings.Repeat(get, 15)},
	} {
		t.Run(name, func(t *testing.T) {
			server := harness.Start(t, "maxmemory-clients 20mb")
			server.Do("SET", "large", strings.Repeat("x", 1<<20))
			before := peakMB(t, server)
			server.Freeze()
			for range flood.clients {
				conn, err := net.Dial("tcp", server.Addr)
				must(t, err)
				defer conn.Close()
				_, err = fmt.Fprint(conn, flood.request)
				must(t, err)
			}
			server.Thaw()
			harness.Eventually(t, "the clients to be dropped", func() bool { return server.Info().Int("evicted_clients") > int64(flood.clients/2) })
			grown := peakMB(t, server) - before
			t.Logf("the peak grew by %d MB", grown)
			if grown >= 100 {
				t.Error("that is too much")
			}
		})
	}
}
