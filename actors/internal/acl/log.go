package acl

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// A denial joins a like one among the newest few, if that is recent.
	groupedEntries = 10
	groupedForMs   = 60_000
	// Names come from clients that were refused, so the log keeps only this much of each.
	maxLoggedNameBytes = 1024
)

// Log is the recent denials, and counts of all.
type Log struct {
	// MaxEntries is acllog-max-len.
	MaxEntries int64
	// Counts is indexed by Reason.
	Counts  [DeniedChannel + 1]int64
	entries []logEntry // oldest first
	nextID  int64
}

type logEntry struct {
	Denial
	context, client                 string
	id, count, createdMs, updatedMs int64
}

// Add records a denial. The context is toplevel, multi or lua, and client is a line of CLIENT LIST.
func (l *Log) Add(denial *Denial, context, client string, nowMs int64) {
	l.Counts[denial.Reason]++
	clip := func(name string) string { return strings.Clone(name[:min(len(name), maxLoggedNameBytes)]) }
	entry := logEntry{Denial: Denial{denial.Reason, clip(denial.User), clip(denial.Object)}, context: context, id: l.nextID, createdMs: nowMs}
	recent := max(0, len(l.entries)-groupedEntries)
	at := slices.IndexFunc(l.entries[recent:], func(other logEntry) bool {
		return other.Denial == entry.Denial && other.context == context && nowMs-other.updatedMs <= groupedForMs
	})
	if at >= 0 {
		entry = l.entries[recent+at]
		l.entries = slices.Delete(l.entries, recent+at, recent+at+1)
	} else {
		l.nextID++
	}
	entry.count, entry.client, entry.updatedMs = entry.count+1, client, nowMs
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(0, int64(len(l.entries))-l.MaxEntries):]
}

// Reset forgets the entries.
func (l *Log) Reset() { l.entries = nil }

// Write answers ACL LOG with at most count entries, newest first.
func (l *Log) Write(w *resp.Writer, count, nowMs int64) {
	newest := l.entries[len(l.entries)-int(min(max(count, 0), int64(len(l.entries)))):]
	w.Array(len(newest))
	for _, entry := range slices.Backward(newest) {
		number := func(name string, value int64) {
			w.BulkString(name)
			w.Int(value)
		}
		w.Map(10)
		number("count", entry.count)
		writeField(w, "reason", entry.Reason.String())
		writeField(w, "context", entry.context)
		writeField(w, "object", entry.Object)
		writeField(w, "username", entry.User)
		w.BulkString("age-seconds")
		w.Double(float64(nowMs-entry.updatedMs) / 1000)
		writeField(w, "client-info", entry.client)
		number("entry-id", entry.id)
		number("timestamp-created", entry.createdMs)
		number("timestamp-last-updated", entry.updatedMs)
	}
}
