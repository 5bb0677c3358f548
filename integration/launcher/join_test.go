package launcher_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// site runs "understudy join" on named hosts, which are loopback addresses in a hosts file that only
// its own processes see.
type site struct {
	t                  *testing.T
	hostsFile          string
	servers, sentinels []*host
}

type host struct {
	*harness.Process
	site          *site
	name, ip, dir string
	port          int
}

func newSite(t *testing.T) *site {
	s := &site{t: t, hostsFile: filepath.Join(t.TempDir(), "hosts")}
	serverPort, sentinelPort := harness.Port(t), harness.Port(t)
	for i := range 3 {
		s.servers = append(s.servers, &host{site: s, name: fmt.Sprint("db-", i), ip: fmt.Sprint("127.0.6.", 10+i), dir: t.TempDir(), port: serverPort})
		s.sentinels = append(s.sentinels, &host{site: s, name: fmt.Sprint("sentinel-", i), ip: fmt.Sprint("127.0.6.", 20+i), dir: t.TempDir(), port: sentinelPort})
	}
	s.publish()
	if s.command("true").Run() != nil {
		harness.Missing(t, "host names of their own: they need root and util-linux")
	}
	return s
}

func (s *site) publish() {
	var text strings.Builder
	for _, h := range slices.Concat(s.servers, s.sentinels) {
		fmt.Fprintln(&text, h.ip, h.name)
	}
	err := os.WriteFile(s.hostsFile, []byte(text.String()), 0o600)
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) command(arguments ...string) *exec.Cmd {
	return exec.Command("unshare", append([]string{"--mount", "sh", "-c", `mount --bind "$0" /etc/hosts && exec "$@"`, s.hostsFile}, arguments...)...)
}

func names(hosts []*host) string {
	var list []string
	for _, h := range hosts {
		list = append(list, net.JoinHostPort(h.name, strconv.Itoa(h.port)))
	}
	return strings.Join(list, ",")
}

func (h *host) addr() string { return net.JoinHostPort(h.ip, strconv.Itoa(h.port)) }

func (h *host) start() {
	s := h.site
	more := []string{"--appendonly", "yes", "--repl-diskless-sync-delay", "0"}
	if slices.Contains(s.sentinels, h) {
		more = []string{"--sentinel", "down-after-milliseconds", "mymaster", "2000", "--sentinel", "failover-timeout", "mymaster", "5000"}
	}
	command := s.command(append([]string{
		harness.Binary(s.t), "join", "--self", names([]*host{h}), "--servers", names(s.servers), "--sentinels", names(s.sentinels),
		filepath.Join(h.dir, "node.conf"), "--bind", h.ip, "--protected-mode", "no",
	}, more...)...)
	command.Dir = h.dir
	h.Process = harness.Spawn(s.t, command)
}

// awaitMaster waits until all sentinels name one of these servers, and know the others as its working
// replicas, and a write reaches them all.
func (s *site) awaitMaster(servers ...*host) (master *host) {
	s.t.Helper()
	harness.Eventually(s.t, fmt.Sprint("a whole group of ", names(servers)), func() bool {
		index := slices.IndexFunc(servers, func(h *host) bool {
			return replication(h.addr())["connected_slaves"] == strconv.Itoa(len(servers)-1)
		})
		if index < 0 {
			return false
		}
		master = servers[index]
		for _, sentinel := range s.sentinels {
			named, _ := harness.Try(sentinel.addr(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
			replicas, _ := harness.Try(sentinel.addr(), "SENTINEL", "REPLICAS", "mymaster")
			peers, _ := harness.Try(sentinel.addr(), "SENTINEL", "SENTINELS", "mymaster")
			working := 0
			for _, replica := range replicas.Items {
				if text := harness.Show(replica); strings.Contains(text, "flags slave ") && strings.Contains(text, "master-link-status ok") {
					working++
				}
			}
			if !strings.Contains(harness.Show(named), master.name) || working != len(servers)-1 || len(peers.Items) != 2 {
				return false
			}
		}
		_, err := harness.Try(master.addr(), "SET", "probe", "1")
		return err == nil
	})
	return master
}

func TestJoinedServersMayTakeEachOthersAddresses(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, h := range slices.Concat(s.servers, s.sentinels) {
		h.start()
	}
	first, second := s.servers[0], s.servers[1]
	write(t, s.awaitMaster(s.servers...).addr(), 100).Expect("2", "WAIT", "2", "0")

	first.Kill()
	second.Kill()
	first.ip = second.ip
	s.publish()
	first.start()
	// For this long both names lead to the first server.
	time.Sleep(4 * time.Second)
	second.ip = "127.0.6.30"
	s.publish()
	second.start()

	master := s.awaitMaster(s.servers...)
	master.Kill()
	survivors := slices.DeleteFunc(slices.Clone(s.servers), func(h *host) bool { return h == master })
	harness.Dial(t, s.awaitMaster(survivors...).addr()).Expect("101", "DBSIZE")
}
