package foreign

import (
	"bytes"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func TestSlotsAreEmptiedForAMasterAlone(t *testing.T) {
	s := enginetest.New(t, strings.Install, keys.Install, Install)
	// The slots of a, b and c are 15495, 3300 and 7365.
	s.Expect("MSET a 1 b 2 c 3\nSELECT 1\nSET {a}x 4\nSELECT 0\nTRIMSLOTS RANGES 1 0 16383 => (error) ERR unknown command...")
	s.Effects()
	master := s.Engine.NewClient(engine.Master)
	obey := func(line string) error { return s.Engine.Execute(master, bytes.Fields([]byte(line))) }
	for _, line := range []string{"TRIMSLOTS RANGES 2 0 16383", "TRIMSLOTS RANGES 2 0 16383 9 8", "CLUSTER FLUSHSLOT 16384", "CLUSTER FLUSHSLOT 3300 LATER"} {
		if obey(line) == nil {
			t.Errorf("%s was accepted", line)
		}
	}
	for _, line := range []string{"CLUSTER SETSLOT 7365 NODE other", "CLUSTER SYNCSLOTS FINISH", "CLUSTER FLUSHSLOT 15495 ASYNC", "TRIMSLOTS RANGES 2 0 5 3000 3300"} {
		if err := obey(line); err != nil {
			t.Errorf("%s: %v", line, err)
		}
	}
	s.Expect("KEYS * => [c]")
	s.ExpectEffects("MULTI; SELECT 0; UNLINK a; SELECT 1; UNLINK {a}x; EXEC; SELECT 0; UNLINK b")
}
