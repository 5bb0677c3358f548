package cluster_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestOnlyNodesWithThePasswordAreMet(t *testing.T) {
	t.Parallel()
	c := form(t, 1, 1, "requirepass secret", "masterauth secret")
	writeReplicated(c[0], firstKey, "1")
	for _, config := range []string{"requirepass other", "protected-mode no"} {
		stranger := startNodes(t, 1, harness.Options{Config: []string{config, quick}})[0]
		stranger.Do("CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(c[0].Port))
		defer func() {
			stranger.WaitForLog("did not answer CLUSTER MEET")
			if line(c[0], id(stranger)) != nil {
				t.Errorf("a node with %q was let in", config)
			}
		}()
	}
}

// writeCertificate makes a certificate that is its own authority, with its key in the same file.
func writeCertificate(t *testing.T) (path string) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "node"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true,
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	path = filepath.Join(t.TempDir(), "node.pem")
	if err := errors.Join(certificateErr, keyErr, os.WriteFile(path, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAClusterOverTLS(t *testing.T) {
	t.Parallel()
	file := writeCertificate(t)
	tls := []string{"--tls", "--insecure", "--cert", file, "--key", file}
	var c cluster
	var ports, addrs []string
	for range 4 {
		port := harness.Port(t)
		ports, addrs = append(ports, strconv.Itoa(port)), append(addrs, harness.Addr(port))
		c = append(c, startNodes(t, 1, harness.Options{Config: []string{
			"tls-port " + strconv.Itoa(port), "tls-cluster yes", "tls-replication yes",
			"tls-cert-file " + file, "tls-key-file " + file, "tls-ca-cert-file " + file,
		}})...)
	}
	succeed(t, harness.Binary(t), append(append([]string{"form", "--replicas", "1"}, tls...), addrs...)...)
	c.settle(t)
	c[2].WaitForInfo("master_port", ports[0])

	// Each client is sent on to the kind of port that it came by.
	c[0].Client().Expect("-MOVED "+lastSlot+" "+c[1].Addr, "GET", lastKey)
	succeed(t, harness.Binary(t), append(append([]string{"cli", "-p", ports[0]}, tls...), "SET", lastKey, "1")...)
	c[0].Do("SET", firstKey, "moved")
	startMove(c[0], c[1], firstSlot, firstSlot)
	awaitMove(t, c[1], "success")
	awaitValue(t, c[1], firstKey, "moved")
	c[0].Do("CLUSTER", "SETSLOT", lastSlot, "IMPORTING", id(c[1]))
	c[1].Client().Expect("OK", "MIGRATE", "127.0.0.1", ports[0], lastKey, "0", "60000")
}
