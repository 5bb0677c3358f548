package netconf

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
)

// The TLS 1.2 suites on offer, under OpenSSL's names.
var suitesByName = map[string]uint16{
	"ECDHE-ECDSA-AES128-GCM-SHA256": tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
	"ECDHE-ECDSA-AES256-GCM-SHA384": tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
	"ECDHE-ECDSA-CHACHA20-POLY1305": tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
	"ECDHE-ECDSA-AES128-SHA":        tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA,
	"ECDHE-ECDSA-AES256-SHA":        tls.TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA,
	"ECDHE-RSA-AES128-GCM-SHA256":   tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	"ECDHE-RSA-AES256-GCM-SHA384":   tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	"ECDHE-RSA-CHACHA20-POLY1305":   tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
	"ECDHE-RSA-AES128-SHA":          tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA,
	"ECDHE-RSA-AES256-SHA":          tls.TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA,
}

// cipherSuites reads tls-ciphers: suite names, and DEFAULT, ALL or HIGH for every suite on offer.
// After "!" or "-" stands a name, or a part of names such as SHA or AES128, to leave out.
func cipherSuites(list string) ([]uint16, error) {
	if list == "" {
		return nil, nil
	}
	words := strings.FieldsFunc(list, func(r rune) bool { return r == ':' || r == ',' || r == ' ' })
	var suites []uint16
	for name, id := range suitesByName {
		wanted, refused := false, false
		for _, word := range words {
			if word[0] == '!' || word[0] == '-' {
				part := strings.Replace(word[1:], "SHA1", "SHA", 1)
				refused = refused || part == name || slices.Contains(strings.Split(name, "-"), part)
			}
			wanted = wanted || word == name || word == "DEFAULT" || word == "ALL" || word == "HIGH"
		}
		if wanted && !refused {
			suites = append(suites, id)
		}
	}
	if len(suites) == 0 {
		return nil, fmt.Errorf("tls-ciphers: %q selects no supported suite; name ECDHE suites in full, or use DEFAULT", list)
	}
	return suites, nil
}
