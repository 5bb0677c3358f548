package observe_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// writeIdentity saves a key and a certificate that is its own authority in one file.
func writeIdentity(t *testing.T) (path string, identity tls.Certificate) {
	public, key, err := ed25519.GenerateKey(nil)
	check(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	path = filepath.Join(t.TempDir(), "node.pem")
	check(t, os.WriteFile(path, text, 0o600))
	identity, err = tls.X509KeyPair(text, text)
	check(t, err)
	return path, identity
}

func TestAGroupThatSpeaksOnlyTLS(t *testing.T) {
	t.Parallel()
	file, identity := writeIdentity(t)
	start := func(config ...string) *observed {
		port := harness.Port(t)
		return observe(t, harness.Options{Port: port, Config: append(config, "port 0", fmt.Sprint("tls-port ", port), "tls-replication yes", "admin-tls yes",
			conf.Join("tls-cert-file", file), conf.Join("tls-key-file", file), conf.Join("tls-ca-cert-file", file))})
	}
	master := start()
	replica := start(follow(master.Server))
	awaitReport(t, "both servers", func(r report) bool { return r.Healthy && len(r.Nodes) == 2 }, "rediss://"+master.Addr, "--cacert", file, "--cert", file)

	authorities := x509.NewCertPool()
	authorities.AddCert(identity.Leaf)
	get := func(path string, certificates ...tls.Certificate) (int, string) {
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: authorities, Certificates: certificates}}
		return fetch(t, transport, strings.Replace(replica.url, "http", "https", 1)+path)
	}
	if code, body := get("/healthz"); code != 200 {
		t.Errorf("a probe got %d: %s", code, body)
	}
	if code, body := get("/metrics"); code != 403 {
		t.Errorf("a client with no certificate got %d: %.200s", code, body)
	}
	harness.Eventually(t, "the whole group over HTTPS", func() bool {
		_, body := get("/api/v1/status", identity)
		return holdsAll(body, `"healthy":true`, master.Addr, replica.Addr)
	})
}

func TestThePageReachesANodeThatHasNoAuthority(t *testing.T) {
	t.Parallel()
	file, _ := writeIdentity(t)
	s := server(t, "port 0", fmt.Sprint("tls-port ", harness.Port(t)), "tls-auth-clients no", conf.Join("tls-cert-file", file), conf.Join("tls-key-file", file))
	s.await("/api/v1/status", 200, []string{`"healthy":true`})
}
