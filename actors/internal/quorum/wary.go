package quorum

import (
	"maps"
	"slices"
)

// A voter that has restarted may be back from an old copy of its disk, mark and all. It cannot know,
// and with one voter that was behind it makes a majority that lacks commits. Only the other voters
// can tell, so an election that rests on such a vote hears them first. The wait is bounded, since
// they may be gone for good.

// greetingHoldsMs is how long a candidate goes by a greeting. A node that lives greets again sooner.
const greetingHoldsMs = 5000

// Wariness is that wait. It begins when somebody could be elected, and anew if that has ceased to be so.
type Wariness struct {
	WaitMs int64

	begun bool
	until int64
}

// Waits reports whether the wait has begun and is not over.
func (w *Wariness) Waits(now int64) bool { return w.begun && now < w.until }

// Attend takes the nodes that are within reach. An election also remembers those that have gone.
func (w *Wariness) Attend(now int64, present []Status) {
	possible := CanElect(present, func(Status) bool { return true })
	if possible && !w.begun {
		w.until = now + w.WaitMs
	}
	w.begun = possible
}

// Narrow returns the willing nodes that the election may choose at this time.
func (w *Wariness) Narrow(now int64, e *Election, willing, restarted func(Status) bool) func(Status) bool {
	if w.begun && !w.Waits(now) {
		return willing
	}
	return func(s Status) bool { return willing(s) && isBeyondDoubt(s, e.seen, restarted) }
}

// isBeyondDoubt reports whether a candidate has every commit, whichever restarted node has an old disk.
func isBeyondDoubt(candidate Status, nodes []Status, restarted func(Status) bool) bool {
	lacksNothingOf := func(s Status) bool {
		return s.Promised.Group != candidate.Log.Group || Compare(candidate, s) >= 0
	}
	matched, witnesses := 0, 0
	for _, s := range nodes {
		if !candidate.Log.Has(s.ID) || !lacksNothingOf(s) {
			continue
		}
		matched++
		if !restarted(s) {
			witnesses++
		}
	}
	return matched == len(candidate.Log.Voters) || witnesses >= candidate.Log.majority()
}

// caution is what holds back a candidate that nobody has told to stand.
type caution struct {
	Wariness
	watched   bool
	greetedAt map[string]int64
}

// BeWary has the node's present candidacy wait for absent voters, and give way to one that has more.
//
// The master of an epoch may have less than its replicas after any crash, and then lacks no commit.
// If it is not watched, and its clients know no other address, it takes their vote as saying so.
func (n *Node) BeWary(waitMs int64, watched bool) {
	n.caution = &caution{Wariness: Wariness{WaitMs: waitMs}, watched: watched, greetedAt: map[string]int64{}}
}

// noteGreeting also forgets the nodes that have fallen silent, for which nobody should give way.
func (n *Node) noteGreeting(now int64, id string) {
	c, election := n.caution, n.candidacy
	if c == nil || indexOf(election.seen, id) < 0 {
		return
	}
	silent := func(s Status) bool {
		at, greeted := c.greetedAt[s.ID]
		return greeted && now > at+greetingHoldsMs
	}
	if slices.ContainsFunc(election.seen, silent) {
		c.Attend(now, slices.DeleteFunc(slices.Clone(election.seen), silent))
	}
	c.greetedAt[id] = now
	election.seen = slices.DeleteFunc(election.seen, silent)
	maps.DeleteFunc(c.greetedAt, func(other string, _ int64) bool { return indexOf(election.seen, other) < 0 })
}

// contender returns the test for whether this candidate may open its ballot.
func (n *Node) contender(now int64) func(Status) bool {
	self := func(s Status) bool { return s.ID == n.ID() }
	switch {
	case n.caution == nil:
		return self
	case n.caution.watched && n.givesWay(now):
		return func(Status) bool { return false }
	}
	n.caution.Attend(now, n.candidacy.seen)
	// A greeting does not say how long its node has run.
	return n.caution.Narrow(now, n.candidacy, self, func(Status) bool { return true })
}

// givesWay reports whether a wary candidate leaves the election to a node that has more.
func (n *Node) givesWay(now int64) bool {
	return n.caution != nil && slices.ContainsFunc(n.successors(now), func(s Status) bool {
		return n.caution.watched || !n.candidacy.Fenced(s.ID)
	})
}
