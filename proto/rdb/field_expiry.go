package rdb

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Redis and Valkey each have their own layouts for a hash whose fields may expire.

const valkeyNoExpiry = -1

// beginExpiringHash reads what comes before the fields.
func (r *Reader) beginExpiringHash() {
	v := &r.value
	v.fieldsExpire = true
	switch v.format {
	case typeHashExpiring:
		v.fieldBase = r.uint64()
	case typeHashListpackExpiring:
		r.uint64() // the earliest time, which may be out of date
	}
	if v.format == typeHashExpiring || v.format == typeHashExpiringPlain {
		v.left = r.length()
		v.length = v.left
	}
}

// expiringFields reads one field, or all those of a listpack.
func (r *Reader) expiringFields(record *pb.Record) {
	switch v := &r.value; {
	case r.Dialect == valkeyDialect:
		r.valkeyField(record)
	case v.format == typeHashExpiringPlain:
		at := r.length()
		r.addField(record, at, r.string(), r.string())
	case v.format == typeHashExpiring:
		at := r.timeFromBase(r.length())
		r.addField(record, at, r.string(), r.string())
	default:
		r.scratch = r.listpack(r.scratch[:0])
		r.addTriples(record, r.scratch)
	}
}

func (r *Reader) timeFromBase(offset uint64) uint64 {
	base := r.value.fieldBase
	switch {
	case offset == 0:
		return 0
	case base > math.MaxInt64 || offset-1 > math.MaxInt64:
		return math.MaxUint64
	}
	return max(base+offset-1, 1)
}

func (r *Reader) valkeyField(record *pb.Record) {
	name, value, at := r.string(), r.string(), r.uint64()
	if int64(at) == valkeyNoExpiry {
		r.addField(record, 0, name, value)
	} else {
		r.addField(record, max(at, 1), name, value)
	}
}

func (r *Reader) addTriples(record *pb.Record, items [][]byte) {
	for ; len(items) >= 3; items = items[3:] {
		at, isInt := resp.ParseInt(items[2])
		if !isInt {
			break
		}
		r.addField(record, uint64(at), items[0], items[1])
	}
	if len(items) > 0 {
		r.corrupt("a hash field without a valid expiry time")
	}
}

func (r *Reader) addField(record *pb.Record, expireAt uint64, name, value []byte) {
	if expireAt > math.MaxInt64 {
		r.corrupt("an invalid expiry time of a hash field")
		return
	}
	record.Items = append(record.Items, name, value)
	record.FieldExpireAtMs = append(record.FieldExpireAtMs, int64(expireAt))
}

// setFieldFloor finishes a piece. A whole hash in which no field expires becomes a plain one.
func (v *valueState) setFieldFloor(record *pb.Record) {
	if v.split != 0 {
		record.FieldExpiryFloorMs = int64(min(max(v.fieldBase, 1), math.MaxInt64))
		return
	}
	for _, at := range record.FieldExpireAtMs {
		if at != 0 && (record.FieldExpiryFloorMs == 0 || at < record.FieldExpiryFloorMs) {
			record.FieldExpiryFloorMs = at
		}
	}
	if record.FieldExpiryFloorMs == 0 {
		record.FieldExpireAtMs = record.FieldExpireAtMs[:0]
	}
}

func (e *Encoder) expiringHashType() byte {
	if e.Version >= valkeyVersion {
		return typeHashExpiringPlain
	}
	return typeHashExpiring
}

func (e *Encoder) appendExpiringHash(buf []byte, record *pb.Record, first bool) ([]byte, error) {
	floor, valkey := record.FieldExpiryFloorMs, e.Version >= valkeyVersion
	switch {
	case e.Version < fieldExpiryVersion:
		return buf, fmt.Errorf("the key %s has fields that expire, which this RDB version cannot hold", QuoteKey(record.Key))
	case 2*len(record.FieldExpireAtMs) != len(record.Items):
		return buf, fmt.Errorf("the key %s lacks the expiry times of some fields", QuoteKey(record.Key))
	}
	if first && !valkey {
		buf = binary.LittleEndian.AppendUint64(buf, uint64(floor))
	}
	if first {
		buf = appendLength(buf, record.Length)
	}
	for i, at := range record.FieldExpireAtMs {
		name, value := record.Items[2*i], record.Items[2*i+1]
		switch {
		case at != 0 && at < floor:
			return buf, fmt.Errorf("a field of the key %s expires before the time announced", QuoteKey(record.Key))
		case valkey:
			buf = e.appendValkeyField(buf, name, value, at)
		case at == 0:
			buf = e.appendString(e.appendString(appendLength(buf, 0), name), value)
		default:
			buf = e.appendString(e.appendString(appendLength(buf, uint64(at-floor)+1), name), value)
		}
	}
	return buf, nil
}

func (e *Encoder) appendValkeyField(buf, name, value []byte, expireAt int64) []byte {
	if expireAt == 0 {
		expireAt = valkeyNoExpiry
	}
	return binary.LittleEndian.AppendUint64(e.appendString(e.appendString(buf, name), value), uint64(expireAt))
}
