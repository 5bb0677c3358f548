package streams

import (
	"bytes"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func newServer(t *testing.T) *enginetest.Server { return enginetest.New(t, Install, keys.Install) }

func TestAddingAndRanges(t *testing.T) {
	newServer(t).Expect(`
		XADD s NOMKSTREAM * f v => nil
		XADD s 0-0 f v => (error) ERR The ID specified in XADD must be greater than 0-0
		XADD s 0-* f 1 => 0-1
		XADD s 5-* f 2 => 5-0
		XADD s 5-* g 3 => 5-1
		XADD s 4-* f v => (error) ERR The ID specified in XADD is equal or smaller...
		XADD s 6 f v extra => (error) ERR wrong number of arguments for 'xadd' command
		XRANGE s (0-1 5 => [[5-0 [f 2]] [5-1 [g 3]]]
		XREVRANGE s + - COUNT 1 => [[5-1 [g 3]]]
		XDEL s 5-0 5-0 => 1
		XSETID s 5-0 => (error) ERR The ID specified in XSETID is smaller than the target stream top item
		COPY s t
		XTRIM t MINID 5 => 1
		XRANGE t - + => [[5-1 [g 3]]]
		XLEN s => 2`)
}

func TestApproximateTrimsPropagateExactly(t *testing.T) {
	s := newServer(t)
	s.Engine.Settings.Keyspace.StreamNodeMaxEntries = 2
	s.Expect("XADD s 1 f v\nXADD s 2 f v\nXADD s 3 f v\nXADD s 4 f v")
	s.Effects()
	s.Expect("XADD s MAXLEN ~ 2 5-* f v\nXTRIM s MINID ~ 5 => 2")
	s.ExpectEffects("XADD s MAXLEN = 3 5-0 f v; XTRIM s MINID = 5-0")
}

func TestGroups(t *testing.T) {
	newServer(t).Expect(`
		XGROUP CREATE s g $ MKSTREAM
		XGROUP CREATE s g $ => (error) BUSYGROUP Consumer Group name already exists
		XADD s 1 f 1
		XADD s 2 f 2
		XADD s 3 f 3
		XREADGROUP GROUP g ann COUNT 2 STREAMS s > => [[s [[1-0 [f 1]] [2-0 [f 2]]]]]
		XINFO GROUPS s => [[name g consumers 1 pending 2 last-delivered-id 2-0 entries-read 2 lag 1]]
		XDEL s 1
		XREADGROUP GROUP g ann STREAMS s 0 => [[s [[1-0 nil] [2-0 [f 2]]]]]
		XCLAIM s g bob 3600000 2-0 => []
		XAUTOCLAIM s g bob 0 - JUSTID => [0-0 [2-0] [1-0]]
		XPENDING s g => [1 2-0 2-0 [[bob 1]]]
		XACK s g 2-0 2-0 => 1
		XREADGROUP GROUP none ann STREAMS s > => (error) NOGROUP No such key 's' or consumer group 'none' in XREADGROUP with GROUP option`)
}

func TestReplayingTheEffectsRebuildsTheGroups(t *testing.T) {
	master, replica := newServer(t), newServer(t)
	master.Expect(`
		XGROUP CREATE s g 0 MKSTREAM
		XREADGROUP GROUP g early STREAMS s > => nil
		XADD s 1 f 1
		XADD s 2 f 2
		XADD s 3 f 3
		XREADGROUP GROUP g ann COUNT 2 STREAMS s >
		XGROUP CREATE s h 0
		XREADGROUP GROUP h casual NOACK STREAMS s >
		XDEL s 1
		XAUTOCLAIM s g bob 0 -`)
	link := replica.Engine.NewClient(engine.Master)
	for effect := range strings.SplitSeq(master.Effects(), "; ") {
		err := replica.Engine.Execute(link, bytes.Fields([]byte(effect)))
		if err != nil {
			t.Fatalf("%s: %v", effect, err)
		}
	}
	for _, query := range []string{"XINFO GROUPS s", "XPENDING s g"} {
		replica.Expect(query + " => " + master.Do(query))
	}
}

func TestBlockedReaders(t *testing.T) {
	s := newServer(t)
	s.Expect("XADD s 1 f old\nXGROUP CREATE s g $")
	reader, first, second := s.Connect(), s.Connect(), s.Connect()
	reader.Expect("XREAD BLOCK 0 STREAMS s $ => (none)")
	first.Expect("XREADGROUP GROUP g a BLOCK 0 STREAMS s > => (none)")
	second.Expect("XREADGROUP GROUP g b BLOCK 0 STREAMS s > => (none)")
	s.Expect("XADD s 2 f new")
	reader.Expect("=> [[s [[2-0 [f new]]]]]")
	first.Expect("=> [[s [[2-0 [f new]]]]]")
	second.Expect("=> (none)")
	s.Expect("DEL s")
	second.Expect("=> (error) NOGROUP...")
}

func TestAGroupThatHasReadAllHasNoLag(t *testing.T) {
	for _, removal := range []string{"XDEL s 2", "XTRIM s MAXLEN 1"} {
		newServer(t).Expect(`
			XGROUP CREATE s g 0 MKSTREAM
			XADD s 1 f v
			XREADGROUP GROUP g c NOACK STREAMS s >
			XADD s 2 f v
			XADD s 3 f v
			` + removal + `
			XREADGROUP GROUP g c NOACK STREAMS s >
			XINFO GROUPS s => [[name g consumers 1 pending 0 last-delivered-id 3-0 entries-read 3 lag 0]]`)
	}
}
