package replication

import "testing"

// Data files hold stamps of this version, so it must stay readable.
const stampV1 = "1:01a2b3c4d5e6ffffffffffffffffffffffffffff:0123456789abcdef:r"

func TestStampVersion1(t *testing.T) {
	var id identity
	if id.restore(stampV1); !id.replicated || id.node != "0123456789abcdef" || id.lineage != "01a2b3c4d5e6ffffffffffffffffffffffffffff" {
		t.Fatalf("got %+v", id)
	}
	if got := id.stampAs(id.node); got != stampV1 {
		t.Errorf("got %s", got)
	}
}

func TestPreviousIDCountsOnlyUpToTheBranch(t *testing.T) {
	h := history{id: "old"}
	h.branch("new", 100)
	if !h.includes("old", 100) || h.includes("old", 101) || !h.includes("new", 500) || h.includes("", 0) {
		t.Errorf("got %+v", h)
	}
}

func TestSyncedOffsetNeverRunsAheadOfTheLog(t *testing.T) {
	var s syncedOffsets
	s.note(1, 10)
	s.note(2, 20)
	s.note(2, 34) // a ping
	for synced, want := range []int64{-1, 10, 34, 34} {
		if got := s.reach(uint64(synced)); got != want {
			t.Errorf("at %d: got %d, want %d", synced, got, want)
		}
	}
	for sequence := range uint64(10_000) {
		s.note(sequence+3, int64(sequence+3)*100)
	}
	if got := s.reach(9000); got > 9000*100 || len(s.marks) > 4096 {
		t.Errorf("got %d with %d marks", got, len(s.marks))
	}
}
