package gateway

import (
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/netconf/netconftest"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestTakenPortIsNamed(t *testing.T) {
	f := start(t, "auto", nil)
	second := tree.New(slog.New(slog.DiscardHandler), nil)
	err := Spawn(second, f.settings, tree.Keyspace)
	if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), address(f.settings.Network.Port)) {
		t.Errorf("got %v", err)
	}
	left := second.Tree().Actors
	if len(left) > 0 {
		t.Errorf("left %v running", left)
	}
}

func TestEndpoints(t *testing.T) {
	settings := &pb.Settings{Network: &pb.NetworkSettings{Port: 1, Bind: []string{"*", "-::*", "localhost", ""}}}
	want := []endpoint{{"tcp4", "0.0.0.0:1", false, false}, {"tcp6", "[::]:1", false, true}, {"tcp4", "localhost:1", false, false}}
	got := endpoints(settings)
	if len(got) != len(want) || [3]endpoint(got) != [3]endpoint(want) {
		t.Errorf("got %v", got)
	}
	if got[0].skippable(syscall.EADDRNOTAVAIL) || !got[1].skippable(syscall.EADDRNOTAVAIL) || got[1].skippable(syscall.EADDRINUSE) {
		t.Error("only an optional address that the machine lacks may be skipped")
	}
	settings.Network.Port = 0
	if len(endpoints(settings)) > 0 {
		t.Error("port 0 listens")
	}
}

func TestUnixSocketReplacesAStaleOne(t *testing.T) {
	configure := func(f *fixture) {
		// The test's own directory can have too long a name for a socket.
		dir, err := os.MkdirTemp("", "gateway")
		f.must(err)
		f.Cleanup(func() { os.RemoveAll(dir) })
		f.settings.Process.Dir, f.settings.Network.Unixsocket, f.settings.Network.Unixsocketperm = dir, "s", 0o700
		stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(dir, "s")})
		f.must(err)
		stale.SetUnlinkOnClose(false)
		stale.Close()
	}
	eachTransport(t, configure, func(f *fixture) {
		path := filepath.Join(f.settings.Process.Dir, "s")
		c := f.wrap(net.Dial("unix", path))
		id := c.id()
		c.write("FILL 3000000\r\n")
		c.expect(string(make([]byte, 3000000)))
		f.eventually("described", func(b *backend) bool {
			opened := b.open[id].opened
			return opened.UnixSocket && opened.Local && opened.RemoteAddress == path+":0"
		})
		info, err := os.Stat(path)
		if err != nil || info.Mode().Perm() != 0o700 {
			f.Errorf("got %v, %v", info, err)
		}
		f.must(f.system.Stop(tree.Gateway))
		_, err = os.Stat(path)
		if err == nil {
			f.Error("the socket was left behind")
		}
	})
}

func TestTLSBesidePlainTCP(t *testing.T) {
	configure := func(f *fixture) { f.settings.Tls, f.settings.Network.Maxclients = netconftest.Settings(f), 2 }
	eachTransport(t, configure, func(f *fixture) {
		config, err := netconf.ClientTLS(f.settings.Tls, "")
		f.must(err)
		dial := func() client {
			return f.wrap(netconf.Dialer{Network: network.OS, TLS: config, Timeout: patience}.Dial(f.Context(), address(f.settings.Tls.Port)))
		}
		secure, value := dial(), strings.Repeat("v", 2<<20)
		secure.write(command("ECHO", value) + "ECHO small\r\n")
		secure.expect(value, "small")
		f.connect().id()
		dial().expect("ERR max number of clients reached")
	})
}

func TestMaxClients(t *testing.T) {
	eachTransport(t, func(f *fixture) { f.settings.Network.Maxclients = 1 }, func(f *fixture) {
		first := f.connect()
		first.id()
		refused := f.connect()
		refused.expect("ERR max number of clients reached")
		refused.expectEnd()
		first.Close()
		f.eventually("counted", func(b *backend) bool { return b.counts.RejectedConnections == 1 && len(b.open) == 0 })
		f.connect().id()
	})
}

func TestRelistenMovesOrKeepsTheOldListeners(t *testing.T) {
	f := start(t, "auto", nil)
	relisten := func(port int64) string {
		settings := proto.CloneOf(f.settings)
		settings.Network.Port = port
		f.system.SendTo(tree.Gateway, &pb.Relisten{Settings: settings, ReplyTo: "test"})
		return hear[*pb.Relistened](f).Error
	}
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	f.must(err)
	defer taken.Close()
	problem := relisten(int64(taken.Addr().(*net.TCPAddr).Port))
	if !strings.Contains(problem, taken.Addr().String()) {
		t.Fatalf("got %q", problem)
	}
	old := f.connect()
	old.id()

	port := f.freePort()
	problem = relisten(port)
	if problem != "" {
		t.Fatal(problem)
	}
	f.wrap(net.Dial("tcp", address(port))).id()
	old.id()
	freed, err := net.Listen("tcp", address(f.settings.Network.Port))
	f.must(err)
	freed.Close()
}

func TestReconfigureReachesOpenConnections(t *testing.T) {
	f := start(t, "auto", nil)
	c := f.connect()
	f.output(&pb.Reply{Connection: c.id(), Data: make([]byte, 100), Gate: pb.Gate_GATE_READS, DependsOn: 1})
	settings := proto.CloneOf(f.settings)
	settings.Network.NormalOutputLimit = &pb.OutputLimit{HardBytes: 50}
	f.system.SendTo(tree.Gateway, &pb.Reconfigure{Settings: settings})
	c.expectEnd()
}
