package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/node/tools"
)

// member is a node that "understudy join" runs, with a directory for its volume.
type member struct {
	*harness.Process
	t         *testing.T
	group     *group
	addr, dir string
	more      []string
}

type group struct {
	first, second, sentinel *member
	password                string
}

func newGroup(t *testing.T) *group {
	g := &group{password: `--a "strange" # password`}
	add := func(more ...string) *member {
		return &member{t: t, group: g, addr: harness.Addr(harness.Port(t)), dir: t.TempDir(), more: more}
	}
	server := []string{"--appendonly", "yes", "--repl-diskless-sync-delay", "0"}
	g.first, g.second, g.sentinel = add(server...), add(server...), add("--sentinel", "down-after-milliseconds", "mymaster", "1000")
	return g
}

func (m *member) start() {
	g := m.group
	command := exec.Command(harness.Binary(m.t), append([]string{
		"join", "--self", m.addr, "--servers", g.first.addr + "," + g.second.addr, "--sentinels", g.sentinel.addr,
		filepath.Join(m.dir, "node.conf"), "--bind", "127.0.0.1",
	}, m.more...)...)
	command.Dir, command.Env = m.dir, append(os.Environ(), "REDISCLI_AUTH="+g.password)
	m.Process = harness.Spawn(m.t, command)
}

func (m *member) loseVolume() {
	m.Kill()
	m.dir = m.t.TempDir()
}

// await repeats a command until its reply holds a text.
func (m *member) await(want string, command ...string) {
	m.t.Helper()
	target, err := tools.Target{Password: m.group.password}.At(m.addr)
	if err != nil {
		m.t.Fatal(err)
	}
	harness.Eventually(m.t, m.addr+" to answer "+command[0]+" with "+want, func() bool {
		reply, _ := target.Ask(m.t.Context(), command...)
		return strings.Contains(harness.Show(reply), want)
	})
}

func TestJoinNeverMakesABlankMasterBesideData(t *testing.T) {
	t.Parallel()
	g := newGroup(t)
	g.first.start()
	g.first.WaitForLog("Not starting as a new master yet: " + g.second.addr + " may hold data")
	g.second.start()
	g.second.await("master_link_status:up", "INFO")
	g.sentinel.start()
	g.sentinel.await("status=ok,address="+g.first.addr+",slaves=1", "INFO")
	g.first.await("OK", "SET", "key", "value")
	g.second.await("value", "GET", "key")
	for _, m := range []*member{g.first, g.sentinel} {
		if reply, _ := harness.Try(m.addr, "PING"); !strings.HasPrefix(reply.Text, "NOAUTH") {
			t.Errorf("%s answered %q without the password", m.addr, reply.Text)
		}
	}

	// The master comes back blank while no sentinel can tell it anything.
	g.sentinel.Freeze()
	g.first.loseVolume()
	g.first.start()
	g.first.WaitForLog(g.second.addr + " holds data")
	g.sentinel.Kill()
	g.sentinel.start()
	g.first.WaitForLog("the master is " + g.second.addr)
	g.first.await("value", "GET", "key")

	// All restart with the same arguments and a new password, and the sentinel has lost its volume.
	harness.Eventually(t, "the promotion to be stored", func() bool {
		return !strings.Contains(read(t, filepath.Join(g.second.dir, "node.conf")), "replicaof 127")
	})
	g.sentinel.loseVolume()
	g.first.Kill()
	g.second.Kill()
	g.password = "another"
	g.first.start()
	g.second.start()
	g.first.await("master_link_status:up", "INFO")
	g.sentinel.start()
	g.sentinel.await("status=ok,address="+g.second.addr+",slaves=1", "INFO")
	g.second.await("value", "GET", "key")
}
