package bitmaps

import (
	"math/rand/v2"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func TestOperatorsMatchACountOfEachBit(t *testing.T) {
	rules := map[string]func(first, others, sources int) bool{
		"AND":   func(first, others, sources int) bool { return first+others == sources },
		"OR":    func(first, others, _ int) bool { return first+others > 0 },
		"XOR":   func(first, others, _ int) bool { return (first+others)%2 == 1 },
		"DIFF":  func(first, others, _ int) bool { return first == 1 && others == 0 },
		"DIFF1": func(first, others, _ int) bool { return first == 0 && others > 0 },
		"ANDOR": func(first, others, _ int) bool { return first == 1 && others > 0 },
		"ONE":   func(first, others, _ int) bool { return first+others == 1 },
	}
	r := rand.New(rand.NewPCG(1, 2))
	for round := range 30 {
		sources, size := make([][]byte, 2+r.IntN(3)), 0
		for i := range sources {
			for range r.IntN([]int{20, 9000}[round%2]) {
				sources[i] = append(sources[i], byte(r.Uint32()))
			}
			size = max(size, len(sources[i]))
		}
		for name, rule := range rules {
			result := make([]byte, size)
			operations[name].compute(result, sources)
			for bit := range int64(8 * size) {
				others := 0
				for _, source := range sources[1:] {
					others += int(bitAt(source, bit))
				}
				if rule(int(bitAt(sources[0], bit)), others, len(sources)) != (bitAt(result, bit) == 1) {
					t.Fatalf("round %d: %s is wrong at bit %d", round, name, bit)
				}
			}
		}
	}
}

func TestNewerOperatorsPropagateTheirResult(t *testing.T) {
	s := enginetest.New(t, Install, strings.Install)
	s.Expect(`
		MSET x gg y &
		BITCOUNT x 1 => 5
		BITOP diff d x => (error) ERR BITOP DIFF must be called with at least two source keys.
		BITOP DIFF d x y => 2
		BITOP ONE d none => 0
		BITOP ONE d none => 0
		BITOP OR d x => 2`)
	s.ExpectEffects("SELECT 0; MSET x gg y &; SET d Ag; DEL d; BITOP OR d x")
}
