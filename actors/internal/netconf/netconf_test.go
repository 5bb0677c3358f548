package netconf

import (
	"crypto/tls"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/netconf/netconftest"
	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// connects reports whether both sides accept the handshake.
func connects(t *testing.T, server, client *pb.TLSSettings) bool {
	listener := must(tls.Listen("tcp", "127.0.0.1:0", must(ServerTLS(server, ""))))
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Write([]byte("!"))
			conn.Close()
		}
	}()
	dialer := Dialer{Network: network.OS, Timeout: time.Minute, SourceAddress: "127.0.0.1", TLS: must(ClientTLS(client, ""))}
	conn, err := dialer.Dial(t.Context(), listener.Addr().String())
	if err != nil {
		return false
	}
	defer conn.Close()
	n, _ := conn.Read(make([]byte, 1))
	return n == 1
}

func TestWhoMayConnect(t *testing.T) {
	ours, theirs := netconftest.Settings(t), netconftest.Settings(t)
	type settings = pb.TLSSettings
	anonymous := func(c *settings) { c.CertFile, c.KeyFile = "", "" }
	foreign := func(c *settings) { c.ClientCertFile, c.ClientKeyFile = theirs.CertFile, theirs.KeyFile }
	for name, test := range map[string]struct {
		change func(server, client *settings)
		want   bool
	}{
		"mutual":              {func(_, _ *settings) {}, true},
		"authority in a dir":  {func(s, _ *settings) { s.CaCertFile, s.CaCertDir = "", filepath.Dir(s.CaCertFile) }, true},
		"unknown server":      {func(_, c *settings) { c.CaCertFile = theirs.CaCertFile }, false},
		"unknown client":      {func(_, c *settings) { foreign(c) }, false},
		"anonymous":           {func(_, c *settings) { anonymous(c) }, false},
		"optional, anonymous": {func(s, c *settings) { s.AuthClients = "optional"; anonymous(c) }, true},
		"optional, unknown":   {func(s, c *settings) { s.AuthClients = "optional"; foreign(c) }, false},
		"no, unknown":         {func(s, c *settings) { s.AuthClients, s.CaCertFile = "no", ""; foreign(c) }, true},
		"no common version":   {func(s, c *settings) { s.Protocols, c.Protocols = "TLSv1.3", "TLSv1.1 TLSv1.2" }, false},
		"common cipher":       {func(s, _ *settings) { s.Protocols, s.Ciphers = "TLSv1.2", "DEFAULT:!MEDIUM" }, true},
		"no common cipher": {func(s, c *settings) {
			s.Protocols, s.Ciphers, c.Ciphers = "TLSv1.2", "HIGH:!AES128", "ECDHE-ECDSA-AES128-GCM-SHA256"
		}, false},
	} {
		server, client := proto.CloneOf(ours), proto.CloneOf(ours)
		test.change(server, client)
		if got := connects(t, server, client); got != test.want {
			t.Errorf("%s: connected is %v", name, got)
		}
	}
}

func TestErrorsNameTheDirective(t *testing.T) {
	good := netconftest.Settings(t)
	for directive, change := range map[string]func(*pb.TLSSettings){
		"tls-cert-file":    func(s *pb.TLSSettings) { s.CertFile = "missing" },
		"tls-key-file":     func(s *pb.TLSSettings) { s.KeyFile = s.CertFile },
		"tls-ca-cert-file": func(s *pb.TLSSettings) { s.CaCertFile = "" },
		"tls-ca-cert-dir":  func(s *pb.TLSSettings) { s.CaCertFile, s.CaCertDir = "", "." },
		"tls-protocols":    func(s *pb.TLSSettings) { s.Protocols = "SSLv3" },
		"tls-ciphers":      func(s *pb.TLSSettings) { s.Ciphers = "RC4-MD5" },
	} {
		settings := proto.CloneOf(good)
		change(settings)
		if _, err := ServerTLS(settings, t.TempDir()); err == nil || !strings.Contains(err.Error(), directive) {
			t.Errorf("%s: got %v", directive, err)
		}
	}
}

func TestKeysEncryptedByOpenSSL(t *testing.T) {
	if _, err := exec.LookPath("openssl"); err != nil {
		t.Skip("openssl is not installed")
	}
	settings := netconftest.Settings(t)
	plain := settings.KeyFile
	for _, cipher := range []string{"-aes256", "-aes128", "-des3"} {
		settings.KeyFile = filepath.Join(t.TempDir(), "key")
		must(exec.Command("openssl", "pkey", "-in", plain, cipher, "-passout", "pass:right", "-out", settings.KeyFile).Output())
		for _, settings.KeyFilePass = range []string{"right", "wrong"} {
			if _, err := ServerTLS(settings, ""); (err == nil) != (settings.KeyFilePass == "right") {
				t.Errorf("%s with the %s password: %v", cipher, settings.KeyFilePass, err)
			}
		}
	}
}

func TestTimeoutCoversTheHandshake(t *testing.T) {
	silent := must(net.Listen("tcp", "127.0.0.1:0"))
	defer silent.Close()
	dialer := Dialer{Network: network.OS, Timeout: 20 * time.Millisecond, TLS: must(ClientTLS(netconftest.Settings(t), ""))}
	if _, err := dialer.Dial(t.Context(), silent.Addr().String()); err == nil {
		t.Error("connected to a peer that never spoke")
	}
}
