package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Peer is a server newer than the oracle. No test needs one to pass, not even in CI.
type Peer string

// The peers: Valkey 9.1 and Redis 8.6.
const (
	Valkey Peer = "Valkey"
	Redis8 Peer = "Redis8"
)

// peerVariables name the environment variables that hold the paths of the peers' servers.
var peerVariables = map[Peer]string{
	Valkey: "UNDERSTUDY_VALKEY",
	Redis8: "UNDERSTUDY_REDIS8",
}

// Path returns the peer's server program. If none is named the test is skipped, and if the one
// named cannot be run it fails.
func (p Peer) Path(t testing.TB) string {
	t.Helper()
	variable := peerVariables[p]
	named := os.Getenv(variable)
	if named == "" {
		skip(t, variable+" does not name a "+string(p)+" server")
	}
	path, err := exec.LookPath(named)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err != nil {
		t.Fatalf("%s: %v", variable, err)
	}
	return path
}

// StartPeer starts a peer with more config lines, or skips the test.
func StartPeer(t testing.TB, peer Peer, config ...string) *Server {
	t.Helper()
	return StartWith(t, Options{Config: config, Peer: peer})
}

// EachPeer runs a subtest for each peer, and skips those that are not there.
func EachPeer(t *testing.T, test func(t *testing.T, peer Peer)) {
	for _, peer := range []Peer{Valkey, Redis8} {
		t.Run(string(peer), func(t *testing.T) {
			peer.Path(t)
			test(t, peer)
		})
	}
}
