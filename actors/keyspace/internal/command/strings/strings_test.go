package strings

import (
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func newServer(t *testing.T) *enginetest.Server { return enginetest.New(t, Install, keys.Install) }

func TestSetOptions(t *testing.T) {
	newServer(t).Expect(`
		SET k 1 XX => nil
		SET k 1 NX GET => nil
		SET k 2 NX GET => 1
		SET k 3 EX 100 => OK
		SET k 4 KEEPTTL
		TTL k => 100
		SET k 5
		TTL k => -1
		SET k 1 NX XX => (error) ERR syntax error
		SET k 1 EX 1 PX 1 => (error) ERR syntax error
		SET k 1 PERSIST => (error) ERR syntax error
		SET k 1 EX 0 => (error) ERR invalid expire time in 'set' command
		SETEX k 9223372036854775 v => (error) ERR invalid expire time in 'setex' command
		MSETNX a 1 k 2 => 0
		MGET a k => [nil 5]`)
}

func TestEffectsAreDeterministic(t *testing.T) {
	s := newServer(t)
	s.Expect(`
		SET k 1 EXAT 4102444800
		GETEX k PERSIST => 1
		GETEX k PXAT 4102444800001
		SET k 0.1 GET XX
		INCRBYFLOAT k 0.2 => 0.3
		GETSET k v
		GETDEL k => v
		GETDEL k => nil`)
	s.ExpectEffects("SELECT 0; SET k 1 PXAT 4102444800000; PERSIST k; PEXPIREAT k 4102444800001; SET k 0.1 XX; SET k 0.3 KEEPTTL; SET k v; DEL k")
}

func TestNumbers(t *testing.T) {
	newServer(t).Expect(`
		INCRBY n 9223372036854775807
		INCR n => (error) ERR increment or decrement would overflow
		DECRBY n -9223372036854775808 => (error) ERR decrement would overflow
		OBJECT ENCODING n => int
		SET n 01
		INCR n => (error) ERR value is not an integer or out of range
		INCRBYFLOAT n 5.0e3 => 5001
		INCRBYFLOAT n -5001 => 0
		INCRBYFLOAT n inf => (error) ERR increment would produce NaN or Infinity
		INCRBYFLOAT n 1e99999 => (error) ERR value is not a valid float
		INCRBYFLOAT n nan => (error) ERR value is not a valid float
		INCRBYFLOAT n 0x10 => 16`)
}

func TestRanges(t *testing.T) {
	newServer(t).Expect(`
		SETRANGE k 5 "" => 0
		APPEND k hello => 5
		SETRANGE k 1 ipster => 7
		OBJECT ENCODING k => raw
		GETRANGE k -3 100 => ter
		GETRANGE k 0 -100 => h
		GETRANGE k -1 -5 => ""
		SETRANGE k 536870912 x => (error) ERR string exceeds maximum allowed size (proto-max-bulk-len)
		MSET a subsequence b consequent
		LCS a b => sequen
		LCS a b IDX WITHMATCHLEN => [matches [[[3 8] [3 8] 6]] len 6]`)
}
