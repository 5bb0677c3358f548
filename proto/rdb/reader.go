package rdb

import (
	"bytes"
	"encoding/binary"
	"io"
	"math"

	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// What a record and an item weigh beyond their bytes, so that tiny ones fill a batch too.
	recordWeight = 64
	itemWeight   = 32
	maxKeptItems = 32
	maxAuxFields = 64
	maxAuxBytes  = 1024
	// A ledger of slots is the one long field that is of use.
	slotLedgerField = "understudy-slots"
)

// skippedValue is the kind of a module's value.
const skippedValue = pb.ValueType_VALUE_TYPE_UNSPECIFIED

// Reader decodes an RDB in batches. It may read ahead of the RDB's end, which Offset then gives.
type Reader struct {
	// IgnoreChecksum accepts a file whatever its last eight bytes are.
	IgnoreChecksum bool
	// KnownVersionsOnly refuses a later version, even if every type in it is known.
	KnownVersionsOnly bool
	// MaxRecords bounds a batch, unless it is zero.
	MaxRecords int
	// SkipModules passes over module data, which is otherwise refused. Modules tallies it either way.
	SkipModules bool
	Modules     []ModuleData

	// Version, Dialect and Aux are known after the first Read.
	Version int
	Dialect pb.RdbDialect
	Aux     []*pb.AuxField
	// Functions and Offsets belong to the last batch: its libraries, and where each record began.
	Functions [][]byte
	Offsets   []int64
	// Checked says, at the end, that the file had a checksum and that it matched.
	Checked bool

	input
	db        uint32
	value     valueState
	lastSplit uint64
	scratch   [][]byte
}

// valueState is the key being read.
type valueState struct {
	format        byte
	kind          pb.ValueType
	key           []byte
	expireAt      int64
	idle          uint64
	frequency     uint32
	length, split uint64
	// Elements or nodes to come.
	left   uint64
	stream streamProgress
	// For a hash: whether its layout has expiry times, and what they count from.
	fieldsExpire bool
	fieldBase    uint64
}

// NewReader returns a reader at the start of an RDB.
func NewReader(source io.Reader) *Reader {
	return &Reader{input: input{source: source, window: make([]byte, 0, windowBytes)}}
}

// Offset returns how many bytes have been decoded.
func (r *Reader) Offset() int64 { return r.offset() }

// AtEOF reports whether the source has nothing after what has been decoded.
func (r *Reader) AtEOF() bool { return !r.has(1) && r.err == nil }

// Read refills a batch with about targetBytes of records, and reports whether the RDB has ended and
// been verified. The pieces of a large value follow one another. Empty collections are left out.
func (r *Reader) Read(batch *pb.Records, targetBytes int) (done bool, err error) {
	done = r.fill(batch, targetBytes)
	if len(r.Modules) > 0 && !r.SkipModules {
		// The refusal counts all of it.
		for !done && r.err == nil {
			done = r.fill(batch, max(targetBytes, windowBytes))
		}
		batch.Records = batch.Records[:0]
		r.refuseModules()
	}
	return done && r.err == nil, r.err
}

func (r *Reader) fill(batch *pb.Records, targetBytes int) (done bool) {
	batch.Records = batch.Records[:0]
	r.arena, r.weight, r.Functions, r.Offsets = batch.Arena[:0], 0, nil, r.Offsets[:0]
	if r.Version == 0 {
		r.header()
	}
	for r.err == nil && !done && r.weight < targetBytes && (r.MaxRecords == 0 || len(batch.Records) < r.MaxRecords) {
		start := r.offset()
		if r.value.left == 0 {
			done = r.nextKey()
			if done || r.err != nil {
				break
			}
			if r.value.kind == skippedValue {
				continue
			}
		}
		record := reuse.Next(&batch.Records)
		r.piece(record, targetBytes)
		r.Offsets = append(r.Offsets, start)
		if isEmpty(record) {
			batch.Records, r.Offsets = batch.Records[:len(batch.Records)-1], r.Offsets[:len(r.Offsets)-1]
		}
	}
	batch.Arena = r.arena
	return done
}

func isEmpty(record *pb.Record) bool {
	return len(record.Items) == 0 && record.SplitId == 0 && record.Stream == nil
}

// nextKey reads up to the next value, or to the end.
func (r *Reader) nextKey() (end bool) {
	v := &r.value
	v.expireAt, v.idle, v.frequency = 0, 0, 0
	var metadata []string
	for r.err == nil {
		switch op := r.byte(); op {
		case opExpireMs:
			v.expireAt = expiry(int64(r.uint64()))
		case opExpireSeconds:
			v.expireAt = expiry(signed(r.fixed(4)) * 1000)
		case opIdle:
			v.idle = r.length() + 1
		case opFrequency:
			v.frequency = uint32(r.byte()) + 1
		case opSelect:
			r.db = uint32(min(r.length(), math.MaxUint32))
		case opResize:
			_, _ = r.length(), r.length()
		case opSlotInfo:
			_, _, _ = r.length(), r.length(), r.length()
		case opKeyMetadata:
			if r.Dialect == valkeyDialect {
				r.skipSlotImport()
			} else {
				metadata = r.skipKeyMetadata()
			}
		case opAux:
			r.keepAux(r.string(), r.string())
		case opFunction:
			r.Functions = append(r.Functions, bytes.Clone(r.string()))
		case opFunctionOld:
			r.fail(ErrUnsupported, "functions in the format of a Redis 7.0 release candidate are not supported")
		case opModuleAux:
			r.skipModuleAux()
		case opEnd:
			r.verify()
			return true
		default:
			v.key = r.string()
			r.noteMetadata(metadata)
			r.beginValue(op)
			return false
		}
	}
	return false
}

// skipSlotImport passes over Valkey's note of slots that are on their way in. Their keys are read like any.
func (r *Reader) skipSlotImport() {
	r.string()
	for left := r.length(); left > 0 && r.err == nil; left-- {
		_, _ = r.length(), r.length()
	}
}

// expiry keeps a time of zero or less from meaning "never", which only -1 does in the format.
func expiry(unixMs int64) int64 {
	if unixMs == -1 {
		return 0
	}
	return max(unixMs, 1)
}

func (r *Reader) keepAux(name, value []byte) {
	if len(r.Aux) < maxAuxFields && (len(name)+len(value) <= maxAuxBytes || string(name) == slotLedgerField) {
		r.Aux = append(r.Aux, &pb.AuxField{Name: string(name), Value: string(value)})
	}
}

func (r *Reader) verify() {
	if r.Version < firstVersionWithChecksum {
		return
	}
	computed, stored := r.checksum(), r.uint64()
	r.Checked = stored == computed
	if !r.Checked && stored != 0 && !r.IgnoreChecksum {
		r.corrupt("RDB CRC error: the file says %016x and its content gives %016x", stored, computed)
	}
}

func (r *Reader) beginValue(format byte) {
	v := &r.value
	v.format, v.left, v.length, v.split = format, 1, 0, 0
	v.fieldsExpire, v.fieldBase = false, 0
	if r.Dialect == valkeyDialect && format > typeHashExpiringPlain {
		r.refuseUnknown(format, v.key)
		return
	}
	switch format {
	case typeString:
		v.kind = pb.ValueType_VALUE_TYPE_STRING
	case typeList, typeListZiplist, typeListZiplists, typeListListpacks:
		v.kind = pb.ValueType_VALUE_TYPE_LIST
	case typeSet, typeSetIntset, typeSetListpack:
		v.kind = pb.ValueType_VALUE_TYPE_SET
	case typeZSetText, typeZSet, typeZSetZiplist, typeZSetListpack:
		v.kind = pb.ValueType_VALUE_TYPE_SORTED_SET
	case typeHash, typeHashZipmap, typeHashZiplist, typeHashListpack:
		v.kind = pb.ValueType_VALUE_TYPE_HASH
	case typeHashExpiringPlain, typeHashListpackExpiringPlain, typeHashExpiring, typeHashListpackExpiring:
		v.kind = pb.ValueType_VALUE_TYPE_HASH
		r.beginExpiringHash()
	case typeStream1, typeStream2, typeStream3, typeStream4:
		v.kind, v.stream = pb.ValueType_VALUE_TYPE_STREAM, streamProgress{}
	case typeModuleOld, typeModule:
		v.kind, v.left = skippedValue, 0
		r.skipModuleValue(format, v.key)
	default:
		r.refuseUnknown(format, v.key)
	}
	switch format {
	case typeList, typeSet, typeZSetText, typeZSet, typeHash:
		v.left = r.length()
		v.length = v.left
	case typeListZiplists, typeListListpacks, typeStream1, typeStream2, typeStream3, typeStream4:
		v.left = r.length()
	}
}

// piece reads elements until the value ends or the batch is full.
func (r *Reader) piece(record *pb.Record, targetBytes int) {
	v := &r.value
	// A value goes on in the first record of the next batch, whose long lists are worth keeping.
	record.Stream = nil
	record.FieldExpireAtMs, record.FieldExpiryFloorMs = emptied(record.FieldExpireAtMs), 0
	if v.split != 0 {
		record.Items, record.Scores, record.Entries = record.Items[:0], record.Scores[:0], record.Entries[:0]
	} else {
		record.Items, record.Scores, record.Entries = emptied(record.Items), emptied(record.Scores), emptied(record.Entries)
	}
	r.weight += recordWeight
	// A value that begins near the end of a batch is not cut for that alone.
	limit := max(targetBytes, r.weight+targetBytes/4+1)
	for v.left > 0 && r.err == nil && r.weight < limit {
		before := len(record.Items)
		r.step(record)
		r.weight += itemWeight * (len(record.Items) - before)
		v.left--
	}
	if v.left == 0 && v.kind == pb.ValueType_VALUE_TYPE_STREAM {
		record.Stream = r.streamState()
	}
	if v.left > 0 && v.split == 0 {
		r.lastSplit++
		v.split, v.key = r.lastSplit, bytes.Clone(v.key)
	}
	record.Db, record.Key, record.Type, record.ExpireAtMs = r.db, v.key, v.kind, v.expireAt
	record.SplitId, record.More, record.Length = v.split, v.left > 0, max(v.length, elementsIn(record))
	record.IdleSecondsPlusOne, record.FrequencyPlusOne = v.idle, v.frequency
	if v.fieldsExpire {
		v.setFieldFloor(record)
	}
}

func elementsIn(record *pb.Record) uint64 {
	if record.Type == pb.ValueType_VALUE_TYPE_HASH {
		return uint64(len(record.Items) / 2)
	}
	return uint64(len(record.Items) + len(record.Entries))
}

// emptied keeps only short lists for reuse, or every record of a batch would come to hold a long one.
func emptied[T any](list []T) []T {
	if cap(list) > maxKeptItems {
		return nil
	}
	return list[:0]
}

// step reads one element or node.
func (r *Reader) step(record *pb.Record) {
	switch r.value.format {
	case typeString, typeList, typeSet:
		record.Items = append(record.Items, r.string())
	case typeHash:
		record.Items = append(record.Items, r.string(), r.string())
	case typeZSet:
		r.addScored(record, r.string(), math.Float64frombits(binary.LittleEndian.Uint64(r.fixed(8))))
	case typeZSetText:
		r.addScored(record, r.string(), r.textScore())
	case typeListZiplist, typeListZiplists:
		record.Items = r.ziplist(record.Items)
	case typeListListpacks:
		r.listNode(record)
	case typeSetIntset:
		record.Items = r.intset(record.Items)
	case typeSetListpack:
		record.Items = r.listpack(record.Items)
	case typeHashZipmap:
		record.Items = r.zipmap(record.Items)
	case typeHashZiplist:
		record.Items = r.pairs(r.ziplist(record.Items))
	case typeHashListpack:
		record.Items = r.pairs(r.listpack(record.Items))
	case typeHashExpiringPlain, typeHashListpackExpiringPlain, typeHashExpiring, typeHashListpackExpiring:
		r.expiringFields(record)
	case typeZSetZiplist:
		r.addScoredPairs(record, r.ziplist(r.scratch[:0]))
	case typeZSetListpack:
		r.addScoredPairs(record, r.listpack(r.scratch[:0]))
	default:
		r.streamNode(record)
	}
}

func (r *Reader) listNode(record *pb.Record) {
	const plain, packed = 1, 2
	switch container := r.length(); container {
	case plain:
		record.Items = append(record.Items, r.string())
	case packed:
		record.Items = r.listpack(record.Items)
	default:
		r.corrupt("unknown list node type %d", container)
	}
}

func (r *Reader) pairs(items [][]byte) [][]byte {
	if len(items)%2 != 0 {
		r.corrupt("an odd number of items where pairs belong")
		return nil
	}
	return items
}

func (r *Reader) addScored(record *pb.Record, member []byte, score float64) {
	if math.IsNaN(score) {
		r.corrupt("a score that is not a number")
	}
	record.Items, record.Scores = append(record.Items, member), append(record.Scores, score)
}

func (r *Reader) addScoredPairs(record *pb.Record, items [][]byte) {
	r.scratch = items
	for items = r.pairs(items); len(items) > 0; items = items[2:] {
		r.addScored(record, items[0], parseScore(items[1]))
	}
}

func (r *Reader) textScore() float64 {
	switch size := r.byte(); size {
	case 253:
		return math.NaN()
	case 254:
		return math.Inf(1)
	case 255:
		return math.Inf(-1)
	default:
		return parseScore(r.appendRaw(r.packed[:0], uint64(size)))
	}
}

func parseScore(text []byte) float64 {
	score, ok := resp.ParseDouble(text)
	if ok {
		return score
	}
	return math.NaN()
}
