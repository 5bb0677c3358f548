package list

import "math"

const (
	// Redis counts a listpack's header and end mark against the limit.
	listpackOverhead = 7
	// And it allows this much for the encoding of an element that it has yet to add to a chunk.
	entryAllowance = 8
	// The bound on bytes when the limit is given in elements.
	safetyBytes = 8192
)

// limits is what list-max-listpack-size allows a packed list, and each chunk of a large one.
type limits struct {
	bytes, count int
}

func (l List) limits() limits {
	result := limits{bytes: safetyBytes, count: math.MaxInt}
	setting := l.Limits().ListMaxListpackSize
	if setting < 0 {
		result.bytes = 2048 << -max(setting, -5)
	} else {
		result.count = int(max(setting, 1))
	}
	return result
}

func (l limits) allow(bytes, count int) bool {
	return bytes+listpackOverhead <= l.bytes && count <= l.count
}

// halfAllow is the stricter test for packing a list again, which keeps it from flapping.
func (l limits) halfAllow(bytes, count int) bool {
	if l.count != math.MaxInt {
		return l.allow(bytes, count) && count <= l.count/2
	}
	return bytes+listpackOverhead <= l.bytes/2
}

func (l limits) admit(c *chunk, valueBytes int) bool {
	return l.allow(c.size()+valueBytes+entryAllowance, int(c.count)+1)
}
