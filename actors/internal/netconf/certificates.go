package netconf

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Resolve makes a configured path absolute, given the server's directory.
func Resolve(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// loadIdentity reads a certificate and its key. The prefix names their directives in errors.
func loadIdentity(dir, prefix, certFile, keyFile, password string) (tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return tls.Certificate{}, fmt.Errorf("TLS needs both %scert-file and %skey-file", prefix, prefix)
	}
	certificate, err := os.ReadFile(Resolve(dir, certFile))
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%scert-file: %w", prefix, err)
	}
	key, err := os.ReadFile(Resolve(dir, keyFile))
	if err == nil {
		key, err = decryptKey(conf.PlainText(key), password)
	}
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%skey-file: %w", prefix, err)
	}
	identity, err := tls.X509KeyPair(conf.PlainText(certificate), key)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%scert-file %s with key %s: %w", prefix, certFile, keyFile, err)
	}
	return identity, nil
}

// decryptKey returns the private key of a PEM file in the clear.
func decryptKey(file []byte, password string) ([]byte, error) {
	block, rest := pem.Decode(file)
	for block != nil && !strings.HasSuffix(block.Type, "PRIVATE KEY") {
		block, rest = pem.Decode(rest)
	}
	var err error
	switch {
	case block == nil:
		return nil, errors.New("it holds no PEM private key")
	case block.Type == "ENCRYPTED PRIVATE KEY":
		block.Type = "PRIVATE KEY"
		block.Bytes, err = decryptPKCS8(block.Bytes, password)
	case block.Headers["DEK-Info"] != "":
		block.Bytes, err = x509.DecryptPEMBlock(block, []byte(password)) //nolint:staticcheck // existing key files use this format
	}
	if err != nil {
		return nil, fmt.Errorf("cannot decrypt the key: %w", err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: block.Type, Bytes: block.Bytes}), nil
}

func loadAuthorities(settings *pb.TLSSettings, dir string) (*x509.CertPool, error) {
	authorities, err := readAuthorities(settings, dir)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, authority := range authorities {
		pool.AddCert(authority)
	}
	return pool, nil
}

func readAuthorities(settings *pb.TLSSettings, dir string) (authorities []*x509.Certificate, err error) {
	file, folder := settings.GetCaCertFile(), settings.GetCaCertDir()
	if file == "" && folder == "" {
		return nil, errors.New("verifying TLS peers needs tls-ca-cert-file or tls-ca-cert-dir")
	}
	if file != "" {
		authorities, err = readCertificates(Resolve(dir, file))
		if err != nil {
			return nil, fmt.Errorf("tls-ca-cert-file: %w", err)
		}
		if len(authorities) == 0 {
			return nil, fmt.Errorf("tls-ca-cert-file: %s holds no PEM certificate", file)
		}
	}
	if folder == "" {
		return authorities, nil
	}
	folder = Resolve(dir, folder)
	entries, err := os.ReadDir(folder)
	if err != nil {
		return nil, fmt.Errorf("tls-ca-cert-dir: %w", err)
	}
	for _, entry := range entries {
		found, _ := readCertificates(filepath.Join(folder, entry.Name())) // such folders hold other things too
		authorities = append(authorities, found...)
	}
	if len(authorities) == 0 {
		return nil, fmt.Errorf("tls-ca-cert-dir: %s holds no PEM certificate", folder)
	}
	return authorities, nil
}

// readCertificates passes over whatever else a PEM file holds.
func readCertificates(path string) (certificates []*x509.Certificate, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for block, rest := pem.Decode(conf.PlainText(text)); block != nil; block, rest = pem.Decode(rest) {
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err == nil && block.Type == "CERTIFICATE" {
			certificates = append(certificates, certificate)
		}
	}
	return certificates, nil
}
