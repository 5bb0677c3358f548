package rdb

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	longestUncompressed = 20
	longestInt32        = len("-2147483648")
)

// Encoder appends the parts of an RDB to buffers. The zero value is ready to use.
type Encoder struct {
	// Compress makes it try LZF on longer strings.
	Compress bool
	// Version comes from VersionFor. Zero stands for WrittenVersion.
	Version int

	compressor compressor
	packed     []byte
}

// Progress is how far one value has been encoded. It starts as the zero value.
type Progress struct {
	begun    bool
	elements uint64
	node     *streamNode
}

func (e *Encoder) version() int { return max(e.Version, WrittenVersion) }

// AppendHeader begins a file.
func (e *Encoder) AppendHeader(buf []byte, aux []*pb.AuxField, functions [][]byte) []byte {
	buf = appendSignature(buf, e.version())
	for _, field := range aux {
		buf = e.appendString(e.appendString(append(buf, opAux), []byte(field.Name)), []byte(field.Value))
	}
	return e.appendFunctions(buf, functions)
}

func (e *Encoder) appendFunctions(buf []byte, functions [][]byte) []byte {
	for _, source := range functions {
		buf = e.appendString(append(buf, opFunction), source)
	}
	return buf
}

// AppendSelect says which database the next keys belong to. The size may be nil.
func AppendSelect(buf []byte, db uint32, size *pb.DatabaseSize) []byte {
	buf = appendLength(append(buf, opSelect), uint64(db))
	if size != nil {
		buf = appendLength(appendLength(append(buf, opResize), size.Keys), size.Expiring)
	}
	return buf
}

// AppendEnd ends the content. The eight bytes of AppendChecksum follow.
func AppendEnd(buf []byte) []byte { return append(buf, opEnd) }

// AppendChecksum ends a file with the Checksum of all before it, or with zero for none.
func AppendChecksum(buf []byte, crc uint64) []byte { return binary.LittleEndian.AppendUint64(buf, crc) }

var writtenTypes = [...]byte{
	pb.ValueType_VALUE_TYPE_STRING: typeString, pb.ValueType_VALUE_TYPE_LIST: typeList,
	pb.ValueType_VALUE_TYPE_SET: typeSet, pb.ValueType_VALUE_TYPE_SORTED_SET: typeZSet,
	pb.ValueType_VALUE_TYPE_HASH: typeHash, pb.ValueType_VALUE_TYPE_STREAM: typeStream2,
}

func (e *Encoder) typeOf(record *pb.Record) byte {
	if record.FieldExpiryFloorMs != 0 {
		return e.expiringHashType()
	}
	if record.Type == pb.ValueType_VALUE_TYPE_STREAM && e.streamsHaveTails() {
		return typeStream4
	}
	return writtenTypes[record.Type]
}

// AppendRecord appends a key or its next piece. The bytes of one key's pieces must end up together.
func (e *Encoder) AppendRecord(buf []byte, record *pb.Record, progress *Progress) ([]byte, error) {
	if !progress.begun {
		if record.ExpireAtMs != 0 {
			buf = binary.LittleEndian.AppendUint64(append(buf, opExpireMs), uint64(record.ExpireAtMs))
		}
		if record.IdleSecondsPlusOne != 0 {
			buf = appendLength(append(buf, opIdle), record.IdleSecondsPlusOne-1)
		}
		if record.FrequencyPlusOne != 0 {
			buf = append(buf, opFrequency, byte(record.FrequencyPlusOne-1))
		}
		buf = e.appendString(append(buf, e.typeOf(record)), record.Key)
	}
	buf, err := e.appendValue(buf, record, progress)
	if record.Stream != nil && !e.streamsHaveTails() {
		buf = appendActiveTimes(buf, record.Stream)
		buf = e.appendIdempotencyAux(buf, record.Stream.Idempotency)
	}
	return buf, err
}

func (e *Encoder) appendValue(buf []byte, record *pb.Record, progress *Progress) ([]byte, error) {
	if record.Type == pb.ValueType_VALUE_TYPE_STRING {
		return e.appendString(buf, record.Items[0]), nil
	}
	first := !progress.begun
	progress.begun = true
	progress.elements += elementsIn(record)
	// The count goes first, so a wrong one would make the whole file unreadable.
	if !record.More && progress.elements != record.Length {
		return buf, fmt.Errorf("the key %s has %d elements, not the %d announced", QuoteKey(record.Key), progress.elements, record.Length)
	}
	if record.Type == pb.ValueType_VALUE_TYPE_STREAM {
		return e.appendStream(buf, record, progress)
	}
	if record.FieldExpiryFloorMs != 0 {
		return e.appendExpiringHash(buf, record, first)
	}
	if first {
		buf = appendLength(buf, record.Length)
	}
	scored := record.Type == pb.ValueType_VALUE_TYPE_SORTED_SET
	for i, item := range record.Items {
		buf = e.appendString(buf, item)
		if scored {
			buf = binary.LittleEndian.AppendUint64(buf, math.Float64bits(record.Scores[i]))
		}
	}
	return buf, nil
}

func appendLength(buf []byte, n uint64) []byte {
	switch {
	case n < 1<<6:
		return append(buf, byte(n))
	case n < 1<<14:
		return append(buf, 0x40|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(buf, length32), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(buf, length64), n)
}

func (e *Encoder) appendString(buf, text []byte) []byte {
	switch size := len(text); {
	case size > 0 && size <= longestInt32 && text[0] <= '9':
		switch n, isInt := resp.ParseInt(text); {
		case !isInt:
		case n == int64(int8(n)):
			return append(buf, encodedInt8, byte(n))
		case n == int64(int16(n)):
			return binary.LittleEndian.AppendUint16(append(buf, encodedInt16), uint16(n))
		case n == int64(int32(n)):
			return binary.LittleEndian.AppendUint32(append(buf, encodedInt32), uint32(n))
		}
	case size > longestUncompressed && e.Compress:
		packed, smaller := e.compressor.compress(e.packed[:0], text, size-4)
		if cap(packed) <= maxArenaBytes {
			e.packed = packed
		}
		if smaller {
			buf = appendLength(appendLength(append(buf, encodedLZF), uint64(len(packed))), uint64(size))
			return append(buf, packed...)
		}
	}
	return append(appendLength(buf, uint64(len(text))), text...)
}
