package packed

import (
	"encoding/binary"
	"math"
)

// A score is a number element, or one behind a tag that shifts its decimal point, or a whole float.
const (
	wholeFloat = 0xF5
	onePlace   = 0xF6

	// MaxScoreBytes is the most that AppendScore adds.
	MaxScoreBytes = 9
)

var scales = [...]float64{10, 100, 1e3, 1e4, 1e5, 1e6}

// AppendScore encodes a score. Like Redis's listpack, it drops the sign of a zero.
func AppendScore(buf []byte, score float64) []byte {
	if score == math.Trunc(score) && math.Abs(score) <= 1<<62 {
		return Number(int64(score)).Append(buf)
	}
	for places, scale := range scales {
		scaled := math.Round(score * scale)
		if math.Abs(scaled) >= 1<<31 {
			break
		}
		if scaled/scale == score {
			return Number(int64(scaled)).Append(append(buf, onePlace+byte(places)))
		}
	}
	return binary.LittleEndian.AppendUint64(append(buf, wholeFloat), math.Float64bits(score))
}

// ReadScore decodes the score at the start of data and returns its size.
func ReadScore(data []byte) (float64, int) {
	switch tag := data[0]; {
	case tag < wholeFloat:
		e, size := Read(data)
		return float64(e.number), size
	case tag == wholeFloat:
		return math.Float64frombits(binary.LittleEndian.Uint64(data[1:])), MaxScoreBytes
	default:
		e, size := Read(data[1:])
		return float64(e.number) / scales[tag-onePlace], 1 + size
	}
}

// SkipScore returns the size of the score at the start of data.
func SkipScore(data []byte) int {
	switch tag := data[0]; {
	case tag < wholeFloat:
		return int(fixedSizes[tag])
	case tag == wholeFloat:
		return MaxScoreBytes
	default:
		return 1 + int(fixedSizes[data[1]])
	}
}
