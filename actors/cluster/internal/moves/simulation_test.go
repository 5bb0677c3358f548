package moves

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Three shards move four slots about under writes, while notes are lost, repeated and overtaken,
// moves are cancelled, and masters are replaced by nodes that lack the end of their stream.
const (
	slotCount   = 4
	stormySteps = 3000
	calmSteps   = 6000
	// A note is in the network for this long at most.
	noteLifeMs = 3000
)

type rules struct {
	lossless bool
	// These take a safeguard out, to show that the checks notice.
	withoutFloor, withoutCommits bool
}

type packet struct {
	from   *pb.ClusterNode
	to     string
	note   *pb.MoveNote
	sentAt int64
}

type world struct {
	rules
	random  *rand.Rand
	now     int64
	shards  []*shard
	packets []packet
	// acknowledged is each slot's count as a client was last told it.
	acknowledged   [slotCount]int
	ids, succeeded int
	log            []string
}

func (w *world) note(format string, args ...any) { w.log = append(w.log, fmt.Sprintf(format, args...)) }

func (w *world) newID() string {
	w.ids++
	return fmt.Sprintf("%040d", w.ids)
}

func (w *world) node(id string) *shard {
	for _, s := range w.shards {
		if s.record.Id == id {
			return s
		}
	}
	return nil
}

func newWorld(seed uint64, r rules) *world {
	w := &world{rules: r, random: rand.New(rand.NewPCG(seed, 17)), now: 1}
	for i, owned := range []slots.Ranges{{0, 1}, {2, 3}, nil} {
		record := &pb.ClusterNode{Id: w.newID(), ShardId: strings.Repeat("abc"[i:i+1], 40), ConfigEpoch: uint64(i), Slots: owned}
		s := &shard{w: w, record: record, known: map[string]*pb.ClusterNode{}}
		for slot := range owned.All() {
			s.data[slot], w.acknowledged[slot] = 1, 1
		}
		s.append()
		w.shards = append(w.shards, s)
	}
	for _, s := range w.shards {
		for _, other := range w.shards {
			s.known[other.record.ShardId] = other.record
		}
		s.start(0)
	}
	return w
}

func (w *world) step(stormy bool) error {
	w.now += w.random.Int64N(10)
	s, other := w.shards[w.random.IntN(len(w.shards))], w.shards[w.random.IntN(len(w.shards))]
	switch roll := w.random.IntN(200); {
	case roll < 80:
		w.deliver(stormy)
	case roll < 110:
		s.obey()
	case roll < 140:
		s.commit()
	case roll < 160:
		s.send()
	case roll < 170:
		s.learn(other.record)
	case roll < 188:
		return w.write(s, uint32(w.random.IntN(slotCount)))
	case !stormy:
	case roll < 198 && s != other:
		w.startMove(s, s.known[other.record.ShardId])
	case roll == 198 && w.random.IntN(4) == 0:
		s.book.Cancel(w.now, "")
	case roll == 199:
		s.failOver()
	}
	s.tend()
	return nil
}

func (w *world) deliver(stormy bool) {
	w.packets = slices.DeleteFunc(w.packets, func(p packet) bool { return w.now-p.sentAt > noteLifeMs })
	if len(w.packets) == 0 {
		return
	}
	at := w.random.IntN(len(w.packets))
	p := w.packets[at]
	if !stormy || w.random.IntN(10) > 0 {
		w.packets = slices.Delete(w.packets, at, at+1)
	}
	to := w.node(p.to)
	if to == nil || stormy && w.random.IntN(10) == 0 {
		return
	}
	to.learn(p.from)
	if to.known[p.from.ShardId].Id == p.from.Id {
		to.book.Hear(w.now, p.from, p.note)
	}
	to.tend()
}

func (w *world) startMove(s *shard, peer *pb.ClusterNode) {
	first := uint32(w.random.IntN(slotCount))
	set := slots.Ranges{first, min(first+uint32(w.random.IntN(2)), slotCount-1)}
	exports := s.book.owns(set)
	if exports || len(set.Minus(s.SlotsOf(peer.ShardId))) == 0 {
		_ = s.book.Start(w.now, []Request{{ID: w.newID(), Slots: set, Exports: exports, Peer: peer}}) // a refusal is in order
	}
}

// write checks what a client would see. Where commits are lossless, it commits before it is acknowledged.
func (w *world) write(s *shard, slot uint32) error {
	switch {
	case !s.serves(slot):
		return nil
	case s.data[slot] == 0:
		return fmt.Errorf("slot %d is served without its keys: %v", slot, s)
	case w.lossless && s.data[slot] != w.acknowledged[slot]:
		return fmt.Errorf("slot %d has had %d writes: %v", slot, w.acknowledged[slot], s)
	}
	s.data[slot]++
	s.append()
	w.acknowledged[slot] = s.data[slot]
	if w.lossless {
		s.commit()
	}
	return nil
}

func (w *world) run() error {
	for i := 0; i < stormySteps+calmSteps && (i < stormySteps || i%100 != 0 || w.unsettled() != nil); i++ {
		err := w.step(i < stormySteps)
		if err != nil {
			return err
		}
	}
	for _, s := range w.shards {
		for _, report := range s.book.Reports() {
			if report.Phase == succeeded {
				w.succeeded++
			}
		}
	}
	return w.unsettled()
}

func (w *world) unsettled() error {
	for slot := range uint32(slotCount) {
		var servers, holders int
		for _, s := range w.shards {
			if s.book.Busy() {
				return fmt.Errorf("a move never ended: %v", s.book.Reports())
			}
			if s.serves(slot) && s.data[slot] > 0 && (!w.lossless || s.data[slot] == w.acknowledged[slot]) {
				servers++
			}
			if s.data[slot] > 0 || s.serves(slot) {
				holders++
			}
		}
		if servers != 1 || holders != 1 {
			return fmt.Errorf("slot %d is served whole by %d shards, and held by %d: %v", slot, servers, holders, w.shards)
		}
	}
	return nil
}

func TestMovesLeaveEachSlotWholeWithOneOwner(t *testing.T) {
	moved := 0
	for seed := range sim.Seeds(t, 200) {
		w := newWorld(seed, rules{lossless: seed%2 == 0})
		err := w.run()
		if err != nil {
			t.Fatalf("%s\nUNDERSTUDY_SEED=%d: %v", strings.Join(w.log[max(0, len(w.log)-60):], "\n"), seed, err)
		}
		moved += w.succeeded
	}
	t.Logf("the last masters saw %d moves succeed", moved)
	if moved == 0 {
		t.Error("no move succeeded")
	}
}

func TestTheSimulationNoticesAMissingSafeguard(t *testing.T) {
	for _, r := range []rules{{withoutFloor: true}, {lossless: true, withoutCommits: true}} {
		noticed := false
		for seed := uint64(0); seed < 200 && !noticed; seed++ {
			noticed = newWorld(seed, r).run() != nil
		}
		if !noticed {
			t.Errorf("%+v went unnoticed", r)
		}
	}
}
