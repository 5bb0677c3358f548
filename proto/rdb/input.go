package rdb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
)

const (
	windowBytes   = 256 << 10
	maxArenaBytes = 1 << 20
	maxBlobBytes  = math.MaxUint32
)

// input reads the format's primitives. Its first error sticks, and zeros are read from then on.
type input struct {
	source io.Reader // nil when the window is everything
	window []byte
	at     int
	passed int64 // bytes before the window
	crc    uint64
	summed int // of the window
	err    error

	// Strings are put in arena. A full one is left to them and replaced.
	arena  []byte
	weight int
	packed []byte
}

func (in *input) offset() int64 { return in.passed + int64(in.at) }

func (in *input) fail(class error, format string, args ...any) {
	if in.err == nil {
		in.err = &Error{Class: class, Offset: in.offset(), Problem: fmt.Sprintf(format, args...)}
	}
}

func (in *input) corrupt(format string, args ...any) { in.fail(ErrCorrupt, format, args...) }

// checksum returns the CRC of all that has been consumed.
func (in *input) checksum() uint64 {
	in.crc, in.summed = Checksum(in.crc, in.window[in.summed:in.at]), in.at
	return in.crc
}

// has reports whether n more bytes, at most a window's worth, are there.
func (in *input) has(n int) bool {
	if len(in.window)-in.at >= n {
		return true
	}
	if in.source == nil || in.err != nil {
		return false
	}
	in.checksum()
	window := in.window[:cap(in.window)]
	kept := copy(window, in.window[in.at:])
	in.passed += int64(in.at)
	got, err := io.ReadAtLeast(in.source, window[kept:], n-kept)
	in.window, in.at, in.summed = window[:kept+got], 0, 0
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		in.err = fmt.Errorf("reading at offset %d: %w", in.offset(), err)
	}
	return err == nil
}

func (in *input) need(n int) bool {
	if !in.has(n) {
		in.corrupt("unexpected end of file")
		return false
	}
	return true
}

// fixed returns a field of at most 16 bytes, which lasts until the next read.
func (in *input) fixed(n int) []byte {
	if len(in.window)-in.at < n && !in.need(n) {
		return make([]byte, n)
	}
	in.at += n
	return in.window[in.at-n : in.at]
}

func (in *input) byte() byte {
	if in.at == len(in.window) && !in.need(1) {
		return 0
	}
	in.at++
	return in.window[in.at-1]
}

func (in *input) uint64() uint64 { return binary.LittleEndian.Uint64(in.fixed(8)) }

func (in *input) length() uint64 { return in.lengthFrom(in.byte()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < 0x40:
		return uint64(first)
	case first < length32:
		return uint64(first&0x3F)<<8 | uint64(in.byte())
	case first == length32:
		return uint64(binary.BigEndian.Uint32(in.fixed(4)))
	case first == length64:
		return binary.BigEndian.Uint64(in.fixed(8))
	}
	in.corrupt("unknown length encoding %#x", first)
	return 0
}

// reserve returns room for a string whose size is known to be genuine.
func (in *input) reserve(n int) []byte {
	in.weight += n
	if n > cap(in.arena)-len(in.arena) {
		if n > maxArenaBytes/4 {
			return make([]byte, n)
		}
		in.arena = make([]byte, 0, min(maxArenaBytes, 2*(cap(in.arena)+n)))
	}
	start := len(in.arena)
	in.arena = in.arena[:start+n]
	return in.arena[start : start+n : start+n]
}

func (in *input) hold(data []byte) []byte {
	held := in.reserve(len(data))
	copy(held, data)
	return held
}

func (in *input) digits(n int64) []byte {
	var scratch [20]byte
	return in.hold(strconv.AppendInt(scratch[:0], n, 10))
}

// appendRaw grows buf only as the declared bytes arrive.
func (in *input) appendRaw(buf []byte, size uint64) []byte {
	if size > maxBlobBytes {
		in.corrupt("a string of %d bytes", size)
		return buf
	}
	for left := int(size); left > 0 && in.need(1); {
		n := min(left, len(in.window)-in.at)
		if n > cap(buf)-len(buf) {
			buf = slices.Grow(buf, min(left, max(n, 2*len(buf))))
		}
		buf = append(buf, in.window[in.at:in.at+n]...)
		in.at, left = in.at+n, left-n
	}
	return buf
}

// string reads a string in any encoding into the arena.
func (in *input) string() []byte {
	first := in.byte()
	switch first {
	case encodedInt8:
		return in.digits(int64(int8(in.byte())))
	case encodedInt16:
		return in.digits(signed(in.fixed(2)))
	case encodedInt32:
		return in.digits(signed(in.fixed(4)))
	case encodedLZF:
		return in.compressed()
	}
	size := in.lengthFrom(first)
	if size > windowBytes {
		data := in.appendRaw(nil, size)
		in.weight += len(data)
		return data
	}
	if !in.need(int(size)) {
		return nil
	}
	in.at += int(size)
	return in.hold(in.window[in.at-int(size) : in.at])
}

func (in *input) compressed() []byte {
	packedSize, size := in.length(), in.length()
	packed := in.appendRaw(in.packed[:0], packedSize)
	if cap(packed) <= maxArenaBytes {
		in.packed = packed
	}
	if in.err != nil || size > min(packedSize*lzfMaxGrowth, maxBlobBytes) {
		in.corrupt("invalid LZF length")
		return nil
	}
	data := in.reserve(int(size))
	if !decompress(data, packed) {
		in.corrupt("invalid LZF data")
		return nil
	}
	return data
}

// signed reads a little-endian integer of one to eight bytes.
func signed(data []byte) int64 {
	n := int64(int8(data[len(data)-1]))
	for i := len(data) - 2; i >= 0; i-- {
		n = n<<8 | int64(data[i])
	}
	return n
}
