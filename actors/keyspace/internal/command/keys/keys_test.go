package keys

import (
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func newServer(t *testing.T) *enginetest.Server { return enginetest.New(t, Install, strings.Install) }

func TestMovingKeysKeepsTheirExpiry(t *testing.T) {
	newServer(t).Expect(`
		SET a 1 EX 100
		SET b 2
		RENAMENX a b => 0
		RENAME a b => OK
		RENAME a b => (error) ERR no such key
		COPY b b => (error) ERR source and destination objects are the same
		COPY b c DB 3 => 1
		MOVE b 3 => 1
		MOVE b 16 => (error) ERR DB index is out of range
		DBSIZE => 0
		SWAPDB 0 3
		MGET b c => [1 1]
		TTL b => 100
		TTL c => 100`)
}

func TestExpireConditionsAndEffects(t *testing.T) {
	s := newServer(t)
	s.Expect(`
		SET k v
		EXPIREAT k 4102444800 GT => 0
		EXPIREAT k 4102444800 LT => 1
		EXPIREAT k 4102444801 NX => 0
		EXPIRE k 1 NX GT => (error) ERR NX and XX, GT or LT options at the same time are not compatible
		EXPIRE k 9223372036854775 => (error) ERR invalid expire time in 'expire' command
		PEXPIRETIME k => 4102444800000
		EXPIRE k -1 => 1
		TTL k => -2`)
	s.ExpectEffects("SELECT 0; SET k v; PEXPIREAT k 4102444800000 LT; DEL k")
}

func TestExpiredKeysAreNeverSeen(t *testing.T) {
	for command, want := range map[string]string{"GET k": "nil", "SCAN 0": "[0 []]", "RANDOMKEY": "nil", "DEL k": "0", "TYPE k": "none"} {
		s := newServer(t)
		s.Expect("SET k v PX 60000")
		s.Effects()
		s.Advance(time.Hour)
		s.Expect("KEYS * => []\n" + command + " => " + want)
		s.ExpectEffects("DEL k")
	}
}

func TestAReplicaHidesExpiredKeysButKeepsThemForItsMaster(t *testing.T) {
	s := newServer(t)
	s.Expect("SET k 1 PX 60000")
	s.Engine.SetReplica(true)
	s.Advance(time.Hour)
	s.Expect("GET k => nil\nDBSIZE => 1")
	err := s.Engine.Execute(s.Engine.NewClient(engine.Master), [][]byte{[]byte("PERSIST"), []byte("k")})
	if err != nil {
		t.Fatal(err)
	}
	s.Expect("GET k => 1")
}

func TestScanOptions(t *testing.T) {
	newServer(t).Expect(`
		MSET ab 1 cd 2
		SCAN 0 MATCH a* COUNT 100 TYPE STRING => [0 [ab]]
		SCAN 0 TYPE hash => [0 []]
		SCAN 18446744073709551615 MATCH none => [0 []]
		SCAN x => (error) ERR invalid cursor
		SCAN 0 COUNT 0 => (error) ERR syntax error`)
}
