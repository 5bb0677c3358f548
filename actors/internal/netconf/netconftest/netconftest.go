// Package netconftest makes certificates for tests.
package netconftest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Settings returns mutual TLS under a new authority, with a certificate that names no host.
func Settings(t testing.TB) *pb.TLSSettings {
	dir := t.TempDir()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	save := func(name, kind string, der []byte, err error) string {
		check(err)
		path := filepath.Join(dir, name)
		check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	authorityPublic, authorityKey, err := ed25519.GenerateKey(nil)
	check(err)
	public, key, err := ed25519.GenerateKey(nil)
	check(err)
	expiry := time.Now().Add(time.Hour)
	authority := &x509.Certificate{Subject: pkix.Name{CommonName: "authority"}, NotAfter: expiry, IsCA: true, BasicConstraintsValid: true}
	leaf := &x509.Certificate{Subject: pkix.Name{CommonName: "node"}, NotAfter: expiry}

	settings := &pb.TLSSettings{AuthClients: "yes"}
	der, err := x509.CreateCertificate(rand.Reader, authority, authority, authorityPublic, authorityKey)
	settings.CaCertFile = save("ca.crt", "CERTIFICATE", der, err)
	der, err = x509.CreateCertificate(rand.Reader, leaf, authority, public, authorityKey)
	settings.CertFile = save("node.crt", "CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	settings.KeyFile = save("node.key", "PRIVATE KEY", der, err)
	return settings
}
