package treeview

import (
	"strings"
	"testing"
	"time"
)

func TestTableShowsRatesStallsAndFailures(t *testing.T) {
	start := time.UnixMilli(1_000_000)
	before := reading{Time: start, Actors: []Actor{{Path: "keyspace", MessagesHandled: 100}}}
	now := reading{Time: start.Add(2 * time.Second), Actors: []Actor{
		{Path: "keyspace", State: "busy", MailboxDepth: 4, MessagesHandled: 500, HandlingTimeUs: 500_000, BusyForUs: 500_000},
		{Path: "replication/link", State: "idle", Restarts: 1, LastFailure: "boom\x1b", LastFailureAtMs: start.UnixMilli()},
	}}
	now.compareWith(before)
	lines := strings.Split(table(now, true), "\n")
	for i, want := range []string{"keyspace busy for 500ms 4 500 200 50% 1.0ms 0", "replication/link idle 0 0 - - - 1 (failed 2s ago: boom )"} {
		if got := strings.Join(strings.Fields(lines[i+1]), " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
