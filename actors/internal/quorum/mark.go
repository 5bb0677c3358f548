package quorum

import (
	"cmp"
	"slices"
)

// absentID stands in a short node's status for its own id among the voters. No election, of this
// release or an earlier one, then takes it for a candidate.
const absentID = "0000000000000000"

// Mark is how far a node has vouched for its log being on its disk. It is kept apart from the log,
// so that the node notices when the log has lost its end.
//
// Such a node is short. It goes on voting as if it had all up to its mark, so that nobody with less
// is elected, and it is no candidate until a master has made up the loss.
type Mark struct {
	// Entry is in force at Offset, where the last write that the node has synced ends.
	Entry  Entry
	Offset int64
	// MasterOffset is what the master of Entry's epoch last said of its own mark. In that
	// master's mark it is how much had committed.
	MasterOffset int64
}

// Shared returns how much of the log both the epoch's master and another voter had synced. Clients may
// have seen that acknowledged, and only an old copy of a disk can get a master elected without it.
func (m Mark) Shared() int64 { return min(m.Offset, m.MasterOffset) }

func (m Mark) compare(log Entry, offset int64) int {
	return cmp.Or(cmp.Compare(m.Entry.Epoch, log.Epoch), cmp.Compare(m.Offset, offset))
}

func (m Mark) isBeyond(log Entry, offset int64) bool { return m.compare(log, offset) > 0 }

// Exposes reports whether a candidate was the master of the mark's epoch and now has less than it
// then said it had synced. It cannot know that itself if its own mark went back with its log, as in
// an old copy of its disk.
func (m Mark) Exposes(candidate Status) bool {
	sameEpoch := candidate.Log.Group == m.Entry.Group && candidate.Log.Epoch == m.Entry.Epoch
	return sameEpoch && candidate.ID == m.Entry.Master() && candidate.Offset < m.MasterOffset
}

// Mark returns the node's mark, which is zero before it has vouched for anything.
func (n *Node) Mark() Mark { return n.mark }

// Short reports whether the log has lost some of what the node has vouched for.
func (n *Node) Short() bool { return n.short }

// Vouch takes the last write that is synced, and the offset up to which the log has no other. It
// reports whether the mark has moved, which must then be written before anyone counts on that sync.
func (n *Node) Vouch(synced Mark, upTo int64) (moved bool) {
	if synced.Entry.Group == "" || synced.Entry.Group != n.promise.Group {
		return false
	}
	n.short = n.short && n.mark.isBeyond(synced.Entry, upTo)
	order := n.mark.compare(synced.Entry, synced.Offset)
	if order > 0 {
		return false
	}
	if synced.Entry.Epoch == n.mark.Entry.Epoch {
		synced.MasterOffset = max(synced.MasterOffset, n.mark.MasterOffset)
	}
	moved = order < 0 || synced.MasterOffset != n.mark.MasterOffset
	n.mark = synced
	return moved
}

// claim returns the log that a short node votes with.
func (n *Node) claim() (log Entry, offset int64) {
	log = n.mark.Entry
	log.Voters = slices.Clone(log.Voters)
	at := slices.Index(log.Voters, n.ID())
	if at >= 0 {
		log.Voters[at] = absentID
	}
	return log, n.mark.Offset
}
