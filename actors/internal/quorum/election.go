package quorum

import "slices"

// maxObserved bounds an election, whatever ids the network brings.
const maxObserved = 256

// Election is one attempt to give a group a master. Its runner shows it statuses, fences the nodes
// with its ballot, and tells the winner to lead. It is safe for any number to run at once.
type Election struct {
	token  string
	floor  int64
	ballot Ballot
	// Each node's latest status, and of those fenced by the ballot the first that showed it.
	seen, fenced []Status

	winner string
	waitMs int64
}

// NewElection starts one whose epoch will be at least floor. No other may have its token.
func NewElection(token string, floor int64) *Election { return &Election{token: token, floor: floor} }

func indexOf(all []Status, id string) int {
	return slices.IndexFunc(all, func(s Status) bool { return s.ID == id })
}

// Observe takes a node's status.
func (e *Election) Observe(s Status) {
	switch at := indexOf(e.seen, s.ID); {
	case at >= 0:
		e.seen[at] = s
	case len(e.seen) == maxObserved:
		return
	default:
		e.seen = append(e.seen, s)
	}
	if e.ballot.Token != "" && s.Promised == e.ballot && s.Stored && !e.Fenced(s.ID) {
		e.fenced = append(e.fenced, s)
	}
}

// Fenced reports whether a node has stored the ballot.
func (e *Election) Fenced(id string) bool { return indexOf(e.fenced, id) >= 0 }

// electable reports whether a majority of the candidate's own voters is among the nodes, with
// nothing committed that it lacks.
func electable(candidate Status, nodes []Status) bool {
	votes := 0
	for _, s := range nodes {
		if s.Promised.Group == candidate.Log.Group && candidate.Log.Has(s.ID) && candidate.covers(s) {
			votes++
		}
	}
	return candidate.Log.Has(candidate.ID) && votes >= candidate.Log.majority()
}

// CanElect reports whether some nodes could elect a willing one among them.
func CanElect(nodes []Status, willing func(Status) bool) bool {
	return slices.ContainsFunc(nodes, func(s Status) bool { return willing(s) && electable(s, nodes) })
}

// Open returns the ballot. There is none until a willing node could win, since fencing a minority
// would depose a master and put nobody in its place.
func (e *Election) Open(willing func(Status) bool) (Ballot, bool) {
	if e.ballot.Token != "" {
		return e.ballot, true
	}
	at := slices.IndexFunc(e.seen, func(candidate Status) bool {
		replaced := slices.ContainsFunc(e.seen, func(s Status) bool { return s.Log.Former == candidate.Log.Group })
		return !replaced && willing(candidate) && electable(candidate, e.seen)
	})
	if at < 0 {
		return Ballot{}, false
	}
	e.ballot = Ballot{Group: e.seen[at].Log.Group, Epoch: e.floor, Token: e.token}
	for _, s := range e.seen {
		if s.Promised.Group == e.ballot.Group {
			e.ballot.Epoch = max(e.ballot.Epoch, s.Promised.Epoch+1)
		}
	}
	return e.ballot, true
}

// Outbid reports whether some node can no longer be fenced by the ballot.
func (e *Election) Outbid() bool {
	return e.ballot.Token != "" && slices.ContainsFunc(e.seen, func(s Status) bool {
		return s.Promised.Group == e.ballot.Group && s.Promised.Epoch >= e.ballot.Epoch && s.Promised != e.ballot
	})
}

// Decide picks, once and for all, the greatest of the willing nodes that the fenced ones elect. It
// also returns how long the winner must wait for earlier masters' leases to end.
func (e *Election) Decide(willing func(Status) bool, compare func(a, b Status) int) (winner string, waitMs int64, decided bool) {
	if e.winner != "" {
		return e.winner, e.waitMs, true
	}
	candidates := slices.DeleteFunc(slices.Clone(e.fenced), func(s Status) bool { return !willing(s) || !electable(s, e.fenced) })
	if len(candidates) == 0 {
		return "", 0, false
	}
	e.winner = slices.MaxFunc(candidates, compare).ID
	var released int64
	for _, s := range e.fenced {
		released = max(released, s.Released)
	}
	for _, s := range e.fenced {
		if s.LeaseEpoch > released {
			e.waitMs = max(e.waitMs, s.LeaseLeftMs)
		}
	}
	return e.winner, e.waitMs, true
}
