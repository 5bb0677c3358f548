package hyperloglog

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// place returns the register that an element belongs to, and the rank that it offers.
func place(element []byte) (index int, rank byte) {
	hash := murmur64A(element, 0xadc83b19)
	return int(hash % registerCount), byte(bits.TrailingZeros64(hash>>indexBits|1<<(highestRank-1))) + 1
}

// murmur64A is Austin Appleby's MurmurHash64A, which the format fixes.
func murmur64A(data []byte, seed uint64) uint64 {
	const multiplier, shift = 0xc6a4a7935bd1e995, 47
	hash := seed ^ uint64(len(data))*multiplier
	for ; len(data) >= 8; data = data[8:] {
		word := binary.LittleEndian.Uint64(data) * multiplier
		hash = (hash ^ (word^word>>shift)*multiplier) * multiplier
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	hash = (hash ^ hash>>shift) * multiplier
	return hash ^ hash>>shift
}

// estimate is Otmar Ertl's improved estimator, which needs no correction tables.
func (r *registers) estimate() int64 {
	var ranks [registerMask + 1]float64
	for _, rank := range r {
		ranks[rank]++
	}
	const m = float64(registerCount)
	sum := m * tau(1-ranks[highestRank]/m)
	for rank := highestRank - 1; rank > 0; rank-- {
		sum = (sum + ranks[rank]) / 2
	}
	sum += m * sigma(ranks[0]/m)
	return int64(min(math.Round(0.5/math.Ln2*m*m/sum), 1<<62))
}

// sigma sums x + Σ x^(2^k)·2^(k-1), the share of the empty registers.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	for sum, weight := x, 1.0; ; weight *= 2 {
		x *= x
		if sum+x*weight == sum {
			return sum
		}
		sum += x * weight
	}
}

// tau sums (1 - x - Σ (1-x^(2^-k))²·2^-k) / 3, the share of the full registers.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	for sum, weight := 1-x, 0.5; ; weight /= 2 {
		x = math.Sqrt(x)
		term := (1 - x) * (1 - x) * weight
		if sum-term == sum {
			return sum / 3
		}
		sum -= term
	}
}
