package script_test

import (
	"cmp"
	"math/rand/v2"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

var namedOperand = regexp.MustCompile(`(?:local|upvalue|global|field) '[^']*' \((a \w+ value)\)`)

func identical(got, want resp.Value) bool { return reflect.DeepEqual(got, want) }

// alike lets an error lack its operand's name. Redis calls the value of "a and b or c" c, even if it is b.
func alike(got, want resp.Value) bool {
	sameText := got.Text == want.Text || got.Text == namedOperand.ReplaceAllString(want.Text, "$1")
	sameItems := slices.EqualFunc(got.Items, want.Items, alike)
	got.Text, got.Items = want.Text, want.Items
	return sameText && sameItems && identical(got, want)
}

func compareWithRedis(t *testing.T, protocol string, agree func(got, want resp.Value) bool, scripts func(yield func(string) bool)) {
	clients := []*harness.Client{harness.StartOracle(t).Client(), harness.Start(t).Client()}
	for _, client := range clients {
		client.Must("HELLO", protocol)
	}
	const scriptsBetweenFlushes, mostDifferences = 500, 5
	count, refused, differences := 0, 0, 0
	for script := range scripts {
		want, _ := clients[0].Do("EVAL", script, "0")
		got, _ := clients[1].Do("EVAL", script, "0")
		if want.Kind == 0 || !agree(got, want) {
			t.Errorf("%s\n   us: %q\nRedis: %q", script, harness.Show(got), harness.Show(want))
			differences++
		}
		if differences == mostDifferences || got.Kind == 0 {
			return
		}
		if strings.HasPrefix(want.Text, "ERR Error compiling") {
			refused++
		}
		count++
		if count%scriptsBetweenFlushes == 0 {
			clients[0].Must("SCRIPT", "FLUSH")
			clients[1].Must("SCRIPT", "FLUSH")
		}
	}
	t.Logf("compared %d scripts, of which %d do not compile", count, refused)
	if refused > count/20 {
		t.Error("too few scripts ran")
	}
}

func TestLuaBehavesAsInRedis(t *testing.T) {
	for _, protocol := range []string{"2", "3"} {
		t.Run("RESP"+protocol, func(t *testing.T) {
			compareWithRedis(t, protocol, identical, strings.SplitSeq(strings.TrimSpace(snippets), "\n"))
		})
	}
}

func TestRandomProgramsAndPatternsBehaveAsInRedis(t *testing.T) {
	seeds, _ := strconv.Atoi(os.Getenv("UNDERSTUDY_SEEDS"))
	compareWithRedis(t, "2", alike, func(yield func(string) bool) {
		for seed := range uint64(cmp.Or(seeds, 1000)) {
			p := &programs{Rand: rand.New(rand.NewPCG(seed, 0))}
			if !yield(p.program()) || !yield(p.patternCall()) {
				return
			}
		}
	})
}
