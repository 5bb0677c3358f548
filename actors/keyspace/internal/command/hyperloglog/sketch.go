package hyperloglog

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// A sketch is a string in Redis's format: "HYLL", an encoding byte, three unused bytes, a cached
// count whose top bit marks it stale, and then the registers, dense or run-length coded.
const (
	headerBytes    = 16
	encodingAt     = 4
	cacheAt        = 8
	staleAt        = 15
	staleBit       = 0x80
	denseEncoding  = 0
	sparseEncoding = 1

	indexBits     = 14
	registerCount = 1 << indexBits
	registerBits  = 6
	registerMask  = 1<<registerBits - 1
	denseBytes    = headerBytes + registerCount*registerBits/8
	highestRank   = 64 - indexBits + 1
)

const (
	errNotSketch = redis.Error("WRONGTYPE Key is not a valid HyperLogLog string value.")
	errCorrupt   = redis.Error("INVALIDOBJ Corrupted HLL object detected")
)

type registers [registerCount]byte

func emptySketch() []byte {
	header := [headerBytes]byte{'H', 'Y', 'L', 'L', sparseEncoding}
	return run{length: registerCount}.appendTo(header[:])
}

func isSketch(data []byte) bool {
	if len(data) < headerBytes || string(data[:encodingAt]) != "HYLL" {
		return false
	}
	return data[encodingAt] == sparseEncoding || data[encodingAt] == denseEncoding && len(data) == denseBytes
}

func isDense(data []byte) bool { return data[encodingAt] == denseEncoding }

func denseGet(data []byte, index int) byte {
	at, shift := headerBytes+index*registerBits/8, index*registerBits%8
	value := data[at] >> shift
	if shift > 8-registerBits {
		value |= data[at+1] << (8 - shift)
	}
	return value & registerMask
}

func denseSet(data []byte, index int, value byte) {
	at, shift := headerBytes+index*registerBits/8, index*registerBits%8
	data[at] = data[at]&^(registerMask<<shift) | value<<shift
	if shift > 8-registerBits {
		data[at+1] = data[at+1]&^(registerMask>>(8-shift)) | value>>(8-shift)
	}
}

// absorb raises each register to the sketch's.
func (r *registers) absorb(data []byte) error {
	if isDense(data) {
		for i := range r {
			r[i] = max(r[i], denseGet(data, i))
		}
		return nil
	}
	index := 0
	for rest := data[headerBytes:]; len(rest) > 0; {
		next, size := decodeRun(rest)
		if size == 0 || index+next.length > registerCount {
			return errCorrupt
		}
		for i := index; next.value > 0 && i < index+next.length; i++ {
			r[i] = max(r[i], next.value)
		}
		index, rest = index+next.length, rest[size:]
	}
	if index != registerCount {
		return errCorrupt
	}
	return nil
}

func makeDense(item *store.Item) error {
	if isDense(item.Bytes()) {
		return nil
	}
	var r registers
	err := r.absorb(item.Bytes())
	if err != nil {
		return err
	}
	data := item.Resize(denseBytes)
	data[encodingAt] = denseEncoding
	for i, value := range r {
		denseSet(data, i, value)
	}
	return nil
}

// raise lifts one register to at least rank, and reports whether that changed it.
func raise(item *store.Item, index int, rank byte) (bool, error) {
	if !isDense(item.Bytes()) {
		changed, fits, err := raiseSparse(item, index, rank)
		if fits || err != nil {
			return changed, err
		}
		err = makeDense(item)
		if err != nil {
			return false, err
		}
	}
	if denseGet(item.Bytes(), index) >= rank {
		return false, nil
	}
	denseSet(item.Mutable(), index, rank)
	return true, nil
}
