package sim

import (
	"iter"
	"os"
	"strconv"
	"testing"
)

// Seeds yields the seeds that a test should run: from 1 to count, or to UNDERSTUDY_SEEDS if that
// is set, or only UNDERSTUDY_SEED to replay a failure.
func Seeds(t testing.TB, count uint64) iter.Seq[uint64] {
	number := func(variable string, fallback uint64) uint64 {
		text := os.Getenv(variable)
		if text == "" {
			return fallback
		}
		n, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			t.Fatalf("%s: %v", variable, err)
		}
		return n
	}
	first, last := number("UNDERSTUDY_SEED", 1), number("UNDERSTUDY_SEED", number("UNDERSTUDY_SEEDS", count))
	return func(yield func(uint64) bool) {
		for seed := first; seed <= last && yield(seed); seed++ {
		}
	}
}
