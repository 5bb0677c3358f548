package sentinel_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// lan is a private network. Each host has a namespace of its own, plugged into one of two bridges
// that are not joined. Nothing of it is visible outside, and the test reaches it by Unix sockets.
type lan struct {
	t     *testing.T
	hub   string
	hosts []*host
}

type host struct {
	*harness.Process
	lan                      *lan
	namespace, ip, plug, dir string
	role                     string
}

func newLAN(t *testing.T) *lan {
	for _, tool := range []string{"unshare", "nsenter", "ip"} {
		if _, err := exec.LookPath(tool); err != nil || exec.Command("unshare", "--net", "true").Run() != nil {
			harness.Missing(t, "partitions in network namespaces: they need root, util-linux and iproute2")
		}
	}
	l := &lan{t: t}
	l.hub = l.newNamespace()
	l.ip(l.hub, "link add main up type bridge", "link add island up type bridge")
	return l
}

// newNamespace returns the id of a process that holds it.
func (l *lan) newNamespace() string {
	holder := harness.Spawn(l.t, exec.Command("unshare", "--net", "sh", "-c", "echo inside; exec sleep 3600"))
	holder.WaitForLog("inside")
	return strconv.Itoa(holder.PID())
}

func (l *lan) ip(namespace string, commands ...string) {
	l.t.Helper()
	if output, status := harness.RunWithInput(l.t, strings.Join(commands, "\n")+"\n", "nsenter", "--net", "--target", namespace, "ip", "-batch", "-"); status != 0 {
		l.t.Fatalf("ip %q: %s", commands, output)
	}
}

func (l *lan) add(role string, config ...string) *host {
	number := len(l.hosts) + 1
	// The path of a socket must be short.
	dir, err := os.MkdirTemp("", "lan")
	if err != nil {
		l.t.Fatal(err)
	}
	l.t.Cleanup(func() { os.RemoveAll(dir) })
	h := &host{lan: l, role: role, namespace: l.newNamespace(), ip: fmt.Sprint("192.0.2.", number), plug: fmt.Sprint("host", number), dir: dir}
	l.hosts = append(l.hosts, h)
	l.ip(l.hub, "link add "+h.plug+" type veth peer name eth0 netns "+h.namespace, "link set "+h.plug+" master main up")
	l.ip(h.namespace, "link set lo up", "address add "+h.ip+"/24 dev eth0", "link set eth0 up")
	config = append([]string{"dir " + dir, "unixsocket " + h.socket(), "protected-mode no"}, config...)
	if err := os.WriteFile(filepath.Join(dir, "node.conf"), []byte(strings.Join(config, "\n")+"\n"), 0o600); err != nil {
		l.t.Fatal(err)
	}
	h.start()
	return h
}

func (l *lan) isolate(hosts ...*host) {
	for _, h := range hosts {
		l.ip(l.hub, "link set "+h.plug+" master island")
	}
}

func (l *lan) heal() {
	for _, h := range l.hosts {
		l.ip(l.hub, "link set "+h.plug+" master main")
	}
}

func (h *host) socket() string { return filepath.Join(h.dir, "socket") }

func (h *host) start() {
	t := h.lan.t
	h.Process = harness.Spawn(t, exec.Command("nsenter", "--net", "--target", h.namespace, harness.Binary(t), h.role, filepath.Join(h.dir, "node.conf")))
	h.WaitForLog("Ready to accept connections")
}

// ask gives an empty reply if the host does not answer.
func (h *host) ask(command ...string) resp.Value {
	conn, err := net.Dial("unix", h.socket())
	if err != nil {
		return resp.Value{}
	}
	defer conn.Close()
	reply, _ := resp.NewClient(conn, 10*time.Second).Do(command...)
	return reply
}

func (h *host) info() harness.Info { return harness.ParseInfo(h.ask("INFO").Text) }
