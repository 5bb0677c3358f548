package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func tlsScenarios() (all []scenario) {
	for _, command := range [][]string{getCommand, setCommand} {
		l := load{command, 50, 1, 100_000, million}
		all = append(all, scenario{"tls/" + strings.ToLower(command[0]), l.String() + ", over TLS", func(t *trial) {
			s := t.startWithTLS()
			s.fill(l.keys, smallValue)
			s.measure(l, goals{})
		}})
	}
	return all
}

// startWithTLS runs a server whose loads go to a TLS port.
func (t *trial) startWithTLS() *server {
	path, port := filepath.Join(t.dir, "identity.pem"), t.freePort()
	identity, err := selfSigned()
	if t.check(err) {
		t.check(os.WriteFile(path, identity, 0o600))
	}
	s := t.start("--tls-port", port, "--tls-cert-file", path, "--tls-key-file", path, "--tls-auth-clients", "no")
	s.tlsPort, s.authority = port, x509.NewCertPool()
	s.authority.AppendCertsFromPEM(identity)
	return s
}

// selfSigned returns a certificate and its key.
func selfSigned() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "bench"}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(loopback)},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	return slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}),
	), err
}
