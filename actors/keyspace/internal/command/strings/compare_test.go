package strings

import (
	"bytes"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func TestComparisons(t *testing.T) {
	s := newServer(t)
	s.Expect(`
		SET k v IFEQ v => nil
		SET k g IFNE v => OK
		DIGEST k => aa19e6ddf2f9b697
		DIGEST none => nil
		SET k v IFDNE aa19e6ddf2f9b697 => nil
		SET k v IFDEQ short GET => (error) ERR must be exactly 16 hexadecimal characters
		SET k 1 IFDEQ AA19E6DDF2F9B697 GET PXAT 4102444800000 => g
		SET k 2 IFEQ 0 GET => 1
		SET k get IFEQ 1 KEEPTTL => OK
		SET k 3 IFNE 0 NX => nil
		SET k 3 IFEQ get XX => (error) ERR syntax error
		SET k 3 XX IFEQ get => (error) ERR syntax error
		SET k 3 IFEQ get IFNE 1 => (error) ERR syntax error
		SET k 3 IFEQ => (error) ERR syntax error
		DELEX k IFNE get => 0
		DELEX k IFSO get => (error) ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE
		DELEX k IFEQ => (error) ERR wrong number of arguments for 'delex' command
		DELIFEQ k other => 0
		DELIFEQ k get => 1
		DELEX k IFNE get => 0
		SET k v
		DELEX k => 1`)
	s.ExpectEffects("SELECT 0; SET k g; SET k 1 PXAT 4102444800000; SET k get KEEPTTL; DEL k; SET k v; DEL k")
}

func TestAMasterMayAddXXToIFEQ(t *testing.T) {
	s := newServer(t)
	s.Expect("SET k old")
	err := s.Engine.Execute(s.Engine.NewClient(engine.Master), bytes.Fields([]byte("SET k new IFEQ old XX")))
	if err != nil {
		t.Fatal(err)
	}
	s.Expect("GET k => new")
}

func TestMSetEx(t *testing.T) {
	s := newServer(t)
	s.Expect(`
		MSETEX 0 a 1 => (error) ERR invalid numkeys value or out of range
		MSETEX 2 a 1 b => (error) ERR syntax error
		MSETEX 1 a 1 GET => (error) ERR syntax error
		MSETEX 1 a 1 EX 0 => (error) ERR invalid expire time in 'msetex' command
		MSETEX 2 a 1 b 2 XX => 0
		MSETEX 2 a 1 b 2 NX EXAT 4102444800 => 1
		MSETEX 2 c 3 b 3 NX => 0
		MSETEX 1 a 4 KEEPTTL XX => 1
		MSETEX 1 b 5 => 1
		MGET a b c => [4 5 nil]
		EXPIRETIME a => 4102444800
		TTL b => -1`)
	s.ExpectEffects("MULTI; SELECT 0; SET a 1 PXAT 4102444800000; SET b 2 PXAT 4102444800000; EXEC; SET a 4 KEEPTTL; SET b 5")
}
