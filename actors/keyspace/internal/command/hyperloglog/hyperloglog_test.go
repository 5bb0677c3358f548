package hyperloglog

import (
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func TestSparseAndDenseFormsAgree(t *testing.T) {
	s := enginetest.New(t, Install)
	s.Expect("PFADD sparse\nPFADD dense\nPFDEBUG TODENSE dense => 1")
	for i := range 3000 {
		element := strconv.Itoa(i)
		a, b := s.Do("PFADD sparse "+element), s.Do("PFADD dense "+element)
		if a != b {
			t.Fatalf("element %d: replies %s and %s", i, a, b)
		}
		if i == 1000 {
			s.Expect("PFDEBUG ENCODING sparse => sparse\nPFCOUNT sparse => " + s.Do("PFCOUNT dense"))
		}
	}
	s.Expect("PFDEBUG ENCODING sparse => dense\nPFDEBUG GETREG sparse => " + s.Do("PFDEBUG GETREG dense"))
	got := s.Call("PFCOUNT", "sparse", "dense").Int
	if got < 2900 || got > 3100 {
		t.Errorf("3000 elements count as %d", got)
	}
}

func TestDamageIsNamed(t *testing.T) {
	enginetest.New(t, Install, strings.Install).Expect(`
		PFADD a x y
		PFADD b y z
		PFMERGE c a b
		PFCOUNT c => 3
		APPEND a junk
		PFCOUNT a => (error) INVALIDOBJ Corrupted HLL object detected
		SETRANGE b 0 X
		PFADD b x => (error) WRONGTYPE Key is not a valid HyperLogLog string value.`)
}

func FuzzSparseSketch(f *testing.F) {
	f.Add(emptySketch()[headerBytes:], "element")
	f.Fuzz(func(t *testing.T, runs []byte, element string) {
		s := enginetest.New(t, Install, strings.Install)
		s.Call("SET", "k", string(emptySketch()[:headerBytes])+string(runs))
		valid := s.Call("PFCOUNT", "k", "k").Err() == nil
		s.Call("PFADD", "k", element)
		if valid && s.Call("PFCOUNT", "k", "k").Int < 1 {
			t.Fatal("adding to a valid sketch spoiled it")
		}
	})
}
