package commit

import (
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// These options ride behind REPLCONF GETACK *, where Redis and asynchronous replicas ignore them.
const (
	entryOption  = "quorum-entry"
	commitOption = "quorum-commit"
	markOption   = "quorum-mark"
)

// tellMarkMs is the least time between two tellings of the mark outside the beats. Each costs the voters a sync.
const tellMarkMs = 50

// term is this server's time as master, as the quorum actor has last described it.
type term struct {
	// number is zero while there is none.
	number           uint64
	commit           int64
	servesUntil      int64
	refuses, overdue bool
	// The server's own mark, and what the replicas have been told of it.
	mark, toldMark int64
	toldMarkAt     int64
}

func (c *Commits) leads() bool { return c.term.number != 0 }

// appendEntry is dropped if the server has been demoted meanwhile, as the quorum actor is about to hear.
func (c *Commits) appendEntry(order *pb.CommitEntry) {
	e := c.e
	if e.Mode.Replica || !e.Effects.Stream.Enabled {
		return
	}
	if order.Term != c.term.number {
		c.beginTerm(order)
	}
	c.ask(entryOption, order.Entry)
	c.logEntry(order.Entry)
	c.reports.entryEnd = c.stream.Offset()
	c.noteWrites()
	c.sendReport()
}

func (c *Commits) beginTerm(order *pb.CommitEntry) {
	c.endTerm()
	c.term = term{number: order.Term, commit: -1}
	c.holdReplies()
	c.pause()
	c.reports.begin()
	// The first commit may have nothing to wait for but this.
	wait := time.Duration(order.NotBeforeMs-c.nowMs()+1) * time.Millisecond
	c.e.After(wait, func() { c.reports.due = true })
}

func (c *Commits) endTerm() {
	if !c.leads() {
		return
	}
	c.term = term{}
	c.abandonReplies()
	c.pause()
	c.resumePostponed()
}

// ask appends a beat: something that every replica answers at once.
func (c *Commits) ask(option, value string) {
	c.reports.beatAt = c.nowMs()
	c.tell(option, value)
	c.reports.beatEnd = c.stream.Offset()
}

func (c *Commits) tell(option, value string) {
	c.e.Effects.Stream.Append(resp.AppendCommand(nil, "REPLCONF", "GETACK", "*", option, value))
}

// logEntry makes an entry a unit of the AOF, which keeps it as part of the position.
func (c *Commits) logEntry(entry string) {
	stamp := c.e.Mark.Stamp()
	stamp.Entry = entry
	c.e.Mark.SetStamp(stamp)
	c.e.Effects.Sequence++
}

func (c *Commits) beatRegularly() {
	c.e.After(quorum.BeatMs*time.Millisecond, c.beatRegularly)
	now, last := c.nowMs(), c.reports.tickAt
	c.reports.tickAt = now
	c.resumePostponed()
	t := &c.term
	if !c.leads() || !c.e.Effects.Stream.Enabled {
		return
	}
	// After a long command, or during one, the replicas' answers are waiting to be read.
	if now-last > 2*quorum.BeatMs || c.e.Suspended() {
		c.reports.excuse(now)
	}
	if c.stream.HasReplicas() {
		c.tellMark()
		c.ask(commitOption, strconv.FormatInt(max(0, t.commit), 10))
	}
	c.reports.periodic = true
	c.sendReport()
	c.stream.Flush()
}

// tellMark lets the voters notice if this server comes back from an old copy of its disk.
func (c *Commits) tellMark() {
	t := &c.term
	if t.mark != t.toldMark {
		t.toldMark, t.toldMarkAt = t.mark, c.nowMs()
		c.tell(markOption, strconv.FormatInt(t.mark, 10))
	}
}

func (c *Commits) committed(state *pb.CommitState) {
	c.reports.recycle(state)
	t := &c.term
	if state.Term != t.number {
		return
	}
	t.commit, t.servesUntil, t.mark = state.Commit, state.ServesUntilMs, state.Mark
	t.refuses, t.overdue = state.Refuses, state.Overdue
	if c.nowMs() >= t.toldMarkAt+tellMarkMs && c.e.Effects.Stream.Enabled && c.stream.HasReplicas() {
		c.tellMark()
	}
	c.releaseReplies()
	if t.overdue {
		c.dropWaitingClients()
	}
	c.resumePostponed()
}
