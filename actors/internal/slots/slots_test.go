package slots

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestKeysHashAsInRedis(t *testing.T) {
	// 0x31c3 is the check value of CRC-16/XMODEM.
	for key, want := range map[string]int{"123456789": 0x31c3, "": 0, "foo": 12182, "bar": 5061, "{foo}x": 12182, "a{foo}{bar}": 12182} {
		if got := Of([]byte(key)); got != want {
			t.Errorf("%q is in slot %d, want %d", key, got, want)
		}
	}
	if Of([]byte("x{{foo}}")) != Of([]byte("{foo")) {
		t.Error("a tag must run from the first { to the next }")
	}
	if Of([]byte("a{}{foo}")) == Of([]byte("b{}{foo}")) {
		t.Error("after an empty tag the whole key must count")
	}
}

func TestRangesHoldWhatWasAdded(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		var ranges Ranges
		var want []uint32
		for slot, chance := uint32(0), random.Float64(); slot < Count; slot++ {
			if random.Float64() < chance {
				ranges, want = ranges.Extend(slot, slot), append(want, slot)
			}
		}
		if !ranges.Valid() || ranges.Len() != len(want) || !slices.Equal(slices.Collect(ranges.All()), want) {
			t.Fatalf("seed %d: the ranges differ from the list", seed)
		}
	}
	for _, bad := range []Ranges{{1}, {2, 1}, {0, Count}, {0, 5, 5, 6}, {3, 4, 0, 1}} {
		if bad.Valid() {
			t.Errorf("%v passes as valid", bad)
		}
	}
}
