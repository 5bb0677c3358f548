package aof

import (
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Beside an append that is slower or larger than this, waking a thread costs little.
	briefAppendTime = time.Millisecond
	// Under always reads wait for the sync wherever it runs, so more is gained by not waking.
	briefSyncTime    = 8 * time.Millisecond
	briefAppendBytes = 256 << 10
	// How many quick appends make up for a slow one, and how many are asked for at most.
	appendsPerSlowOne = 16
	maxAppendsOwed    = 256
)

// pace is how far the disk can be trusted to answer at once.
type pace struct{ owed int }

// note lets a hiccup pass soon, and a stall or a slow disk count for long.
func (p *pace) note(took time.Duration, policy string) {
	brief := briefAppendTime
	if policy == "always" {
		brief = briefSyncTime
	}
	if took < brief {
		p.owed = max(p.owed-1, 0)
		return
	}
	p.owed = min(p.owed+appendsPerSlowOne*int(took/brief), maxAppendsOwed)
}

// isBrief lets a quick disk be written on the goroutine that made the effects. If it stalls there
// after all, only that goroutine waits: the keyspace is free, and a loop is taken over.
func (w *writer) isBrief(message any) bool {
	batch, isAppend := message.(*pb.LogAppend)
	// A write may have to wait for a sync of the same file.
	undisturbed := w.background.result == nil && w.installing == nil && len(w.unwritten) == 0
	return isAppend && undisturbed && w.pace.owed == 0 && len(batch.Data) <= briefAppendBytes
}
