// Package netconf turns settings into TLS configurations and outgoing connections.
package netconf

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ServerTLS reads the certificates for accepting connections. Relative paths start at dir.
func ServerTLS(settings *pb.TLSSettings, dir string) (*tls.Config, error) {
	config, err := baseConfig(settings)
	if err != nil {
		return nil, err
	}
	identity, err := serverIdentity(settings, dir)
	if err != nil {
		return nil, err
	}
	config.Certificates = []tls.Certificate{identity}
	config.SessionTicketsDisabled = !settings.GetSessionCaching()
	switch settings.GetAuthClients() {
	case "no":
		return config, nil
	case "optional":
		config.ClientAuth = tls.VerifyClientCertIfGiven
	default:
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	config.ClientCAs, err = loadAuthorities(settings, dir)
	if err != nil {
		return nil, err
	}
	return config, nil
}

// ClientTLS reads the certificates for connecting to other nodes. As in Redis, the peer's chain is
// verified and its host name is not: nodes learn each other's addresses, not names.
func ClientTLS(settings *pb.TLSSettings, dir string) (*tls.Config, error) {
	config, err := baseConfig(settings)
	if err != nil {
		return nil, err
	}
	identity, err := clientIdentity(settings, dir)
	if err != nil {
		return nil, err
	}
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &identity, nil }
	roots, err := loadAuthorities(settings, dir)
	if err != nil {
		return nil, err
	}
	config.InsecureSkipVerify = true // VerifyConnection takes its place
	config.VerifyConnection = func(state tls.ConnectionState) error { return verifyChain(state.PeerCertificates, roots) }
	return config, nil
}

func verifyChain(chain []*x509.Certificate, roots *x509.CertPool) error {
	if len(chain) == 0 {
		return errors.New("the server sent no certificate")
	}
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(options)
	if err != nil {
		return &UntrustedError{err}
	}
	return nil
}

// UntrustedError is that of a peer whose certificate has expired or is of another authority.
type UntrustedError struct{ cause error }

func (e *UntrustedError) Error() string { return e.cause.Error() }

// Unwrap returns the cause.
func (e *UntrustedError) Unwrap() error { return e.cause }

var protocolVersions = map[string]uint16{
	"tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13,
}

func baseConfig(settings *pb.TLSSettings) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	for i, name := range strings.Fields(settings.GetProtocols()) {
		version, known := protocolVersions[strings.ToLower(name)]
		if !known {
			return nil, fmt.Errorf("tls-protocols: %q is not one of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3", name)
		}
		if i == 0 {
			config.MinVersion = version
		}
		config.MinVersion, config.MaxVersion = min(config.MinVersion, version), max(config.MaxVersion, version)
	}
	if config.MinVersion == tls.VersionTLS13 {
		return config, nil
	}
	var err error
	config.CipherSuites, err = cipherSuites(settings.GetCiphers())
	return config, err
}
