package gateway

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A round takes no further connection once it holds this much input, which keeps it in the cache.
	roundBytes = 256 << 10
	// A huge command's list of arguments is not kept for the next round.
	maxKeptArgs = 128 << 10
	// How long a round may be away before the backend counts as stuck.
	stuckAfter = 500 * time.Millisecond
)

// exchange is a loop's one Round. While that is away the loop reads nothing, so a slow backend
// pushes back on the clients, and the next round gathers all that came meanwhile.
type exchange struct {
	backend *tree.Inline
	round   *pb.Round
	away    bool
	// The round's arguments point into arena, and into the borrowed buffers of large commands.
	arena         []byte
	borrowed      [][]byte
	borrowedBytes int
	// The connections that the round introduces, and those that wait for its return.
	newcomers, waiting []*connection

	// When a tick first found this round away.
	missedSince          time.Time
	stuck, moreToInspect bool
}

func newExchange(path string, backend *tree.Inline) exchange {
	return exchange{
		backend: backend,
		round:   &pb.Round{Loop: path, Commands: &pb.Commands{}, Counts: &pb.GatewayCounts{}, Output: &pb.Output{}},
		arena:   make([]byte, 0, roundBytes+maxCopiedInput+maxReadBytes),
	}
}

func (x *exchange) age() {
	switch {
	case !x.away || x.stuck:
	case x.missedSince.IsZero():
		x.missedSince = time.Now()
	case time.Since(x.missedSince) >= stuckAfter-tickPeriod:
		x.stuck, x.moreToInspect = true, true
	}
}

// fillRound reads the ready connections, once each and in turn, and reports whether there is
// anything for the backend.
func (l *loop) fillRound() bool {
	x := &l.exchange
	l.introduceNewcomers()
	taken, ready := 0, len(l.readable)
	for ; taken < ready && len(x.arena)+x.borrowedBytes < roundBytes; taken++ {
		c := l.readable[taken]
		c.inReadable = false
		switch {
		case c.closing:
		case c.deaf:
			l.discardInput(c)
		default:
			l.takeInput(c)
		}
	}
	l.readable = slices.Delete(l.readable, 0, taken)
	if len(x.round.Batches) == 0 && !l.updates.urgent {
		l.releaseInput()
		return false
	}
	l.addUpdates(x.round)
	return true
}

func (l *loop) finishRound() {
	x, round := &l.exchange, l.exchange.round
	x.away, x.stuck, x.moreToInspect, x.missedSince = false, false, false, time.Time{}
	for _, c := range x.newcomers {
		c.known = true
	}
	l.takeOutput(round.Output)
	for _, c := range x.waiting {
		c.stalled = false
		l.queueRead(c)
	}
	x.newcomers, x.waiting = emptied(x.newcomers), emptied(x.waiting)
	round.Opened, round.SpareBuffers = emptied(round.Opened), emptied(round.SpareBuffers)
	round.Usage, round.Batches, round.Closed = round.Usage[:0], round.Batches[:0], round.Closed[:0]
	round.Output.Replies = round.Output.Replies[:0]
	l.releaseInput()
}

func (l *loop) releaseInput() {
	x, commands := &l.exchange, l.exchange.round.Commands
	if cap(commands.Args) > maxKeptArgs {
		commands.Args, commands.ArgCounts = nil, nil
	}
	if len(x.borrowed) > 0 {
		clear(commands.Args)
		for _, buffer := range x.borrowed {
			l.buffers.put(buffer)
		}
		x.borrowed, x.borrowedBytes = emptied(x.borrowed), 0
	}
	x.arena, commands.Args, commands.ArgCounts = x.arena[:0], commands.Args[:0], commands.ArgCounts[:0]
}

// emptied keeps a list's storage and lets go of what it pointed to.
func emptied[T any](list []T) []T {
	clear(list)
	return list[:0]
}
