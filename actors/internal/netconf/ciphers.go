package netconf

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
)

// suite is a TLS 1.2 suite on offer, under OpenSSL's name and the names of the groups that it is in.
type suite struct {
	id     uint16
	name   string
	groups string
}

const (
	everySuite = "DEFAULT ALL HIGH ECDHE EECDH ECDH kECDHE kEECDH "
	byRSA      = everySuite + "aRSA "
	byECDSA    = everySuite + "aECDSA ECDSA "
	gcm        = "AES AESGCM TLSv1.2 "
	cbc        = "AES CBC SHA SHA1 TLSv1 TLSv1.0 "
	chacha     = "CHACHA20 TLSv1.2"
)

// The group RSA is not among them: it stands for RSA's key exchange, which has no forward secrecy.
var suites = []suite{
	{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, "ECDHE-ECDSA-AES128-GCM-SHA256", byECDSA + gcm + "AES128"},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, "ECDHE-ECDSA-AES256-GCM-SHA384", byECDSA + gcm + "AES256"},
	{tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-ECDSA-CHACHA20-POLY1305", byECDSA + chacha},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA, "ECDHE-ECDSA-AES128-SHA", byECDSA + cbc + "AES128"},
	{tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA, "ECDHE-ECDSA-AES256-SHA", byECDSA + cbc + "AES256"},
	{tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256, "ECDHE-RSA-AES128-GCM-SHA256", byRSA + gcm + "AES128"},
	{tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384, "ECDHE-RSA-AES256-GCM-SHA384", byRSA + gcm + "AES256"},
	{tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256, "ECDHE-RSA-CHACHA20-POLY1305", byRSA + chacha},
	{tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, "ECDHE-RSA-AES128-SHA", byRSA + cbc + "AES128"},
	{tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA, "ECDHE-RSA-AES256-SHA", byRSA + cbc + "AES256"},
}

// matches reports whether the suite has a name, or is in all of some groups joined by "+".
func (s suite) matches(term string) bool {
	groups := strings.Fields(s.groups)
	isOutside := func(group string) bool { return !slices.Contains(groups, group) }
	return term == s.name || term == tls.CipherSuiteName(s.id) || !slices.ContainsFunc(strings.Split(term, "+"), isOutside)
}

// cipherSuites reads tls-ciphers as OpenSSL does, for the suites on offer: a term adds suites, "-"
// takes them out and "!" bars them for good. Order is Go's to choose, so "+" and "@" do nothing.
func cipherSuites(list string) ([]uint16, error) {
	if list == "" || list == "PROFILE=SYSTEM" {
		return nil, nil
	}
	terms := strings.FieldsFunc(strings.ReplaceAll(list, "@", ":@"), func(r rune) bool { return strings.ContainsRune(":,; ", r) })
	var chosen []uint16
	for _, s := range suites {
		wanted, barred := false, false
		for _, term := range terms {
			switch term[0] {
			case '+', '@':
			case '!':
				barred = barred || s.matches(term[1:])
			case '-':
				wanted = wanted && !s.matches(term[1:])
			default:
				wanted = wanted || s.matches(term)
			}
		}
		if wanted && !barred {
			chosen = append(chosen, s.id)
		}
	}
	if len(chosen) == 0 {
		return nil, fmt.Errorf("tls-ciphers: %q selects no supported suite; only ECDHE with AES or ChaCha20 is offered, so add ECDHE+AESGCM or use DEFAULT", list)
	}
	return chosen, nil
}
