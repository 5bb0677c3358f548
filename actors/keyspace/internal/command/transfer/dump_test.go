package transfer_test

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hashes"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	stringcommands "github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/transfer"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/proto/rdb"
)

func sealed(body string) string {
	payload := binary.LittleEndian.AppendUint16([]byte(body), rdb.WrittenVersion)
	return string(rdb.AppendChecksum(payload, rdb.Checksum(0, payload)))
}

func TestRestore(t *testing.T) {
	s := enginetest.New(t, stringcommands.Install, keys.Install, hashes.Install, transfer.Install)
	s.Do("SET k kept")
	good := s.Call("DUMP", "k").Text
	for _, c := range []struct {
		want string
		args []string
	}{
		{"(error) BUSYKEY", []string{"0", good}},
		{"(error) ERR Invalid TTL value", []string{"-1", good, "REPLACE"}},
		{"(error) ERR syntax error", []string{"0", good, "IDLETIME", "1", "FREQ", "1"}},
		{"(error) ERR Invalid FREQ value", []string{"0", good, "FREQ", "256"}},
		{"(error) ERR DUMP payload version or checksum", []string{"0", strings.Replace(good, "kept", "kepT", 1), "REPLACE"}},
		{"(error) ERR Bad data format", []string{"0", sealed("\x04\x02\x01f\x01a\x01f\x01b"), "REPLACE"}},
		{"(error) ERR Bad data format", []string{"0", sealed("\x04\x00"), "REPLACE"}},
		{"(error) ERR Bad data format: modules are not supported", []string{"0", sealed("\x07\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x00"), "REPLACE"}},
	} {
		if got := enginetest.Show(s.Call(append([]string{"RESTORE", "k"}, c.args...)...)); !strings.HasPrefix(got, c.want) {
			t.Errorf("%q gives %s, not %s", c.args, got, c.want)
		}
		s.Expect("GET k => kept")
	}
	s.Effects()
	s.Call("RESTORE", "k", "100000", sealed("\x04\x01\x01f\x01v"), "REPLACE")
	s.Expect("HGET k f => v\nTTL k => 100")
	if effects := s.Effects(); !strings.HasSuffix(effects, "REPLACE ABSTTL") || strings.Contains(effects, " 100000 ") {
		t.Errorf("a relative time was propagated: %q", effects)
	}
	s.Call("RESTORE", "k", "1", good, "REPLACE", "ABSTTL")
	s.ExpectEffects("DEL k")
	s.Expect("DUMP k => nil")
}
