package sentinel_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestSentinelsFindEachOtherAndVoteByGossipAlone(t *testing.T) {
	t.Parallel()
	// No hello gets onto the servers, and with a key no vote is given over RESP.
	g := startServers(t, layout{downAfterMs: 2000, sentinelConfig: []string{"gossip-key shared", option("rename-command", "PUBLISH NOWHERE")}})
	first := g.addSentinel(false)
	g.addSentinel(false, "gossip-join "+first.Addr)
	g.addSentinel(false, "gossip-join "+first.Addr)
	g.awaitAcquaintance()
	for _, peer := range list(g.sentinels[2], "SENTINELS") {
		expect(t, peer["transport"], "gossip")
	}
	first.Kill()
	g.servers[0].Kill()
	g.awaitSuccessor(g.servers[0])
}

func TestWithoutTheSecretAPeerNeitherJoinsNorVotes(t *testing.T) {
	t.Parallel()
	for title, test := range map[string]struct{ insiders, outsider string }{
		"no key":         {"gossip-key shared", ""},
		"wrong key":      {"gossip-key shared", "gossip-key guess"},
		"no password":    {"requirepass shared", ""},
		"wrong password": {"requirepass shared", "requirepass guess"},
	} {
		t.Run(title, func(t *testing.T) {
			t.Parallel()
			g := startServers(t, layout{downAfterMs: 2000})
			insider, other := g.addSentinel(false, test.insiders), g.addSentinel(false, test.insiders)
			g.awaitAcquaintance()
			outsider := g.addSentinel(false, test.outsider, "gossip-join "+insider.Addr, "loglevel verbose")
			outsider.Do("SENTINEL", "SET", name, "quorum", "9")
			outsider.WaitForLog("Gossip could not join")
			insider.WaitForInfo("sentinel_gossip_members", "1")
			expect(t, outsider.Info()["sentinel_gossip_members"], "0")

			// A hello that names another master under a higher epoch moves nobody.
			master := g.servers[0]
			master.Do("PUBLISH", "__sentinel__:hello", fmt.Sprintf("127.0.0.1,%d,%s,99,%s,127.0.0.1,%d,99", harness.Port(t), alice, name, g.servers[1].Port))
			reply, _ := harness.Try(insider.Addr, "SENTINEL", "is-master-down-by-addr", "127.0.0.1", strconv.Itoa(master.Port), "7", alice)
			if strings.Contains(harness.Show(reply), alice) {
				t.Fatalf("a stranger got a vote: %s", harness.Show(reply))
			}

			// Alone, the insider would win only with the outsider's vote.
			other.Kill()
			insider.Do("SENTINEL", "SET", name, "quorum", "1", "failover-timeout", "1000")
			master.Kill()
			insider.WaitForLog("-failover-abort-not-elected")
			if happened := events(insider); slices.Contains(happened, "+vote-report") || slices.Contains(happened, "+sdown-report") ||
				len(list(insider, "SENTINELS")) != 1 || g.masterOf(insider) != master {
				t.Fatalf("the outsider was heeded: %v", happened)
			}
		})
	}
}

func tlsConfig(t *testing.T) []string {
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, DNSNames: []string{"node"}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(t.TempDir(), "node.pem")
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return []string{"tls-cert-file " + path, "tls-key-file " + path, "tls-ca-cert-file " + path, "tls-replication yes"}
}

// The plain ports are only for the test to look through.
func TestEverythingOverTLS(t *testing.T) {
	t.Parallel()
	certificates, ports := tlsConfig(t), harness.Ports(t, 4)
	config := func(i int, lines ...string) []string {
		return slices.Concat(certificates, lines, []string{fmt.Sprint("tls-port ", ports+i)})
	}
	master := harness.Start(t, config(0)...)
	replica := harness.Start(t, config(1, fmt.Sprint("replicaof 127.0.0.1 ", ports))...)
	g := &group{t: t, servers: []*harness.Server{master, replica}}
	for i := range 2 {
		watch := option("monitor", fmt.Sprint("127.0.0.1 ", ports, " 2"))
		g.sentinels = append(g.sentinels, harness.StartSentinel(t, config(2+i, watch, option("down-after-milliseconds", 2000), "gossip-key shared")...))
	}
	g.awaitAcquaintance()
	socket, err := net.ListenPacket("udp", harness.Addr(ports+2))
	if err != nil {
		t.Fatalf("a sentinel under TLS listens on UDP: %v", err)
	}
	socket.Close()
	master.Kill()
	for _, sentinel := range g.sentinels {
		sentinel.WaitForLog(fmt.Sprint("+switch-master ", name, " 127.0.0.1 ", ports, " 127.0.0.1 ", ports+1))
	}
	expect(t, replica.Info()["role"], "master")
}
