package streams

import (
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

// withTwoGroups has entries 1 to 8. Group g has read six and h all, and only 2 and 5 await g.
func withTwoGroups(t *testing.T) *enginetest.Server {
	s := newServer(t)
	s.Engine.Settings.Keyspace.StreamNodeMaxEntries = 2
	for id := range 8 {
		s.Call("XADD", "s", strconv.Itoa(id+1), "f", "v")
	}
	s.Expect(`
		XGROUP CREATE s g 0
		XGROUP CREATE s h $
		XREADGROUP GROUP g c COUNT 6 STREAMS s >
		XACK s g 1 3 4 6`)
	s.Effects()
	return s
}

func TestDeletingMindsGroups(t *testing.T) {
	s := withTwoGroups(t)
	s.Expect(`
		XDELEX none IDS 2 1 2 => [-1 -1]
		XDELEX s IDS 2 1 => (error) ERR The ` + "`numids`" + ` parameter must match the number of arguments
		XDELEX s IDS 2 1 x => (error) ERR Invalid stream ID...
		XDELEX s ACKED DELREF IDS 1 1 => (error) ERR syntax error
		XDELEX s ACKED IDS 4 1 1 2 7 => [1 -1 2 2]
		XDELEX s IDS 1 2 => [1]
		XDELEX s IDS 1 2 DELREF => [-1]
		XACKDEL s nobody IDS 1 5 => [-1]
		XCLAIM s h c 0 5 TIME 1 FORCE JUSTID
		XACKDEL s g ACKED IDS 2 5 5 => [2 -1]
		XACKDEL s h ACKED IDS 1 5 => [1]
		XPENDING s g => [0 nil nil nil]
		XLEN s => 5`)
	s.ExpectEffects("XDEL s 1-0; XDEL s 2-0; XACK s g 2-0; XCLAIM s h c 0 5-0 TIME 1 RETRYCOUNT 1 FORCE JUSTID LASTID 8-0; " +
		"XACK s g 5-0; MULTI; XACK s h 5-0; XDEL s 5-0; EXEC")
}

func TestTrimmingMindsGroups(t *testing.T) {
	s := withTwoGroups(t)
	s.Expect(`
		XTRIM s ACKED MAXLEN ~ 0 LIMIT 2 => 2
		XTRIM s MINID 99 ACKED => 2
		XRANGE s - + COUNT 3 => [[2-0 [f v]] [5-0 [f v]] [7-0 [f v]]]
		XADD s DELREF MAXLEN 4 9-* f v => 9-0
		XPENDING s g => [1 5-0 5-0 [[c 1]]]
		XTRIM s KEEPREF MINID 8 => 2
		XPENDING s g => [1 5-0 5-0 [[c 1]]]`)
	s.ExpectEffects("MULTI; XTRIM s MAXLEN 7; XDEL s 3-0; EXEC; XDEL s 4-0 6-0; " +
		"MULTI; XADD s 9-0 f v; XTRIM s MAXLEN 4; XACK s g 2-0; EXEC; XTRIM s MAXLEN 2")
}

func TestReadingTheLastEntry(t *testing.T) {
	s := withTwoGroups(t)
	s.Expect(`
		XDEL s 8
		XREAD COUNT 5 STREAMS s none + + => [[s [[7-0 [f v]]]]]
		XREADGROUP GROUP g c STREAMS s + => (error) ERR The + ID is meaningless...`)
	reader := s.Connect()
	reader.Send([]string{"XREAD", "BLOCK", "0", "STREAMS", "none", "+"})
	s.Expect("XADD none 1 f v")
	reader.Expect("=> [[none [[1-0 [f v]]]]]")
}
