package store

import "encoding/binary"

// entry is the memory of one key and its value:
//
//	exact:  flags(1) access(4) keyLength(1)                [expiry(8)] key value
//	narrow: flags(1) access(4) keyLength(1) valueLength(1) [expiry(8)] key value
//	wide:   flags(1) access(4) keyLength(4) valueLength(4)  expiry(8)  key value
//
// An entry is exact if its block is small enough to have no spare byte; its value then ends with the
// block. A wide entry always has room for an expiry, so that EXPIRE never moves a long value.
type entry []byte

const (
	kindMask     = 0b111
	variantShift = 3
	variantMask  = 0b11 << variantShift
	flagObject   = 1 << 5
	flagExpiry   = 1 << 6
	flagWide     = 1 << 7
	layoutMask   = flagExpiry | flagWide

	exactHeader  = 6
	narrowHeader = 7
	wideHeader   = 13
	expiryBytes  = 8

	// MaxStringBytes is the longest key or string that an entry can describe.
	MaxStringBytes = 1<<32 - 1
)

// layoutFor returns the layout flags and total size of an entry.
func layoutFor(keyBytes, valueBytes int, expires bool) (layout byte, size int) {
	switch {
	case keyBytes > MaxStringBytes || valueBytes > MaxStringBytes:
		panic("a key or value exceeds the store's limit")
	case keyBytes > 255 || valueBytes > 255:
		return flagWide | flagExpiry, wideHeader + expiryBytes + keyBytes + valueBytes
	case expires:
		layout, size = flagExpiry, expiryBytes
	}
	size += exactHeader + keyBytes + valueBytes
	if size > largestExactBlock {
		size += narrowHeader - exactHeader
	}
	return layout, size
}

func (e entry) isExact() bool { return len(e) <= largestExactBlock }

// bounds returns where the key starts, where the value starts, and where the value ends.
func (e entry) bounds() (key, value, end int) {
	if e.isExact() {
		key = exactHeader + int(e[0]&flagExpiry)>>3
		return key, key + int(e[5]), len(e)
	}
	if e[0]&flagWide != 0 {
		key = wideHeader + expiryBytes
		value = key + int(binary.LittleEndian.Uint32(e[5:]))
		return key, value, value + int(binary.LittleEndian.Uint32(e[9:]))
	}
	key = narrowHeader + int(e[0]&flagExpiry)>>3
	value = key + int(e[5])
	return key, value, value + int(e[6])
}

func (e entry) key() []byte {
	start, end, _ := e.bounds()
	return e[start:end:end]
}

func (e entry) value() []byte {
	_, start, end := e.bounds()
	return e[start:end:end]
}

func (e entry) setLengths(keyBytes, valueBytes int) {
	switch {
	case e.isExact():
		e[5] = byte(keyBytes)
	case e[0]&flagWide != 0:
		binary.LittleEndian.PutUint32(e[5:], uint32(keyBytes))
		binary.LittleEndian.PutUint32(e[9:], uint32(valueBytes))
	default:
		e[5], e[6] = byte(keyBytes), byte(valueBytes)
	}
}

func (e entry) expiryField() []byte {
	switch {
	case e.isExact():
		return e[exactHeader:]
	case e[0]&flagWide != 0:
		return e[wideHeader:]
	}
	return e[narrowHeader:]
}

func (e entry) expireAt() int64 {
	if e[0]&flagExpiry == 0 {
		return 0
	}
	return int64(binary.LittleEndian.Uint64(e.expiryField()))
}

func (e entry) setExpireAt(unixMs int64) {
	if e[0]&flagExpiry != 0 {
		binary.LittleEndian.PutUint64(e.expiryField(), uint64(unixMs))
	}
}

func (e entry) kind() Kind          { return Kind(e[0] & kindMask) }
func (e entry) variant() Variant    { return Variant(e[0] & variantMask >> variantShift) }
func (e entry) isObject() bool      { return e[0]&flagObject != 0 }
func (e entry) objectIndex() uint32 { return binary.LittleEndian.Uint32(e.value()) }
func (e entry) access() Access      { return Access(binary.LittleEndian.Uint32(e[1:])) }
func (e entry) setAccess(a Access)  { binary.LittleEndian.PutUint32(e[1:], uint32(a)) }
