package server

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestClientsAndReplicasOverIPv6(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6 loopback")
	}
	probe.Close()
	master := harness.Start(t, "bind 127.0.0.1 ::1")
	client := harness.Dial(t, fmt.Sprint("[::1]:", master.Port))
	if self := client.Must("CLIENT", "INFO").Text; !strings.Contains(self, fmt.Sprintf(" laddr=[::1]:%d ", master.Port)) {
		t.Errorf("CLIENT INFO is %q", self)
	}
	client.Must("SET", "key", "value")
	replica := harness.Start(t, fmt.Sprint("replicaof ::1 ", master.Port))
	replica.WaitForInfo("master_link_status", "up")
	replica.Client().Expect("value", "GET", "key")
	if described := master.Info()["slave0"]; !strings.HasPrefix(described, fmt.Sprintf("ip=::1,port=%d,", replica.Port)) {
		t.Errorf("the replica is described as %q", described)
	}
}

func TestUnixSocketHasItsPermissionsAndGoesAtExit(t *testing.T) {
	t.Parallel()
	// The path of a socket must be short.
	dir, err := os.MkdirTemp("", "sock")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "socket")
	server := harness.Start(t, "unixsocket "+path, "unixsocketperm 640")
	harness.Dial(t, path).Expect("PONG", "PING")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	server.Stop()
	if _, err := os.Stat(path); err == nil {
		t.Error("the socket outlived the server")
	}
}
