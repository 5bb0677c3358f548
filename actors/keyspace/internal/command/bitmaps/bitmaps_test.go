package bitmaps

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func TestBits(t *testing.T) {
	enginetest.New(t, Install, strings.Install).Expect(`
		SETBIT k 1 1 => 0
		SETBIT k 7 1
		GET k => A
		SETBIT k 4294967296 1 => (error) ERR bit offset is not an integer or out of range
		SETBIT k 200 1
		BITCOUNT k => 3
		BITCOUNT k 2 200 BIT => 2
		BITPOS k 1 1 => 200
		BITPOS k 1 8 199 BIT => -1
		BITOP NOT inverse k => 26
		BITOP OR ones k inverse
		BITPOS ones 0 => 208
		BITPOS ones 0 0 -1 => -1
		BITOP AND none k missing => 26
		BITCOUNT none => 0`)
}

func TestBitfieldOverflow(t *testing.T) {
	enginetest.New(t, Install).Expect(`
		BITFIELD k SET u8 #1 250 INCRBY u8 #1 10 GET i4 8 => [0 4 0]
		BITFIELD k OVERFLOW SAT INCRBY u8 #1 -10 INCRBY i8 3 1000 SET u4 0 -1 GET u4 0 => [0 127 0 15]
		BITFIELD w SET i64 0 9223372036854775807 OVERFLOW FAIL INCRBY i64 0 1 OVERFLOW WRAP INCRBY i64 0 1 => [0 nil -9223372036854775808]
		BITFIELD w OVERFLOW SAT INCRBY i64 0 -1 => [-9223372036854775808]
		BITFIELD k GET u64 0 => (error) ERR Invalid bitfield type...
		BITFIELD_RO k SET u8 0 1 => (error) ERR BITFIELD_RO only supports the GET subcommand`)
}
