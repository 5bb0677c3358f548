package script_test

import (
	"math/rand/v2"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func compareWithRedis(t *testing.T, protocol string, scripts func(yield func(string) bool)) {
	clients := []*harness.Client{harness.StartOracle(t).Client(), harness.Start(t).Client()}
	for _, client := range clients {
		client.Must("HELLO", protocol)
	}
	differences := 0
	for script := range scripts {
		want, _ := clients[0].Do("EVAL", script, "0")
		got, _ := clients[1].Do("EVAL", script, "0")
		if want.Kind == 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\n   us: %q\nRedis: %q", script, harness.Show(got), harness.Show(want))
			if differences++; differences == 10 || got.Kind == 0 {
				return
			}
		}
	}
}

func TestLuaBehavesAsInRedis(t *testing.T) {
	for _, protocol := range []string{"2", "3"} {
		t.Run("RESP"+protocol, func(t *testing.T) {
			compareWithRedis(t, protocol, strings.SplitSeq(strings.TrimSpace(snippets), "\n"))
		})
	}
}

func TestRandomProgramsAndPatternsBehaveAsInRedis(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("UNDERSTUDY_SEEDS"))
	compareWithRedis(t, "2", func(yield func(string) bool) {
		for seed := range uint64(500 * max(1, seeds)) {
			p := programs{rand.New(rand.NewPCG(seed, 0))}
			if !yield(p.program()) || !yield(p.patternCall()) {
				return
			}
		}
	})
}
