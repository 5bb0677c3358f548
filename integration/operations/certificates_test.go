// Package operations_test checks that routine operations take nothing down.
package operations_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const day = 24 * time.Hour

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type identity struct {
	*x509.Certificate
	key *ecdsa.PrivateKey
}

// issue makes a certificate that may sign others. Without an issuer it is a root.
func issue(t *testing.T, name string, lasts time.Duration, issuer *identity) *identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	made := &identity{key: key, Certificate: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-day), NotAfter: time.Now().Add(lasts),
		IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}}
	if issuer == nil {
		issuer = made
	}
	der, err := x509.CreateCertificate(rand.Reader, made.Certificate, issuer.Certificate, &key.PublicKey, issuer.key)
	must(t, err)
	made.Certificate, err = x509.ParseCertificate(der)
	must(t, err)
	return made
}

// save writes the certificate and its key to one file.
func (i *identity) save(t *testing.T, path string) string {
	key, err := x509.MarshalPKCS8PrivateKey(i.key)
	must(t, err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Raw}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	must(t, os.WriteFile(path, text, 0o600))
	return path
}

// presented returns the name in a listener's certificate, to a client that trusts only the root.
func presented(address string, root *identity, version uint16) string {
	roots := x509.NewCertPool()
	roots.AddCert(root.Certificate)
	conn, err := tls.Dial("tcp", address, &tls.Config{RootCAs: roots, MaxVersion: version})
	if err != nil {
		return err.Error()
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestTheChainIsCompletedFromTheCAFileUnderUsualCiphers(t *testing.T) {
	t.Parallel()
	dir, port, root := t.TempDir(), harness.Port(t), issue(t, "root", 99*day, nil)
	intermediate := issue(t, "intermediate", 99*day, root)
	leaf := issue(t, "leaf", 99*day, intermediate).save(t, filepath.Join(dir, "leaf.pem"))
	server := harness.Start(t, fmt.Sprint("tls-port ", port), "tls-auth-clients no", "tls-cert-file "+leaf, "tls-key-file "+leaf,
		"tls-ca-cert-file "+intermediate.save(t, filepath.Join(dir, "ca.pem")))
	for _, ciphers := range []string{"", "ECDHE+AESGCM:ECDHE+CHACHA20", "EECDH+AESGCM:EDH+AESGCM", "DEFAULT@SECLEVEL=2"} {
		server.Do("CONFIG", "SET", "tls-ciphers", ciphers)
		got := presented(harness.Addr(port), root, tls.VersionTLS12)
		if got != "leaf" {
			t.Errorf("with %q: %s", ciphers, got)
		}
	}
}

func TestARenewedCertificateReachesEveryListenerAndDialer(t *testing.T) {
	t.Parallel()
	dir, root := t.TempDir(), issue(t, "root", 999*day, nil)
	authority := root.save(t, filepath.Join(dir, "ca.pem"))
	start := func(file string, more ...string) (node *harness.Server, secure, bus int) {
		secure, bus = harness.Port(t), harness.Port(t)
		return harness.Start(t, append(more, "cluster-enabled yes", "tls-cluster yes", fmt.Sprint("tls-port ", secure), fmt.Sprint("cluster-port ", bus),
			"tls-auth-clients optional", "tls-cert-file "+file, "tls-key-file "+file, "tls-ca-cert-file "+authority)...), secure, bus
	}
	file, admin := issue(t, "old", -time.Hour, root).save(t, filepath.Join(dir, "node.pem")), harness.Port(t)
	node, secure, bus := start(file, "admin-tls yes", fmt.Sprint("admin-port ", admin))
	node.WaitForLog("TLS certificate expired")
	node.WaitForInfo("tls_certificate_days_left", "-1")
	peer, _, _ := start(issue(t, "peer", 99*day, root).save(t, filepath.Join(dir, "peer.pem")))
	meet := func() { peer.Do("CLUSTER", "MEET", "127.0.0.1", fmt.Sprint(secure), fmt.Sprint(bus)) }
	meet()
	peer.WaitForLog("cannot trust the certificate")

	issue(t, "new", 90*day+time.Hour, root).save(t, file)
	node.Do("CONFIG", "SET", "tls-cert-file", file)
	node.WaitForInfo("tls_certificate_days_left", "90")
	for _, port := range []int{secure, bus, admin} {
		harness.Eventually(t, fmt.Sprint("the new certificate on ", port), func() bool { return presented(harness.Addr(port), root, 0) == "new" })
	}
	harness.Eventually(t, "both to know each other", func() bool {
		meet()
		return knows(node, peer) && knows(peer, node)
	})
	output, _ := harness.Run(t, harness.Binary(t), "status", node.Addr)
	if !strings.Contains(output, "90 days") {
		t.Errorf("status says:\n%s", output)
	}
}

// knows reports whether one cluster node has met another and hears from it.
func knows(asked, other *harness.Server) bool {
	id := other.Do("CLUSTER", "MYID").Text
	for line := range strings.Lines(asked.Do("CLUSTER", "NODES").Text) {
		if strings.HasPrefix(line, id) {
			return !strings.Contains(line, "fail") && !strings.Contains(line, "handshake")
		}
	}
	return false
}
