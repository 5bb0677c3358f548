package netconf

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"slices"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxChainLength = 8

// completeChain adds the intermediates that a certificate's file lacks and the CA files have, as
// OpenSSL does. A root is left out, since a peer must have that already.
func completeChain(identity *tls.Certificate, settings *pb.TLSSettings, dir string) {
	// Whoever needs these for verifying reports what is wrong with them.
	authorities, _ := readAuthorities(settings, dir)
	for len(identity.Certificate) > 0 && len(identity.Certificate) < maxChainLength {
		last, err := x509.ParseCertificate(identity.Certificate[len(identity.Certificate)-1])
		if err != nil {
			return
		}
		issuers := slices.DeleteFunc(slices.Clone(authorities), func(issuer *x509.Certificate) bool {
			isRoot := bytes.Equal(issuer.RawSubject, issuer.RawIssuer)
			return isRoot || !bytes.Equal(issuer.RawSubject, last.RawIssuer) || last.CheckSignatureFrom(issuer) != nil
		})
		if len(issuers) == 0 {
			return
		}
		// A bundle may hold an intermediate both before and after its renewal.
		newest := slices.MaxFunc(issuers, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		if time.Now().After(newest.NotAfter) {
			return
		}
		identity.Certificate = append(identity.Certificate, newest.Raw)
	}
}

// Expiry returns when the first of the certificates that a node presents runs out, going by their
// files. It is zero if the node uses none, or they cannot be read.
func Expiry(settings *pb.Settings) (first time.Time) {
	files, dir := settings.GetTls(), settings.GetProcess().GetDir()
	if files.GetPort() == 0 && !files.GetCluster() && !files.GetReplication() && !settings.GetProcess().GetAdminTls() {
		return first
	}
	server, _ := serverIdentity(files, dir)
	client, _ := clientIdentity(files, dir)
	for _, der := range slices.Concat(server.Certificate, client.Certificate) {
		certificate, err := x509.ParseCertificate(der)
		if err == nil && (first.IsZero() || certificate.NotAfter.Before(first)) {
			first = certificate.NotAfter
		}
	}
	return first
}

func serverIdentity(settings *pb.TLSSettings, dir string) (tls.Certificate, error) {
	identity, err := loadIdentity(dir, "tls-", settings.GetCertFile(), settings.GetKeyFile(), settings.GetKeyFilePass())
	completeChain(&identity, settings, dir)
	return identity, err
}

// clientIdentity is empty for a node that has no certificate at all.
func clientIdentity(settings *pb.TLSSettings, dir string) (identity tls.Certificate, err error) {
	switch {
	case settings.GetClientCertFile() != "" || settings.GetClientKeyFile() != "":
		identity, err = loadIdentity(dir, "tls-client-", settings.GetClientCertFile(), settings.GetClientKeyFile(), settings.GetClientKeyFilePass())
		completeChain(&identity, settings, dir)
	case settings.GetCertFile() != "" || settings.GetKeyFile() != "":
		return serverIdentity(settings, dir)
	}
	return identity, err
}
