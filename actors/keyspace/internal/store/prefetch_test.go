package store

import (
	"math/rand/v2"
	"strconv"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestLookaheadSurvivesChanges(t *testing.T) {
	s := New(&pb.KeyspaceSettings{})
	defer s.Close()
	db, random, model := s.NewDB(), rand.New(rand.NewPCG(1, 2)), map[string]int{}
	var ahead Lookahead
	for i := range 4 * prefetchFromKeys {
		key := strconv.Itoa(i)
		if i%2 == 0 {
			key = "hot" + strconv.Itoa(random.IntN(4))
		}
		ahead.Args, ahead.Counts = append(ahead.Args, []byte("SET"), []byte(key)), append(ahead.Counts, 2)
	}
	value := make([]byte, 2*largestBlock)
	for args := ahead.Args; len(args) > 0; args = args[2:] {
		ahead.Step(db)
		var item Item
		db.Find(args[1], &item)
		got, want := len(item.Bytes()), model[string(args[1])]
		if got != want {
			t.Fatalf("%s has %d bytes, want %d", args[1], got, want)
		}
		size := 8
		if args[1][0] == 'h' && random.IntN(8) == 0 {
			size = len(value)
		}
		item.SetString(value[:size], 0)
		model[string(args[1])] = size
	}
	if len(ahead.Counts) > 0 {
		t.Errorf("%d commands were never looked at", len(ahead.Counts))
	}
}
