package quorum

import (
	"errors"
	"fmt"
	"slices"
)

// Host is a node's way to its log and its disk. None of its methods may call the node back. Orders
// take effect some time later, in the order given.
type Host interface {
	// Offset returns the end of the log, synced or not, as last heard.
	Offset() int64
	// Settled reports whether every Stand, Lead, StepDown and HangUp is in effect, and the node has
	// heard where that left the log. The host calls Node.Settled when it becomes so.
	Settled() bool
	// NewID returns an id that nothing else has.
	NewID() string
	// Store writes a promise to disk, after any earlier one, and then calls Node.Stored.
	Store(Promise)
	// Stand makes the server a master whose stream stands still.
	Stand()
	// Lead makes the server a master whose stream has a name that no other has had.
	Lead()
	// Append adds an entry to the stream and the log, and then calls Term.Appended. Node.Log returns
	// it already.
	Append(Entry)
	// StepDown stops the stream, and drops the replies that wait for a commit.
	StepDown(why string)
	// HangUp ends the link to the master, if there is one, so that no more of its stream is taken.
	HangUp()
}

// Node is one data server's part in the protocol. Times are milliseconds on its own steady clock.
type Node struct {
	host    Host
	promise Promise
	token   string
	stored  bool
	log     Entry

	// mark is the furthest that the node has vouched for, and short says that its log has lost some of that.
	mark  Mark
	short bool

	leaseEpoch, leaseEnds int64
	released              int64

	// At most one of these is set.
	term      *Term
	candidacy *Election
	// caution is nil unless the latest candidacy is a wary one.
	caution *caution
}

// New returns a node that belongs to no group.
func New(host Host, id string) *Node { return &Node{host: host, promise: Promise{ID: id}} }

// Restart returns a node as its disk left it. It may have confirmed a master just before it stopped.
// The log is zero if the node's data stands at no known place in the group's stream.
func Restart(now int64, host Host, promise Promise, log Entry, mark Mark) *Node {
	n := &Node{host: host, promise: promise, stored: true, log: log, mark: mark, leaseEnds: now + heldLeaseMs}
	n.short = log.Group == "" || mark.isBeyond(log, host.Offset())
	epoch := max(log.Epoch, mark.Entry.Epoch)
	if epoch > promise.Epoch {
		n.raise(Ballot{Group: promise.Group, Epoch: epoch})
	}
	n.leaseEpoch = n.promise.Epoch
	return n
}

// ID returns the node's id, which changes if it leaves a group.
func (n *Node) ID() string { return n.promise.ID }

// Group returns the group that the node has made its promise to, if any.
func (n *Node) Group() string { return n.promise.Group }

// Log returns the entry in force.
func (n *Node) Log() Entry { return n.log }

// Term returns the node's time as master, or nil if it does not lead.
func (n *Node) Term() *Term { return n.term }

// Standing reports whether the node is running an election for itself.
func (n *Node) Standing() bool { return n.candidacy != nil }

// Status describes the node.
func (n *Node) Status(now int64) Status {
	s := Status{
		ID: n.promise.ID, Promised: n.promised(), Stored: n.fenced(),
		Log: n.log, Offset: n.host.Offset(), Leading: n.term != nil && n.term.Begun(),
		LeaseEpoch: n.leaseEpoch, LeaseLeftMs: max(0, n.leaseEnds-now), Released: n.released,
	}
	if n.short {
		s.Log, s.Offset = n.claim()
	}
	if n.candidacy != nil {
		s.Asks = n.candidacy.ballot
	}
	return s
}

// fenced reports whether the promise counts: it is on disk, and the log has stopped where Offset says.
func (n *Node) fenced() bool { return n.stored && n.host.Settled() }

func (n *Node) promised() Ballot { return Ballot{n.promise.Group, n.promise.Epoch, n.token} }

func (n *Node) raise(to Ballot) {
	n.promise.Group, n.promise.Epoch, n.token, n.stored = to.Group, to.Epoch, to.Token, false
	if to.Group != "" {
		n.host.Store(n.promise)
	}
}

// Stored says that a promise is on disk.
func (n *Node) Stored(now int64, promise Promise) {
	if promise == n.promise {
		n.stored = true
		n.campaign(now)
	}
}

// Settled says that Host.Settled has become true.
func (n *Node) Settled(now int64) { n.campaign(now) }

// Found makes the node the master and only voter of a new group, which takes over whatever data it
// has. If it was in a group, that one's other nodes will give up their data to follow it.
func (n *Node) Found(now int64) {
	n.Resign(now, "it starts a new group")
	old := n.Status(now).Log
	entry := Entry{Group: n.host.NewID(), Former: old.Group, Epoch: 1, Voters: []string{n.ID()}}
	if !old.Formed() {
		entry.Former = old.Former
	}
	n.forgetGroup()
	n.raise(Ballot{Group: entry.Group, Epoch: entry.Epoch})
	n.begin(now, entry, 0)
}

// Leave makes the node a new one, which belongs to no group.
func (n *Node) Leave(now int64) {
	n.Resign(now, "it leaves its group")
	n.host.HangUp()
	n.forgetGroup()
	n.promise.ID = n.host.NewID()
	n.raise(Ballot{})
}

func (n *Node) forgetGroup() {
	n.log, n.mark, n.short = Entry{}, Mark{}, false
	n.leaseEpoch, n.released = 0, 0
}

// Fence gives an epoch to a ballot. That counts once the status says that it is stored.
func (n *Node) Fence(now int64, ballot Ballot) error {
	switch {
	case ballot.Group == "" || ballot.Group != n.promise.Group:
		return errors.New("this node is not in that group")
	case ballot == n.promised():
		return nil
	case ballot.Epoch <= n.promise.Epoch:
		return fmt.Errorf("epoch %d is taken: this node has promised epoch %d", ballot.Epoch, n.promise.Epoch)
	}
	n.Resign(now, fmt.Sprintf("it was fenced at epoch %d", ballot.Epoch))
	n.host.HangUp()
	n.raise(ballot)
	return nil
}

// Lead makes the node the master that a ballot has elected. Earlier masters' leases end in waitMs.
func (n *Node) Lead(now int64, ballot Ballot, waitMs int64) error {
	switch {
	case ballot != n.promised() || ballot.Token == "" || !n.stored:
		return errors.New("this node is not fenced by that ballot")
	case n.term != nil:
		return nil
	case !n.host.Settled():
		return errors.New("this node's fence is not in effect yet")
	case n.short:
		return errors.New("this node has lost writes that it had acknowledged")
	case n.log.Epoch >= ballot.Epoch:
		return errors.New("that epoch has had its master")
	case !n.log.Has(n.ID()):
		return errors.New("this node is not a voter")
	}
	entry := n.log
	entry.Epoch, entry.Voters = ballot.Epoch, append([]string{n.ID()}, without(entry.Voters, n.ID())...)
	n.begin(now, entry, waitMs)
	return nil
}

func without(ids []string, id string) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(other string) bool { return other == id })
}

func (n *Node) begin(now int64, entry Entry, waitMs int64) {
	n.host.Lead()
	n.candidacy = nil
	n.term = &Term{node: n, notBefore: now + waitMs, firstEntry: unknown, commit: -1, synced: -1, excusedUntil: never}
	n.term.append(entry)
}

// Resign ends the node's term or candidacy, if it has one.
func (n *Node) Resign(now int64, why string) {
	n.candidacy = nil
	if n.term == nil {
		return
	}
	if now >= n.term.notBefore {
		n.released = n.log.Epoch
	}
	n.term = nil
	n.host.StepDown(why)
}

// Stand starts an election among the nodes that greet this one. A master that has restarted needs
// one, since its replicas may have more of its old epoch than it has.
func (n *Node) Stand(now int64) {
	n.Resign(now, "it stands for a new epoch")
	n.host.Stand()
	n.candidacy, n.caution = NewElection(n.host.NewID(), 0), nil
	n.campaign(now)
}

func (n *Node) campaign(now int64) {
	election := n.candidacy
	if election == nil || !n.host.Settled() {
		return
	}
	election.Observe(n.Status(now))
	self := n.contender(now)
	ballot, open := election.Open(self)
	if open && ballot.Epoch > n.promise.Epoch {
		n.raise(ballot)
	}
	_, waitMs, won := election.Decide(self, Compare)
	if !won || n.givesWay(now) {
		return
	}
	err := n.Lead(now, ballot, waitMs)
	if err != nil {
		n.candidacy = nil
	}
}

// Successor returns the furthest of the nodes that have greeted this candidate, if that one has
// more than this one and the others would elect it.
func (n *Node) Successor(now int64) (id string, found bool) {
	better := n.successors(now)
	if len(better) == 0 {
		return "", false
	}
	return slices.MaxFunc(better, Compare).ID, true
}

func (n *Node) successors(now int64) []Status {
	if n.candidacy == nil {
		return nil
	}
	own, seen := n.Status(now), n.candidacy.seen
	return slices.DeleteFunc(slices.Clone(seen), func(s Status) bool {
		hasMore := n.short || Compare(s, own) > 0
		return s.ID == own.ID || !hasMore || !electable(s, seen)
	})
}

// Greet takes the status of a node that wants to follow this one.
func (n *Node) Greet(now int64, peer Status) {
	own := n.Status(now).Log
	switch {
	case isForeign(peer, own) && !own.Formed():
		n.Resign(now, "its replicas belong to a group that it has no memory of")
	case n.term != nil && peer.Promised.Group == own.Group && peer.Promised.Epoch > own.Epoch:
		n.Resign(now, fmt.Sprintf("a replica has been fenced at epoch %d", peer.Promised.Epoch))
	case n.candidacy != nil && peer.ID != n.ID():
		n.candidacy.Observe(peer)
		n.noteGreeting(now, peer.ID)
		n.campaign(now)
	}
}

// Canvassed takes the status of a node that this one is pointed at, and that does not lead.
func (n *Node) Canvassed(now int64, candidate Status) {
	if candidate.Asks.Token != "" && candidate.covers(n.Status(now)) && !n.mark.Exposes(candidate) {
		_ = n.Fence(now, candidate.Asks) // the candidate sees a refusal in the next status
	}
}

// Follow decides whether to take a master's stream. Unless the log is then of the master's group,
// it must be replaced by a snapshot.
func (n *Node) Follow(now int64, master Status) Verdict {
	verdict := Judge(n.Status(now), master)
	if verdict != Acceptable {
		return verdict
	}
	group := master.Log.Group
	if group != n.promise.Group {
		if n.promise.Group != "" {
			// It forgets its promises, so the old group must not know it again.
			n.promise.ID = n.host.NewID()
		}
		n.forgetGroup()
		n.raise(Ballot{Group: group, Epoch: master.Log.Epoch})
	} else if master.Log.Epoch > n.promise.Epoch {
		n.raise(Ballot{Group: group, Epoch: master.Log.Epoch})
	}
	return Acceptable
}

// MayReplace reports whether a snapshot may take the place of the log. One that was begun for
// another replica may lack what this node has acknowledged since.
func (n *Node) MayReplace(entry Entry, offset int64) bool {
	current := entry.Group == n.promise.Group && entry.Epoch == n.promise.Epoch
	return current && (entry.Epoch > n.log.Epoch || offset >= n.host.Offset())
}

// Applied takes the entry in force in the log, from a master's stream or snapshot. It is also due
// when a term has ended, whose last entry may never have reached the log.
func (n *Node) Applied(entry Entry) {
	if n.term == nil && entry.Group == n.promise.Group {
		n.log = entry
	}
}

// Confirm reports whether an acknowledgement sent now may count as this node's vote, and if so
// remembers the lease that it gives.
func (n *Node) Confirm(now int64) bool {
	if !n.fenced() || n.log.Group == "" {
		return false
	}
	n.leaseEpoch, n.leaseEnds = n.promise.Epoch, now+heldLeaseMs
	return true
}
