package streams

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func expectInInfo(t *testing.T, s *enginetest.Server, want string) {
	t.Helper()
	info := s.Do("XINFO STREAM s")
	if !strings.Contains(info, want) {
		t.Errorf("%s lacks %q", info, want)
	}
}

func TestARetryAddsNothing(t *testing.T) {
	s := newServer(t)
	s.Expect("XADD s 9000000000000 f v")
	expectInInfo(t, s, "recorded-first-entry-id 9000000000000-0 groups 0")
	s.Effects()
	s.Expect(`
		XADD s IDMP p a 9000000000001 f v => (error) ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs
		XADD s IDMP p a * f v => 9000000000000-1
		XADD s IDMP p a MAXLEN 0 * f other => 9000000000000-1
		XADD s IDMP q a MAXLEN 2 * f v => 9000000000000-2`)
	s.ExpectEffects("MULTI; XADD s 9000000000000-1 f v; XIDMPRECORD s p a 9000000000000-1; EXEC; " +
		"MULTI; XADD s 9000000000000-2 f v; XIDMPRECORD s q a 9000000000000-2; XTRIM s MAXLEN 2; EXEC")
	s.Expect(`
		XADD s IDMPAUTO p * a 1 b 2 => 9000000000000-3
		XADD s IDMPAUTO p * b 2 a 1 => 9000000000000-3
		XCFGSET s IDMP-DURATION 100
		COPY s t
		XADD t IDMP p a * f v => 9000000000000-1`)
	expectInInfo(t, s, "idmp-duration 100 idmp-maxsize 100 pids-tracked 2 iids-tracked 3 iids-added 3 iids-duplicates 2 groups 0")
	s.Expect(`
		XCFGSET s IDMP-MAXSIZE 0 => (error) ERR IDMP-MAXSIZE must be between 1 and 10000 entries
		XCFGSET s IDMP-MAXSIZE 1
		XADD s IDMP p a * f v => 9000000000000-4
		XADD s IDMP p b * f v => 9000000000000-5
		XADD s IDMP p a * f v => 9000000000000-6
		XIDMPRECORD s p a 9000000000000-1 => (error) ERR IID already exists for this producer with a different stream ID
		XIDMPRECORD s q z 1 => (error) ERR No such message in stream
		XIDMPRECORD s q z 9000000000000-1
		XADD s IDMP q z * f v => 9000000000000-1`)
}

func TestIDsAreForgottenInTime(t *testing.T) {
	s := newServer(t)
	first := s.Do("XADD s IDMP p a * f v")
	s.Advance(50 * time.Second)
	s.Expect("XADD s IDMP p a * f v => " + first + "\nXADD s IDMP q a * f v")
	s.Advance(51 * time.Second)
	expectInInfo(t, s, "pids-tracked 1 iids-tracked 1")
	s.Expect("XADD s IDMP p a * f v\nXLEN s => 3")
}

// A master's memory of ids may be longer or shorter than its replica's.
func TestAMastersWordDecidesWhatIsARetry(t *testing.T) {
	s := newServer(t)
	master := s.Engine.NewClient(engine.Master)
	for _, line := range []string{
		"XADD s IDMP p a 9000000000000-1 f v",
		"XADD s IDMP p a 9000000000000-2 f v",
		"XADD s IDMP p unknown * f v",
		"XIDMPRECORD s p gone 9000000000000-0",
		"XTRIM s ACKED MAXLEN = 5 LIMIT 4",
	} {
		err := s.Engine.Execute(master, bytes.Fields([]byte(line)))
		if err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
	s.Expect(`
		XLEN s => 2
		XADD s IDMP p a * f v => 9000000000000-2
		XADD s IDMP p gone * f v => 9000000000000-0`)
}

func TestContentIDsEqualThoseOfRedis(t *testing.T) {
	got := hex.EncodeToString(contentID(bytes.Fields([]byte("item eggs"))))
	if got != "118bb8812f0c5f1f32509de899ad9450" {
		t.Errorf("got %s", got)
	}
}
