package importing_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

const readOnly = "READONLY An import is filling this shard, which takes writes once that has finished. IMPORT CANCEL ends it, and keeps what has come."

func TestWhatCannotBeginChangesNothing(t *testing.T) {
	t.Parallel()
	source, target, single := form(t, debian, 1, 0), ours(t, 2, 0), harness.Start(t)
	target[1].Do("SET", lastKey, "precious")
	run(t, 1, importArguments(source[0], target[0]), "is not empty", "--replace")
	run(t, 1, importArguments(target[1], target[0], "--replace"), "the same cluster")
	run(t, 1, importArguments(target[0], source[0], "--replace"), "must be Understudy")
	run(t, 1, importArguments(single, target[0], "--replace"), "no node of a cluster")
	source[0].Do("ACL", "SETUSER", "reader", "on", ">secret", "+@all", "-@admin")
	run(t, 1, importArguments(source[0], target[0], "--replace", "--from-user", "reader", "--from-pass", "secret"), "+psync")
	target[1].Client().Expect("precious", "GET", lastKey)
	target[0].Client().Expect("OK", "SET", firstKey, "1")

	run(t, 0, importArguments(source[0], target[0], "--replace", "--finish"))
	target[1].Client().Expect("0", "DBSIZE")
}

func TestAWriteThatCannotBeAppliedIsNamed(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0, "rename-command APPEND EXTEND"), ours(t, 1, 0)
	i := startImport(t, source[0], target[0])
	source[0].Do("EXTEND", "key", "1")
	i.expectFailure("EXTEND", "cannot be applied", "--replace")

	target[0].Do("ACL", "SETUSER", "default", "-lpush")
	i = startImport(t, source[0], target[0], "--replace")
	source[0].Do("LPUSH", "list", "hunter2")
	i.expectFailure(`The write LPUSH "list" cannot be applied`)
	i.expectNot("hunter2")
	target[0].Client().Expect("-"+readOnly, "SET", "key", "1")
	run(t, 1, []string{"status", target[0].Addr}, "refuses writes until an import has finished", "IMPORT CANCEL")
	target[0].Do("IMPORT", "CANCEL")
	target[0].Client().Expect("OK", "SET", "key", "1")
}

func TestDataThatHasNoPlaceHereIsNamed(t *testing.T) {
	t.Parallel()
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		config, writes, named := "", [][]string{{"VADD", "points", "VALUES", "1", "1", "p"}}, `"points"`
		if peer == harness.Valkey {
			config, writes, named = "cluster-databases 2", [][]string{{"SELECT", "1"}, {"SET", "points", "1"}}, `"points" is in database 1`
		}
		source, target := form(t, harness.Options{Peer: peer}, 1, 0, config), ours(t, 1, 0)
		i, client := startImport(t, source[0], target[0]), source[0].Client()
		for _, write := range writes {
			client.Must(write...)
		}
		i.expectFailure(named)
		run(t, 1, importArguments(source[0], target[0], "--replace"), named)
	})
}

func TestAFullTargetEvictsNothing(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 1, 0, "maxmemory-policy allkeys-lru")
	target[0].Do("CONFIG", "SET", "maxmemory", strconv.FormatInt(target[0].Info("memory").Int("used_memory")+4<<20, 10))
	source[0].Do("DEBUG", "POPULATE", "200", "key", "100000")
	run(t, 1, importArguments(source[0], target[0]), "has reached its maxmemory")
	target[0].WaitForInfo("evicted_keys", "0")
}

func TestATargetThatMayBeInUseIsNeverEmptiedAgain(t *testing.T) {
	t.Parallel()
	source, target := form(t, debian, 1, 0), ours(t, 1, 0)
	i := startImport(t, source[0], target[0])
	target[0].Do("IMPORT", "CANCEL")
	target[0].Do("SET", "key", "mine")
	i.expectFailure("was cancelled")
	target[0].Client().Expect("mine", "GET", "key")

	i = startImport(t, source[0], target[0], "--replace")
	target[0].Restart()
	i.expectFailure("has restarted", "--replace")
}

func TestAStepIsTakenOnceAndOnlyInTurn(t *testing.T) {
	t.Parallel()
	node := ours(t, 1, 0)[0]
	c, waiter := node.Client(), node.Client()
	push := string(resp.AppendCommand(nil, "RPUSH", "list", "a"))
	err := waiter.Send("BLPOP", "list", "0")
	if err != nil {
		t.Fatal(err)
	}
	node.WaitForInfo("blocked_clients", "1")
	c.Expect("1", "IMPORT", "BEGIN", "a", "1", "EMPTY", "0", "16383")
	c.Expect("1", "IMPORT", "APPLY", "a", "3", push)
	c.Expect("2", "IMPORT", "APPLY", "a", "2", push[:9], push[9:])
	c.Expect("2", "IMPORT", "APPLY", "a", "2", push)
	c.Expect("2", "IMPORT", "BEGIN", "a", "1", "REPLACE", "0", "16383")
	c.Expect("[a]", "LRANGE", "list", "0", "-1")
	released, _ := waiter.Receive()
	expectText(t, released.Text, readOnly)
	for refusal, command := range map[string][]string{
		"does not know":        {"IMPORT", "APPLY", "b", "3", push},
		"only from this node":  {"IMPORT", "MARK", "1", "a", "finished", "9", "0"},
		"READONLY An import":   {"EVAL", "return redis.call('del', KEYS[1])", "1", "list"},
		"has other slots":      {"IMPORT", "BEGIN", "b", "1", "REPLACE", "0", "9"},
		"has keys, or another": {"IMPORT", "BEGIN", "b", "1", "EMPTY", "0", "16383"},
	} {
		reply, _ := c.Do(command...)
		expectText(t, reply.Text, refusal)
	}
	reply, _ := c.Do("IMPORT", "APPLY", "a", "3", string(resp.AppendCommand(nil, "CONFIG", "SET", "hz", "20")))
	expectText(t, reply.Text, "is no write")
	c.Expect("-IMPORTLOST Slots have moved, or a write has failed", "IMPORT", "FINISH", "a", "3")
}

// writeCertificate makes a certificate that is its own authority, with its key in the same file. The
// second file is the same as Windows would save it.
func writeCertificate(t *testing.T) (path, widePath string) {
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "node"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true,
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	wide := []byte{0xFF, 0xFE}
	for _, char := range text {
		wide = append(wide, char, 0)
	}
	path, widePath = filepath.Join(t.TempDir(), "node.pem"), filepath.Join(t.TempDir(), "wide.pem")
	err = errors.Join(certificateErr, keyErr, os.WriteFile(path, text, 0o600), os.WriteFile(widePath, wide, 0o600))
	if err != nil {
		t.Fatal(err)
	}
	return path, widePath
}

func TestEachSideHasItsOwnPasswordAndCertificates(t *testing.T) {
	t.Parallel()
	start := func(kind harness.Options, password string) (node *harness.Server, tlsAddr, certificate string) {
		file, wide := writeCertificate(t)
		port := harness.Port(t)
		node = form(t, kind, 1, 0, "requirepass "+password, "tls-port "+strconv.Itoa(port), "tls-cluster yes",
			"tls-cert-file "+file, "tls-key-file "+file, "tls-ca-cert-file "+file)[0]
		return node, harness.Addr(port), wide
	}
	source, from, sourceCertificate := start(debian, "old-secret")
	target, to, targetCertificate := start(harness.Options{}, "new-secret")
	source.Do("SET", "key", "value")
	// These are the rights that the manual names.
	source.Do(strings.Fields("ACL SETUSER mover on >mover-secret +psync +replconf +info +command +cluster|slots +cluster|nodes +function|list")...)
	arguments := []string{"cluster", "import", "--finish", "--quiet-for", "100ms", "--from-cacert", sourceCertificate, "--from-cert", sourceCertificate,
		"--cacert", targetCertificate, "--cert", targetCertificate, "rediss://:new-secret@" + to, "--from"}
	run(t, 1, slices.Concat(arguments, []string{"rediss://" + from}), "the source", "NOAUTH")
	run(t, 0, slices.Concat(arguments, []string{"rediss://mover:mover-secret@" + from}), "Finished")
	target.Client().Expect("value", "GET", "key")
}
