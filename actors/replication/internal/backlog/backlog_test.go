package backlog

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestAgreesWithAPlainSlice(t *testing.T) {
	for seed := range uint64(10) {
		source := rand.NewChaCha8([32]byte{byte(seed)})
		random := rand.New(source)
		origin := random.Int64N(1 << 40)
		var b Backlog
		var model []byte
		b.Reset(origin)
		for range 200 {
			data := make([]byte, random.IntN(1<<random.IntN(19)))
			_, _ = source.Read(data)
			b.Append(data)
			model = append(model, data...)
			b.Trim(b.End() - random.Int64N(8*blockBytes))

			from, limit := b.First()+random.Int64N(b.End()-b.First()+1), random.Int64N(4*blockBytes)
			parts, size := b.Read(nil, from, limit)
			want := model[from-origin:]
			if want = want[:min(limit, int64(len(want)))]; size != int64(len(want)) || !bytes.Equal(bytes.Join(parts, nil), want) {
				t.Fatalf("seed %d: wrong bytes at %d", seed, from)
			}
		}
	}
}

func TestAbandonedBytesAreNeverOverwritten(t *testing.T) {
	var b Backlog
	b.Append([]byte("lent"))
	parts, _ := b.Read(nil, 0, 4)
	b.Abandon()
	for range 4 {
		b.Append(make([]byte, blockBytes))
		b.Trim(b.End())
	}
	if string(parts[0]) != "lent" {
		t.Errorf("got %q", parts[0])
	}
}

func TestLargestAppendCountsOnlyWhatIsAhead(t *testing.T) {
	var b Backlog
	b.Append(make([]byte, 100_000))
	b.Append(make([]byte, 30_000))
	for from, want := range map[int64]int64{0: 100_000, 40_000: 60_000, 90_000: 30_000, 130_000: 0} {
		if got := b.LargestAppend(from); got != want {
			t.Errorf("from %d: got %d, want %d", from, got, want)
		}
	}
}
