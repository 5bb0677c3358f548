package quorum

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func id(n int) string { return fmt.Sprintf("%0*x", IDLength, n) }

var threeVoters = Entry{Group: id(100), Epoch: 1, Voters: []string{id(1), id(2), id(3)}}

// host has a log in which every entry takes one byte.
type host struct {
	offset  int64
	promise Promise
}

func (h *host) Offset() int64   { return h.offset }
func (h *host) NewID() string   { return id(200) }
func (h *host) Store(p Promise) { h.promise = p }
func (h *host) Settled() bool   { return true }
func (h *host) Stand()          {}
func (h *host) Lead()           {}
func (h *host) Append(Entry)    { h.offset++ }
func (h *host) StepDown(string) {}
func (h *host) HangUp()         {}

func voterAt(n int, offset int64) (*Node, *host) {
	h := &host{offset: offset}
	return Restart(0, h, Promise{id(n), threeVoters.Group, 1}, threeVoters, Mark{}), h
}

func elect(t *testing.T, n *Node, h *host, waitMs int64) *Term {
	t.Helper()
	ballot := Ballot{threeVoters.Group, 2, id(300)}
	err := n.Fence(0, ballot)
	if err != nil {
		t.Fatal(err)
	}
	if n.Lead(0, ballot, waitMs) == nil {
		t.Fatal("it leads on a promise that is not stored")
	}
	n.Stored(0, h.promise)
	err = n.Lead(0, ballot, waitMs)
	if err != nil {
		t.Fatal(err)
	}
	n.Term().Appended(h.offset)
	return n.Term()
}

func TestACommitNeedsTheEpochsEntryTheMastersDiskAndTheEndOfOldLeases(t *testing.T) {
	n, h := voterAt(2, 50)
	term := elect(t, n, h, 0)
	term.Acknowledged(1, Ack{ID: id(3), Applied: 50, Synced: 50})
	got := term.Advance(1, 51)
	if got != -1 {
		t.Errorf("copies of the old epoch committed %d", got)
	}

	n, h = voterAt(2, 50)
	term = elect(t, n, h, 500)
	term.Acknowledged(1, Ack{ID: id(1), Applied: 60, Synced: 60})
	term.Acknowledged(1, Ack{ID: id(3), Applied: 60, Synced: 60})
	got = term.Advance(499, 55)
	if got != -1 {
		t.Errorf("committed %d during an old lease", got)
	}
	got = term.Advance(500, 55)
	if got != 55 {
		t.Errorf("committed %d with 55 on the master's disk", got)
	}
}

func TestALeaseRunsFromTheQuestionAndNotTheAnswer(t *testing.T) {
	n, h := voterAt(2, 50)
	term := elect(t, n, h, 0)
	term.Beat(10, h.offset)
	term.Acknowledged(900, Ack{ID: id(3), Applied: 51, Synced: 51})
	term.Advance(900, 51)
	if term.ServesUntil() != 10+LeaseMs {
		t.Errorf("it serves until %d", term.ServesUntil())
	}
}

func TestVotersChangeOneAtATime(t *testing.T) {
	n, h := voterAt(2, 50)
	term := elect(t, n, h, 0)
	term.Beat(0, h.offset)
	report := func(from int) int {
		term.Acknowledged(1, Ack{ID: id(from), Applied: h.offset, Synced: h.offset, Joins: true})
		if term.Appending() {
			term.Appended(h.offset)
		}
		term.Advance(1, h.offset)
		return len(n.Log().Voters)
	}
	// Nobody joins before the epoch's entry commits, nor while the last change needs a third copy.
	for i, step := range []struct{ from, voters int }{{4, 3}, {3, 3}, {4, 4}, {5, 4}, {3, 4}, {5, 4}, {4, 4}, {5, 5}} {
		got := report(step.from)
		if got != step.voters {
			t.Fatalf("step %d: %d voters", i, got)
		}
	}
	if term.Remove(id(1)) == nil {
		t.Error("a voter left before the last change was committed")
	}
}

func TestAnEpochGoesToOneBallotEvenAcrossARestart(t *testing.T) {
	n, h := voterAt(2, 50)
	ours, theirs := Ballot{threeVoters.Group, 2, id(300)}, Ballot{threeVoters.Group, 2, id(301)}
	first, repeated := n.Fence(0, ours), n.Fence(0, ours)
	if first != nil || repeated != nil || n.Fence(0, theirs) == nil {
		t.Error("the first ballot alone must get the epoch")
	}
	n = Restart(0, h, h.promise, threeVoters, Mark{})
	if n.Fence(0, theirs) == nil || n.Lead(0, ours, 0) == nil {
		t.Error("a restart freed the epoch")
	}
	verdict := n.Follow(0, Status{ID: id(1), Log: threeVoters, Leading: true})
	if verdict != Outdated {
		t.Errorf("the verdict on the old master is %d", verdict)
	}
}

func TestAShortNodeVotesByItsMarkAndIsNoCandidate(t *testing.T) {
	mark := Mark{Entry: threeVoters, Offset: 90}
	short := Restart(0, &host{offset: 40}, Promise{id(1), threeVoters.Group, 1}, threeVoters, mark)
	behind, _ := voterAt(2, 50)
	whole, _ := voterAt(3, 90)
	// As an election of any release reads it.
	claimed, err := ParseStatus(short.Status(0).String())
	if err != nil {
		t.Fatal(err)
	}
	all := []Status{claimed, behind.Status(0), whole.Status(0)}
	if electable(claimed, all) || electable(all[1], all[:2]) || !electable(all[2], []Status{claimed, all[2]}) {
		t.Error("only the voter that has the lost writes may be elected")
	}
	short.Vouch(Mark{Entry: threeVoters, Offset: 70}, 89)
	if !short.Short() || short.Mark().Offset != 90 {
		t.Errorf("on the way it has %+v", short.Mark())
	}
	short.Vouch(Mark{Entry: threeVoters, Offset: 70}, 90)
	if short.Short() {
		t.Error("it has caught up, and is still short")
	}
}

func TestOnlyProgressTowardsACommitPutsOffItsTimeout(t *testing.T) {
	const awaited, timeoutMs = 1000, 2000
	n, h := voterAt(2, 50)
	term := elect(t, n, h, 0)
	term.Acknowledged(0, Ack{ID: id(3), Applied: 51, Synced: 51})
	term.Receiving(5000, id(3), awaited, awaited)
	if term.Overdue(7000, 0, timeoutMs) || term.Isolated(7000, timeoutMs) || term.ServesUntil() > 0 {
		t.Error("arriving bytes must earn patience, and no lease")
	}
	term.Receiving(6000, id(3), awaited+50, awaited)
	if !term.Overdue(7001, 0, timeoutMs) {
		t.Error("a voter that takes beats and syncs nothing is waited for")
	}
}

func TestTheLargestEntryFitsInAPosition(t *testing.T) {
	const positionText, stampBeforeEntry = 256, 62
	e := Entry{Group: id(1), Former: id(2), Epoch: MaxEpoch}
	for n := range MaxVoters {
		e.Voters = append(e.Voters, id(n))
	}
	text := e.String()
	if len(text) > positionText-stampBeforeEntry || strings.ContainsAny(text, " :") {
		t.Errorf("%d bytes: %s", len(text), text)
	}
	read, err := ParseEntry(e.String())
	if err != nil || !reflect.DeepEqual(read, e) {
		t.Errorf("it reads back as %v, %v", read, err)
	}
}

func FuzzTexts(f *testing.F) {
	f.Add(threeVoters.String())
	f.Add(Promise{id(1), id(2), 3}.String())
	f.Add(Status{ID: id(1), Promised: Ballot{id(100), 2, id(3)}, Stored: true, Log: threeVoters, Offset: 9, Leading: true}.String())
	f.Fuzz(func(t *testing.T, text string) {
		roundTrip(t, text, ParseEntry)
		roundTrip(t, text, ParsePromise)
		roundTrip(t, text, ParseStatus)
	})
}

func roundTrip[T fmt.Stringer](t *testing.T, text string, parse func(string) (T, error)) {
	value, err := parse(text)
	if err == nil {
		again, err := parse(value.String())
		if err != nil || !reflect.DeepEqual(again, value) {
			t.Errorf("%q became %v and then %v, %v", text, value, again, err)
		}
	}
}
