package packed

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"testing"
)

func TestElementSizes(t *testing.T) {
	for text, want := range map[string]int{
		"0": 1, "127": 1, "128": 2, "-1": 2, "4095": 2, "-4096": 2, "4096": 3, "-32768": 3, "32768": 4, "8388608": 5,
		"-2147483648": 5, "2147483648": 9, "-9223372036854775808": 9, "9223372036854775808": 20, "": 1, "01": 3, "-0": 3,
		strings.Repeat("x", 63): 64, strings.Repeat("x", 64): 66, strings.Repeat("x", 4095): 4097, strings.Repeat("x", 4096): 4101,
	} {
		got := checkElement(t, []byte(text))
		if got != want {
			t.Errorf("%.24q takes %d bytes, want %d", text, got, want)
		}
	}
}

func checkElement(t *testing.T, text []byte) (size int) {
	e := Of(text)
	encoded := e.Append(nil)
	read, size := Read(encoded)
	matcher := Match(e)
	if size != len(encoded) || size != e.Size() || size != Skip(encoded) || !matcher.Is(encoded) ||
		!bytes.Equal(read.Bytes(new(Scratch)), text) || read.Len() != len(text) {
		t.Errorf("%.24q does not survive packing", text)
	}
	return size
}

func FuzzElement(f *testing.F) {
	f.Add([]byte("-4097"), 0.1)
	f.Add([]byte("text"), -1e300)
	f.Fuzz(func(t *testing.T, text []byte, score float64) {
		checkElement(t, text)
		if !math.IsNaN(score) {
			checkScore(t, score)
		}
	})
}

func checkScore(t *testing.T, score float64) (size int) {
	encoded := AppendScore(nil, score)
	read, size := ReadScore(encoded)
	if read != score || size != len(encoded) || size != SkipScore(encoded) {
		t.Errorf("%v came back as %v", score, read)
	}
	return size
}

func TestScoreSizes(t *testing.T) {
	for score, want := range map[float64]int{
		0: 1, 1.5: 2, -3.14: 3, 19.99: 3, 0.000001: 2, 1e-7: 9, math.Pi: 9, 1 << 52: 9, 1e19: 9, math.Inf(1): 9, math.Inf(-1): 9, 5e-324: 9,
	} {
		got := checkScore(t, score)
		if got != want {
			t.Errorf("%v takes %d bytes, want %d", score, got, want)
		}
	}
}

func TestTrailersLeadBack(t *testing.T) {
	for _, size := range []int{1, 127, 128, 16383, 16384, 1 << 21} {
		data := AppendTrailer(make([]byte, 3+size), size)
		if len(data) != 3+WithTrailer(size) || Previous(data, len(data)) != 3 {
			t.Errorf("the trailer of %d bytes is wrong", size)
		}
	}
}

func TestDistinctSurvivesAFullFilter(t *testing.T) {
	var items [][]byte
	for i := range 3000 {
		items = append(items, []byte(strconv.Itoa(i)))
	}
	if !Distinct(items, 1) || Distinct(append(items, items[7]), 1) || !Distinct(append(items, items[7]), 2) {
		t.Error("duplicates were misjudged")
	}
}
