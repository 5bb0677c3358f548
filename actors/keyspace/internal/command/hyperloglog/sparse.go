package hyperloglog

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// The sparse form is a list of runs of equal registers:
//
//	00llllll           up to 64 zeros
//	01llllll llllllll  up to 16384 zeros
//	1vvvvvll           up to 4 of a value from 1 to 32
type run struct {
	value  byte
	length int
}

const (
	maxShortZeros  = 64
	maxSparseValue = 32
	maxValueRun    = 4
	// How many runs around a change are considered for joining. It decides the exact bytes, which GET
	// shows and which a Redis replica must arrive at too.
	joinWindow = 5
)

// decodeRun returns a size of zero for a run that is cut short.
func decodeRun(data []byte) (r run, size int) {
	switch first := data[0]; {
	case first&0x80 != 0:
		return run{first>>2&0x1f + 1, int(first&3) + 1}, 1
	case first&0x40 == 0:
		return run{0, int(first) + 1}, 1
	case len(data) < 2:
		return run{}, 0
	default:
		return run{0, int(first&0x3f)<<8 + int(data[1]) + 1}, 2
	}
}

func (r run) appendTo(data []byte) []byte {
	switch length := r.length - 1; {
	case r.length == 0:
		return data
	case r.value > 0:
		return append(data, 0x80|(r.value-1)<<2|byte(length))
	case r.length <= maxShortZeros:
		return append(data, byte(length))
	default:
		return append(data, 0x40|byte(length>>8), byte(length))
	}
}

// raiseSparse is raise for the sparse form, unless the result does not fit that form.
func raiseSparse(item *store.Item, index int, rank byte) (changed, fits bool, err error) {
	if rank > maxSparseValue {
		return false, false, nil
	}
	data := item.Bytes()
	previous, at := headerBytes, headerBytes
	for at < len(data) {
		old, size := decodeRun(data[at:])
		if size == 0 {
			break
		}
		if index >= old.length {
			index, previous, at = index-old.length, at, at+size
			continue
		}
		if old.value >= rank {
			return false, true, nil
		}
		var space [5]byte
		parts := run{old.value, index}.appendTo(space[:0])
		parts = run{rank, 1}.appendTo(parts)
		parts = run{old.value, old.length - index - 1}.appendTo(parts)
		growth := len(parts) - size
		if growth > 0 && int64(len(data)+growth) > item.Limits().HllSparseMaxBytes {
			return false, false, nil
		}
		copy(item.Splice(at, size, len(parts))[at:], parts)
		joinRuns(item, previous)
		return true, true, nil
	}
	return false, false, errCorrupt
}

func joinRuns(item *store.Item, at int) {
	for range joinWindow {
		data := item.Bytes()
		if at+1 >= len(data) {
			return
		}
		first, size := decodeRun(data[at:])
		second, _ := decodeRun(data[at+1:])
		if first.value == 0 || first.value != second.value || first.length+second.length > maxValueRun {
			at += size
			continue
		}
		run{first.value, first.length + second.length}.appendTo(item.Splice(at, 2, 1)[:at])
	}
}
