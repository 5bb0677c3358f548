package quorum

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

const (
	never = math.MinInt64 / 2
	// unknown is the offset of an entry that is on its way into the log.
	unknown = math.MaxInt64
	// A beat older than these many gives no lease.
	keptBeats = 2 * LeaseMs / BeatMs
)

// Term is a node's time as the master of one epoch.
type Term struct {
	node *Node
	// Nothing commits until earlier masters' leases have ended.
	notBefore int64
	// The offsets at which the epoch's first entry and its latest end.
	firstEntry, lastEntry int64
	synced, commit        int64
	// formed says that an entry with enough voters is committed.
	formed bool
	beats  []beat
	// Until this time the master itself was the cause of any delay.
	excusedUntil int64
	// The other voters that have reported.
	peers []peer
}

// beat dates a point of the stream. Whoever has it has heard from this master since then.
type beat struct{ offset, at int64 }

type peer struct {
	id                  string
	synced, confirmedAt int64
	// How much of the stream it has received, and when that last brought a commit nearer.
	received, progressAt int64
}

// Ack is a replica's report, sent after Confirm on a link that began in this term.
type Ack struct {
	ID              string
	Applied, Synced int64
	// Joins says that it is willing to become a voter.
	Joins bool
}

func (t *Term) append(entry Entry) {
	t.node.log = entry
	t.lastEntry = unknown
	t.node.host.Append(entry)
}

// Appended says where the entry that the host was last given ends.
func (t *Term) Appended(offset int64) {
	t.lastEntry = offset
	t.firstEntry = min(t.firstEntry, offset)
}

// Begun reports whether the epoch's first entry is in the log.
func (t *Term) Begun() bool { return t.firstEntry != unknown }

// Appending reports whether an entry is on its way into the log.
func (t *Term) Appending() bool { return t.lastEntry == unknown }

// Beat says that something which replicas answer at once ends at offset. The time must be from
// before it was sent.
func (t *Term) Beat(at, offset int64) {
	if len(t.beats) == keptBeats {
		t.beats = slices.Delete(t.beats, 0, 1)
	}
	t.beats = append(t.beats, beat{offset, at})
}

func (t *Term) dateOf(offset int64) int64 {
	for _, b := range slices.Backward(t.beats) {
		if b.offset <= offset {
			return b.at
		}
	}
	return never
}

// Acknowledged takes a replica's report. One that has caught up becomes a voter, if the last change
// is committed: majorities of sets that differ by one node always meet.
func (t *Term) Acknowledged(now int64, ack Ack) {
	entry := t.node.log
	if ack.ID == entry.Master() {
		return // a copy of this node's files
	}
	if !entry.Has(ack.ID) {
		caughtUp := now-t.dateOf(ack.Synced) <= LeaseMs
		if !ack.Joins || !caughtUp || len(entry.Voters) == MaxVoters || !t.settled() {
			return
		}
		entry.Voters = append(slices.Clone(entry.Voters), ack.ID)
		t.append(entry)
	}
	p := t.peer(ack.ID)
	if p == nil {
		t.peers = append(t.peers, peer{id: ack.ID, synced: -1, confirmedAt: never, received: ack.Applied, progressAt: never})
		p = &t.peers[len(t.peers)-1]
	}
	p.synced = max(p.synced, ack.Synced)
	p.confirmedAt = max(p.confirmedAt, t.dateOf(ack.Applied))
}

// peer returns nil for a node that is no voter, or has not reported.
func (t *Term) peer(id string) *peer {
	at := slices.IndexFunc(t.peers, func(p peer) bool { return p.id == id })
	if at < 0 {
		return nil
	}
	return &t.peers[at]
}

func (t *Term) settled() bool { return t.commit >= t.lastEntry }

// Remove takes a voter out.
func (t *Term) Remove(id string) error {
	entry := t.node.log
	switch {
	case !entry.Has(id):
		return errors.New("no voter has that id")
	case id == entry.Master():
		return errors.New("that is the master: fail over first")
	case len(entry.Voters) <= MinVoters:
		return fmt.Errorf("a group keeps at least %d voters: let the replacement join first", MinVoters)
	case !t.settled():
		return errors.New("the last change of voters is not committed yet")
	}
	entry.Voters = without(entry.Voters, id)
	t.peers = slices.DeleteFunc(t.peers, func(p peer) bool { return p.id == id })
	t.append(entry)
	return nil
}

// agreed returns the highest value that a majority has reached, counting this node as ahead of all.
func (t *Term) agreed(of func(peer) int64) int64 {
	others := t.node.log.majority() - 1
	if others == 0 {
		return math.MaxInt64 / 2
	}
	if len(t.peers) < others {
		return never
	}
	var room [MaxVoters]int64
	values := room[:len(t.peers)]
	for i, p := range t.peers {
		values[i] = of(p)
	}
	slices.Sort(values)
	return values[len(values)-others]
}

// Advance takes how far this node's own disk has got, and returns the commit offset. That is -1
// until the epoch's first entry commits: copies of an earlier epoch's writes prove nothing, since a
// node with a later epoch could still be elected without them.
func (t *Term) Advance(now, synced int64) int64 {
	t.synced = max(t.synced, synced)
	reached := min(t.synced, t.agreed(func(p peer) int64 { return p.synced }))
	if reached >= t.firstEntry && now >= t.notBefore && t.node.stored {
		t.commit = max(t.commit, reached)
		t.formed = t.formed || t.settled() && t.node.log.Formed()
	}
	return t.commit
}

// Commit returns what Advance last did.
func (t *Term) Commit() int64 { return t.commit }

// NotBefore returns when earlier masters' leases have ended.
func (t *Term) NotBefore() int64 { return t.notBefore }

// ConfirmedAt returns a time since which a majority has heard from this master, and answered.
func (t *Term) ConfirmedAt() int64 { return t.agreed(func(p peer) int64 { return p.confirmedAt }) }

// ServesUntil returns the time before which commands may read and write. Their replies must still
// wait until the log as they saw it is committed.
func (t *Term) ServesUntil() int64 {
	if !t.formed {
		return never
	}
	return t.ConfirmedAt() + LeaseMs
}

// SyncedBy returns how far a voter is known to have the log on disk, or -1.
func (t *Term) SyncedBy(id string) int64 {
	if id == t.node.ID() {
		return t.synced
	}
	p := t.peer(id)
	if p == nil {
		return -1
	}
	return p.synced
}
