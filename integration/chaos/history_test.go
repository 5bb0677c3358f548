package chaos_test

import (
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// operation reads a key and, if wrote is set, replaces its value with one that nobody else writes.
type operation struct {
	client          int
	key, saw, wrote string
	began, ended    time.Duration
	// unknown is a write without an answer. It may take effect at any later time, or never.
	unknown bool
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		if op.wrote == "" {
			return op.saw == state, state
		}
		return op.unknown || op.saw == state, op.wrote
	},
}

// check returns the keys whose histories no single register could have given.
func check(t *testing.T, history []operation) (rejected []string) {
	seen := map[string]bool{}
	for _, op := range history {
		seen[op.saw] = seen[op.saw] || !op.unknown
	}
	byKey := map[string][]porcupine.Operation{}
	for _, op := range history {
		timed := porcupine.Operation{ClientId: op.client, Input: op, Call: int64(op.began), Return: int64(op.ended)}
		if op.unknown {
			timed.Return = math.MaxInt64
		}
		// An unanswered write that nobody saw may as well not have happened, and would slow the search.
		if !op.unknown || seen[op.wrote] {
			byKey[op.key] = append(byKey[op.key], timed)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		switch porcupine.CheckOperationsTimeout(register, byKey[key], 2*time.Minute) {
		case porcupine.Illegal:
			rejected = append(rejected, key)
		case porcupine.Unknown:
			t.Errorf("the checker ran out of time on %s", key)
		}
	}
	return rejected
}

func TestTheCheckerTellsHistoriesApart(t *testing.T) {
	write := operation{wrote: "a", began: 1, ended: 2}
	unanswered := operation{wrote: "a", began: 1, ended: 2, unknown: true}
	read := func(at time.Duration, saw string) operation { return operation{saw: saw, began: at, ended: at + 1} }
	for name, c := range map[string]struct {
		history []operation
		legal   bool
	}{
		"kept":                 {[]operation{write, read(3, "a")}, true},
		"lost":                 {[]operation{write, read(3, "")}, false},
		"unanswered, not made": {[]operation{unanswered, read(3, "")}, true},
		"unanswered, made":     {[]operation{unanswered, read(3, ""), read(5, "a")}, true},
		"seen, then lost":      {[]operation{unanswered, read(3, "a"), read(5, "")}, false},
		"refused, yet made":    {[]operation{read(3, "a")}, false},
	} {
		legal := len(check(t, c.history)) == 0
		if legal != c.legal {
			t.Errorf("%s: legal is %t", name, legal)
		}
	}
}
