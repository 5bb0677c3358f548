package coverage

import (
	"testing"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const minuteUs = 60_000_000

// logged is a shard that has owned some slots from one minute to another.
func logged(id string, from, to int64, owned ...uint32) Shard {
	s := Shard{BornUs: from * minuteUs, SnapshotUs: from * minuteUs, EndUs: to * minuteUs, Logged: true}
	s.Enter(&pb.SlotLedger{Shard: id, Owned: owned}, s.BornUs)
	return s
}

func (s Shard) then(minute int64, next *pb.SlotLedger) Shard {
	next.Shard = s.Ledger.Shard
	s.Enter(next, minute*minuteUs)
	return s
}

func (s Shard) blank() Shard {
	s.Blank = true
	return s
}

func TestEachSlotGetsOneHolderOrIsReported(t *testing.T) {
	const half, last = 8191, slots.Count - 1
	first, second := logged("a", 0, 60, 0, half), logged("b", 0, 60, half+1, last)
	taken := &pb.SlotLedger{Owned: []uint32{0, 9, half + 1, last}}
	marks := map[uint32]string{5: "node"}
	giver := first.then(30, &pb.SlotLedger{Owned: []uint32{0, half}, Migrating: marks})
	giver.DeletedUs = map[uint32]int64{5: 50 * minuteUs}
	importing := func(until int64) Shard {
		return logged("b", 0, until, half+1, last).then(30, &pb.SlotLedger{Owned: []uint32{half + 1, last}, Importing: marks})
	}
	for name, c := range map[string]struct {
		shards            []Shard
		held              []string
		missing, doubtful string
		clashes           int
	}{
		"the giver's log ends before a move": {
			shards: []Shard{logged("a", 0, 20, 0, half), second.then(30, taken)}, held: []string{"10-8191", "0-9,8192-16383"},
		},
		"the taker's log ends before a move": {
			shards: []Shard{first.then(30, &pb.SlotLedger{Owned: []uint32{10, half}}), logged("b", 0, 20, half+1, last)},
			held:   []string{"10-8191", "8192-16383"}, missing: "0-9",
		},
		"given and not taken": {
			shards: []Shard{first.then(60, &pb.SlotLedger{Owned: []uint32{10, half}, Moves: []*pb.SlotMove{{Stage: ledger.Given, Slots: []uint32{0, 9}}}}), second},
			held:   []string{"0-8191", "8192-16383"},
		},
		"taken by a clock that is behind": {
			shards: []Shard{first, second.then(60, taken)}, held: []string{"0-8191", "8192-16383"},
		},
		"the taker of keys is there":         {shards: []Shard{giver, importing(50)}, held: []string{"0-8191", "8192-16383"}},
		"the taker of keys ends too early":   {shards: []Shard{giver, importing(40)}, held: []string{"0-8191", "8192-16383"}, doubtful: "5"},
		"two clusters are running":           {shards: []Shard{first, second, logged("c", 10, 59, 0, last)}, held: []string{"0-8191", "8192-16383", ""}, clashes: 2},
		"a master came up empty":             {shards: []Shard{first, second, logged("b", 70, 80, half+1, last).blank()}, held: []string{"0-8191", "8192-16383", ""}},
		"a master came up empty and is used": {shards: []Shard{first, second, logged("b", 70, 80, half+1, last)}, held: []string{"0-8191", "", "8192-16383"}},
		"a shard has never had a key":        {shards: []Shard{first, second.blank()}, held: []string{"0-8191", "8192-16383"}},
	} {
		plan := Resolve(c.shards, false)
		for i, share := range plan.Shares {
			if share.Held.Join(",") != c.held[i] {
				t.Errorf("%s: shard %d holds %q", name, i, share.Held.Join(","))
			}
		}
		if plan.Missing.Join(",") != c.missing || plan.Doubtful.Join(",") != c.doubtful || len(plan.Clashes) != c.clashes {
			t.Errorf("%s: %+v", name, plan)
		}
	}
}
