package identity_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// selfSigned returns a certificate and its key, in one PEM text.
func selfSigned(t *testing.T, name string, uris ...*url.URL) []byte {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, URIs: uris, NotAfter: time.Now().AddDate(1, 0, 0)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
}

func dialTLS(t *testing.T, port int, identity []byte) *tls.Conn {
	config := &tls.Config{InsecureSkipVerify: true}
	if identity != nil {
		certificate, err := tls.X509KeyPair(identity, identity)
		must(t, err)
		config.Certificates = []tls.Certificate{certificate}
	}
	conn, err := tls.Dial("tcp", harness.Addr(port), config)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func tlsConfig(path string, port int) []string {
	return []string{"tls-port " + strconv.Itoa(port), "tls-cert-file " + path, "tls-key-file " + path, "tls-ca-cert-file " + path, "tls-auth-clients optional"}
}

func TestACertificateLogsItsUserIn(t *testing.T) {
	t.Parallel()
	identity, secure := selfSigned(t, "app", &url.URL{Scheme: "spiffe", Host: "shop", Path: "/cart"}), harness.Port(t)
	path := filepath.Join(holding(t, "pem", string(identity)), "pem")
	s := harness.Start(t, append(tlsConfig(path, secure), "requirepass p", "user app on +@all", "user spiffe://shop/cart on +@all")...)
	expect := func(identity []byte, want string) {
		t.Helper()
		reply, _ := resp.NewClient(dialTLS(t, secure, identity), harness.Patience).Do("ACL", "WHOAMI")
		if reply.Text != want {
			t.Errorf("got %q, want %q", reply.Text, want)
		}
	}
	const nobody = "NOAUTH Authentication required."
	expect(identity, nobody)
	s.Do("CONFIG", "SET", "tls-auth-clients-user", "uri")
	expect(identity, "spiffe://shop/cart")
	s.Do("CONFIG", "SET", "tls-auth-clients-user", "CN")
	expect(identity, "app")
	expect(nil, nobody)
	s.Do("CONFIG", "SET", "tls-auth-clients", "no")
	expect(identity, nobody)
	s.Do("CONFIG", "SET", "tls-auth-clients", "yes")
	s.Do("ACL", "SETUSER", "app", "off")
	expect(identity, nobody)
	contains(t, harness.Show(s.Do("ACL", "LOG")), "reason tls-cert", "username app")
}

func TestRenewedCertificatesAreReloaded(t *testing.T) {
	t.Parallel()
	for _, sentinel := range []bool{false, true} {
		secure, admin := harness.Port(t), harness.Port(t)
		path := filepath.Join(holding(t, "pem", string(selfSigned(t, "first"))), "pem")
		config := append(tlsConfig(path, secure), "tls-auto-reload-interval 1", "admin-tls yes", "admin-port "+strconv.Itoa(admin))
		s := harness.StartWith(t, harness.Options{Sentinel: sentinel, Config: config})
		presents := func(name string) bool {
			nameAt := func(port int) string {
				return dialTLS(t, port, nil).ConnectionState().PeerCertificates[0].Subject.CommonName
			}
			return nameAt(secure) == name && nameAt(admin) == name
		}
		must(t, os.WriteFile(path, []byte("half written"), 0o600))
		s.WaitForLog("Keeping the present listeners")
		if !presents("first") {
			t.Error("a file that does not load has replaced the certificate")
		}
		must(t, os.WriteFile(path, selfSigned(t, "second"), 0o600))
		harness.Eventually(t, "the new certificate is in use", func() bool { return presents("second") })
	}
}
