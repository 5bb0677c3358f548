// Package quorum holds the rules of "durability quorum": who votes, what is committed, how a master
// is fenced and chosen, and how long it may serve reads. It has no socket, disk, clock or randomness
// of its own, so the servers, the sentinels and the simulator all run the same code.
//
// The rules are Raft's, with the replication stream as the log. They differ in three ways: an election
// may be run by someone who is no candidate, nothing commits before the master's own disk has it, and
// a node whose log has lost its end knows that by its Mark.
package quorum

import (
	"cmp"
	"slices"
)

const (
	// MinVoters is the size from which a group serves clients.
	MinVoters = 3
	// MaxVoters keeps an Entry within what the AOF stores with each position.
	MaxVoters = 7

	// LeaseMs is how long a confirmation lets a master serve, from when it asked for it.
	LeaseMs = 1000
	// BeatMs is how often it asks.
	BeatMs = LeaseMs / 4
	// A voter counts a lease as this long, which allows for clocks that run at different rates.
	heldLeaseMs = LeaseMs * 11 / 10

	// MaxEpoch leaves room to count on from any epoch that a peer may name.
	MaxEpoch = 1 << 62
)

// Entry is what a master puts in the stream when its epoch begins and when the voters change. The
// last one in a node's log is in force there, committed or not. The zero value belongs to no group.
type Entry struct {
	Group string
	// Former is the group that this one was recovered from.
	Former string
	Epoch  int64
	// Voters are node ids, the master's first. The slice is never changed.
	Voters []string
}

// Master returns the id of the epoch's master.
func (e Entry) Master() string {
	if len(e.Voters) == 0 {
		return ""
	}
	return e.Voters[0]
}

// Has reports whether a node is a voter.
func (e Entry) Has(id string) bool { return slices.Contains(e.Voters, id) }

// Formed reports whether the group has enough voters to serve. It never falls below that again.
func (e Entry) Formed() bool { return len(e.Voters) >= MinVoters }

func (e Entry) majority() int { return len(e.Voters)/2 + 1 }

// Promise is what a node stores apart from its log: it acknowledges no master older than Epoch.
type Promise struct {
	ID, Group string
	Epoch     int64
}

// Ballot is one election's claim to an epoch. A node gives each epoch to one token only.
type Ballot struct {
	Group string
	Epoch int64
	Token string
}

// Status is what a node says of itself.
type Status struct {
	ID string
	// Promised has no token if the epoch was learnt from its master, or before a restart.
	Promised Ballot
	// Stored says that the promise is on disk and in effect, so that no earlier master can move the log.
	Stored bool
	Log    Entry
	Offset int64
	// Leading says that the node is the master of its log's epoch.
	Leading bool
	// Asks is the ballot of a node that stands for election by itself.
	Asks Ballot

	// The master of LeaseEpoch, or an earlier one, may serve for LeaseLeftMs on this node's word.
	LeaseEpoch, LeaseLeftMs int64
	// Released is an epoch whose master, this node, has stopped serving after all earlier ones had.
	Released int64
}

// Compare orders two nodes of a group by how far their logs have got.
func Compare(a, b Status) int {
	return cmp.Or(cmp.Compare(a.Log.Epoch, b.Log.Epoch), cmp.Compare(a.Offset, b.Offset))
}

// covers reports whether s has all that other can have seen committed. The master of an epoch has,
// even if a crash has left it behind its replicas, since its own disk is part of every commit.
func (s Status) covers(other Status) bool {
	return Compare(s, other) >= 0 || s.Log.Epoch == other.Log.Epoch && s.Log.Master() == s.ID
}

// Verdict is a node's answer to a would-be master.
type Verdict int

// The verdicts.
const (
	Acceptable Verdict = iota
	// NotLeading is also the verdict on a server that is not in quorum mode.
	NotLeading
	Outdated
	Foreign
)

// Judge says whether a node may follow another, whose status is zero if it keeps none.
func Judge(own, master Status) Verdict {
	switch {
	case master.ID == "" && !own.Log.Formed():
		return Acceptable // its data is on its way in from Redis, or from an asynchronous group
	case master.ID != "" && isForeign(own, master.Log):
		return Foreign
	case !master.Leading:
		return NotLeading
	case master.Log.Group == own.Promised.Group && master.Log.Epoch < own.Promised.Epoch:
		return Outdated
	}
	return Acceptable
}

// isForeign reports whether a node may hold commits that another group must not replace.
func isForeign(node Status, other Entry) bool {
	return node.Log.Formed() && node.Log.Group != other.Group && node.Log.Group != other.Former
}
