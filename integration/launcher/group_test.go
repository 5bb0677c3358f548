package launcher_test

import (
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// group is a run of "understudy up".
type group struct {
	*harness.Process
	t *testing.T
	// byRole holds the rows of the table that it printed.
	byRole map[string][]row
}

type row struct {
	name, addr string
	pid        int
}

var tableRow = regexp.MustCompile(`(?m)^(\w+-\d+) +(master|replica|sentinel) +(\S+) +(\d+) `)

// freePorts returns flags for up to three servers and three sentinels.
func freePorts(t *testing.T) []string {
	return []string{"--port", strconv.Itoa(harness.Ports(t, 3)), "--sentinel-port", strconv.Itoa(harness.Ports(t, 3))}
}

func up(t *testing.T, dir string, flags ...string) *group {
	t.Helper()
	command := exec.Command(harness.Binary(t), append([]string{"up", "--dir", dir}, flags...)...)
	g := &group{Process: harness.Spawn(t, command), t: t, byRole: map[string][]row{}}
	t.Cleanup(func() {
		g.Kill()
		g.waitUntilNothingListens()
	})
	g.WaitForLog("Ready.")
	for _, match := range tableRow.FindAllStringSubmatch(g.Log(), -1) {
		pid, _ := strconv.Atoi(match[4])
		g.byRole[match[2]] = append(g.byRole[match[2]], row{match[1], match[3], pid})
	}
	return g
}

func (g *group) master() row { return g.byRole["master"][0] }

func (g *group) sentinels() (addrs []string) {
	for _, sentinel := range g.byRole["sentinel"] {
		addrs = append(addrs, sentinel.addr)
	}
	return addrs
}

func (g *group) signal(member row, signal syscall.Signal) {
	g.t.Helper()
	if err := syscall.Kill(member.pid, signal); err != nil {
		g.t.Fatal(err)
	}
}

func (g *group) waitUntilNothingListens() {
	g.t.Helper()
	for _, rows := range g.byRole {
		for _, member := range rows {
			harness.Eventually(g.t, member.name+" to be gone", func() bool {
				if syscall.Kill(member.pid, 0) != nil {
					return true
				}
				// It may be a zombie that nothing has reaped yet.
				conn, err := net.Dial("tcp", member.addr)
				if err == nil {
					conn.Close()
				}
				return err != nil
			})
		}
	}
}

func replication(addr string) harness.Info {
	reply, _ := harness.Try(addr, "INFO", "replication")
	return harness.ParseInfo(reply.Text)
}

func portOf(addr string) string { return addr[strings.LastIndexByte(addr, ':')+1:] }
