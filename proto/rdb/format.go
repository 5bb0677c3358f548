// Package rdb reads and writes Redis's snapshot format, and the payloads of DUMP and FUNCTION DUMP.
//
// Redis and Valkey agree up to version 11. Beyond it each has a dialect, in which the same byte may
// mean another thing. Any version is read for as long as everything in it is known, and nothing is
// ever left out in silence. What is written is the oldest version that holds the data.
package rdb

import (
	"errors"
	"fmt"
	"strconv"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What a key's first byte says about its value.
const (
	typeString        = 0
	typeList          = 1
	typeSet           = 2
	typeZSetText      = 3
	typeHash          = 4
	typeZSet          = 5
	typeModuleOld     = 6
	typeModule        = 7
	typeHashZipmap    = 9
	typeListZiplist   = 10
	typeSetIntset     = 11
	typeZSetZiplist   = 12
	typeHashZiplist   = 13
	typeListZiplists  = 14
	typeStream1       = 15
	typeHashListpack  = 16
	typeZSetListpack  = 17
	typeListListpacks = 18
	typeStream2       = 19
	typeSetListpack   = 20
	typeStream3       = 21

	// Valkey's hash with expiring fields. In Redis's dialect it and the next are from 7.4's release candidates.
	typeHashExpiringPlain         = 22
	typeHashListpackExpiringPlain = 23
	// These are Redis's alone.
	typeHashExpiring         = 24
	typeHashListpackExpiring = 25
	typeStream4              = 26
)

// The bytes that begin something other than a key.
const (
	opKeyMetadata   = 243 // Redis's
	opSlotImport    = 243 // Valkey's
	opSlotInfo      = 244
	opFunction      = 245
	opFunctionOld   = 246
	opModuleAux     = 247
	opIdle          = 248
	opFrequency     = 249
	opAux           = 250
	opResize        = 251
	opExpireMs      = 252
	opExpireSeconds = 253
	opSelect        = 254
	opEnd           = 255
)

// The first bytes of long lengths and of specially encoded strings.
const (
	length32     = 0x80
	length64     = 0x81
	encodedInt8  = 0xC0
	encodedInt16 = 0xC1
	encodedInt32 = 0xC2
	encodedLZF   = 0xC3
)

// The classes of Error. Any other error comes from the source of the bytes.
var (
	// ErrCorrupt means that the bytes are damaged or cut short.
	ErrCorrupt = errors.New("corrupt RDB")
	// ErrUnsupported means that the file is sound but holds something that would be lost.
	ErrUnsupported = errors.New("unsupported RDB")
)

// Error says what is wrong with an RDB, and where.
type Error struct {
	Class   error
	Offset  int64
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("%s at offset %d", e.Problem, e.Offset) }

// Unwrap returns the class.
func (e *Error) Unwrap() error { return e.Class }

// QuoteKey shows a key in a message, shortened if it is long.
func QuoteKey(key []byte) string {
	const longest = 100
	if len(key) > longest {
		return strconv.Quote(string(key[:longest])) + "..."
	}
	return strconv.Quote(string(key))
}

// Aux fields that hold a position. The first three are Redis's.
const (
	auxStreamDB      = "repl-stream-db"
	auxReplicationID = "repl-id"
	auxOffset        = "repl-offset"
	auxLineage       = "understudy-lineage"
	auxEpoch         = "understudy-epoch"
	// "<offset> <written offset> <history>", which hold also where the point is not exact.
	auxHistory = "understudy-history-1"
	// "<series> <revision>".
	auxRevision = "understudy-revision-1"
	// Follows a stream whose consumers' active times, which version 10 has no place for, matter.
	auxActiveTimes = "understudy-active-times-1"
)

// PositionFields returns the aux fields that store a position.
func PositionFields(position *pb.DataPosition) []*pb.AuxField {
	var fields []*pb.AuxField
	add := func(name, value string) { fields = append(fields, &pb.AuxField{Name: name, Value: value}) }
	if position.GetReplicationId() != "" {
		// Redis takes -1 for "no position". A stream that has selected nothing begins with SELECT.
		add(auxStreamDB, strconv.FormatInt(max(position.StreamDb, 0), 10))
		add(auxReplicationID, position.ReplicationId)
		add(auxOffset, strconv.FormatInt(position.Offset, 10))
	}
	if position.GetLineage() != "" {
		add(auxLineage, position.Lineage)
	}
	if position.GetEpoch() != 0 {
		add(auxEpoch, strconv.FormatUint(position.Epoch, 10))
	}
	if position.GetHistory() != "" {
		add(auxHistory, fmt.Sprintf("%d %d %s", position.Offset, position.WrittenOffset, position.History))
	}
	if position.GetSeries() != 0 {
		add(auxRevision, fmt.Sprintf("%d %d", position.Series, position.Revision))
	}
	return fields
}

// PositionIn returns the position that aux fields hold.
func PositionIn(fields []*pb.AuxField) *pb.DataPosition {
	position := &pb.DataPosition{StreamDb: -1, Lineage: AuxValue(fields, auxLineage)}
	position.Epoch, _ = strconv.ParseUint(AuxValue(fields, auxEpoch), 10, 64)
	db, err := strconv.ParseInt(AuxValue(fields, auxStreamDB), 10, 32)
	if err == nil {
		position.StreamDb = db
	}
	offset, err := strconv.ParseInt(AuxValue(fields, auxOffset), 10, 64)
	if err == nil {
		position.ReplicationId, position.Offset = AuxValue(fields, auxReplicationID), offset
	}
	var written, series, revision int64
	var history string
	_, err = fmt.Sscan(AuxValue(fields, auxHistory), &offset, &written, &history)
	if err == nil {
		position.Offset, position.WrittenOffset, position.History = offset, written, history
	}
	_, err = fmt.Sscan(AuxValue(fields, auxRevision), &series, &revision)
	if err == nil {
		position.Series, position.Revision = series, revision
	}
	return position
}

// AuxValue returns the value of a field, or nothing.
func AuxValue(fields []*pb.AuxField, name string) string {
	for _, field := range fields {
		if field.Name == name {
			return field.Value
		}
	}
	return ""
}
