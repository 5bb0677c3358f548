// Package position holds the one rule for whose data wins. Servers, sentinels, cluster nodes and
// the launcher all ask it, and it has no socket, disk, clock or randomness.
//
// A dataset's position has three parts. Its lineage says which group's data it is. Its history, the
// recent branches of the replication stream and an offset, says which writes it holds and where two
// datasets part. Its epoch says on whose authority. The last two are kept apart: a master that
// restarts from an old file starts a new branch, and gains no authority by it. Only a promotion or
// an operator's deliberate act raises the epoch.
//
// Compare turns two positions into a verdict. The functions in decisions.go are all that anyone may
// conclude from one, and guess.go has what is done where Redis or an old file says too little.
package position

import (
	"fmt"
	"slices"
	"strconv"
	"time"
)

const (
	// IDLength is that of a lineage id and of a replication id, in hexadecimal digits.
	IDLength = 40
	// MaxEpoch leaves room to count on from any epoch that a peer may name.
	MaxEpoch = 1 << 62

	// Datasets that parted more than this many branches ago no longer know where.
	maxBranches = 8
	birthDigits = 12
)

// Branch is a stretch of the stream under one replication id. It ends where the next one begins.
type Branch struct {
	ID    string
	First int64
}

// Position is where a dataset stands. The zero value is that of a server that has never had data.
type Position struct {
	// Lineage is empty for data from Redis.
	Lineage string
	// Epoch is zero for data from Redis, or from files that record none.
	Epoch uint64
	// Branches are newest first, and never changed in place. Data that has never been on two
	// servers has none.
	Branches []Branch
	Offset   int64
	// Written is where the last write ends. Heartbeats and published messages move only Offset.
	Written int64
	// Empty says that there are no keys.
	Empty bool
}

// Head returns the id of the newest branch, if there is one.
func (p Position) Head() string {
	if len(p.Branches) == 0 {
		return ""
	}
	return p.Branches[0].ID
}

// Branched returns the position with a new branch that begins at its offset.
func (p Position) Branched(id string) Position {
	kept := p.Branches[:min(len(p.Branches), maxBranches-1)]
	p.Branches = append([]Branch{{ID: id, First: p.Offset}}, kept...)
	return p
}

// Departed returns the position of data that has changed in ways that the stream does not show.
// The change counts as one write of one byte, on a branch that no other dataset has.
func (p Position) Departed(id string) Position {
	p = p.Branched(id)
	p.Offset++
	p.Written = p.Offset
	return p
}

// DepartedSince reports whether the data has changes after an offset that the stream does not show.
func (p Position) DepartedSince(offset int64) bool {
	end := p.Offset
	for _, branch := range p.Branches {
		// No command is that short.
		if end-branch.First == 1 && branch.First >= offset {
			return true
		}
		end = branch.First
	}
	return false
}

// Reach returns how far the data has followed a branch, and whether it has at all.
func (p Position) Reach(id string) (int64, bool) {
	index := slices.IndexFunc(p.Branches, func(b Branch) bool { return b.ID == id })
	if index < 0 {
		return 0, false
	}
	// A replica learns its master's branches before it has caught up with them.
	end := p.Offset
	for _, newer := range p.Branches[:index] {
		end = min(end, newer.First)
	}
	return end, true
}

// RestoredEpoch returns the epoch that restored data takes. A restore cannot know the group's, and
// may hear of it only much later, so it takes the Unix time: promotions add one each, and do not
// come once a second.
func RestoredEpoch(heard uint64, nowMs int64) uint64 {
	return max(heard+1, uint64(max(0, nowMs)/1000))
}

// restoredSince reports whether a group has been restored between two of its epochs. Promotions
// alone hardly part them this far.
func restoredSince(later, earlier uint64) bool { return later > earlier+60 }

// NewLineage returns the id of a dataset born at a Unix time, or at zero if that is unknown. It
// takes its other digits from random.
func NewLineage(bornMs int64, random string) string {
	return fmt.Sprintf("%0*x", birthDigits, bornMs) + random[:IDLength-birthDigits]
}

// Age returns the time since a lineage was born. One of unknown birth is very old.
func Age(lineage string, nowMs int64) time.Duration {
	var bornMs int64
	if IsID(lineage) {
		bornMs, _ = strconv.ParseInt(lineage[:birthDigits], 16, 64) // they are digits
	}
	return time.Duration(max(0, nowMs-bornMs)) * time.Millisecond
}

// IsID reports whether a text has the shape of a lineage id or a replication id.
func IsID(text string) bool { return len(text) == IDLength && isHex(text) }

func isHex(text string) bool {
	for _, digit := range []byte(text) {
		if digit-'0' > 9 && digit-'a' > 5 {
			return false
		}
	}
	return true
}
