package netconf

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestCipherListsSelectWhatOpenSSLDoes(t *testing.T) {
	_, err := exec.LookPath("openssl")
	if err != nil {
		t.Skip("openssl is not installed")
	}
	for _, list := range []string{
		"ECDHE+AESGCM:ECDHE+CHACHA20", "EECDH+AESGCM:EDH+AESGCM", "DEFAULT@SECLEVEL=2", "HIGH:!aNULL:!MD5:!RSA:@STRENGTH",
		"ALL:!SHA1:!SHA256:!SHA384", "ECDH+AES256:-aECDSA:ECDSA+CHACHA20:+AES128", "TLSv1.2+aRSA,ECDHE-ECDSA-AES128-SHA", "kEECDH:!CBC:!AES128",
	} {
		theirs := strings.Split(strings.TrimSpace(string(must(exec.Command("openssl", "ciphers", list).Output()))), ":")
		ours := must(cipherSuites(list))
		for _, s := range suites {
			if slices.Contains(ours, s.id) != slices.Contains(theirs, s.name) {
				t.Errorf("%s: %s is judged otherwise by OpenSSL", list, s.name)
			}
		}
	}
}
