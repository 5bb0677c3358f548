package backup

import (
	"crypto/x509"

	"golang.org/x/crypto/x509roots/fallback/bundle"
)

// trustedAuthorities returns the machine's CA certificates or, where it has none, as in our image,
// the built-in ones of Mozilla. Only a process that uses a bucket pays for parsing them.
func trustedAuthorities(machine *x509.CertPool) *x509.CertPool {
	pool := x509.NewCertPool()
	if machine != nil && !machine.Equal(pool) {
		return machine
	}
	for root := range bundle.Roots() {
		certificate, err := x509.ParseCertificate(root.Certificate)
		if err == nil {
			pool.AddCertWithConstraint(certificate, root.Constraint)
		}
	}
	return pool
}
