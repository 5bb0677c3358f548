package zset

import (
	"cmp"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// Entry is a member and its score.
type Entry struct {
	Member packed.Element
	Score  float64
}

// Compare orders entries by score, then by member.
func Compare(a, b Entry) int {
	order := cmp.Compare(a.Score, b.Score)
	if order != 0 {
		return order
	}
	return a.Member.Compare(b.Member)
}

// Cut is a place between entries.
type Cut struct {
	score             float64
	member            []byte
	byScore, byMember bool
	after             bool
}

// AtScore is the place before all entries of a score, or after them.
func AtScore(score float64, after bool) Cut { return Cut{score: score, byScore: true, after: after} }

// AtMember is the place before or after a member, present or not, among entries of one score.
func AtMember(member []byte, after bool) Cut {
	return Cut{member: member, byMember: true, after: after}
}

func afterEntry(member []byte, score float64) Cut {
	return Cut{score: score, member: member, byScore: true, byMember: true, after: true}
}

// followsScore reports whether the cut lies beyond an entry, if the score alone decides that.
func (c *Cut) followsScore(score float64) (follows, decided bool) {
	if c.byScore && score != c.score {
		return score < c.score, true
	}
	return c.after, !c.byMember
}

// followsMember settles what followsScore left open.
func (c *Cut) followsMember(member []byte) bool {
	if c.after {
		return string(member) <= string(c.member)
	}
	return string(member) < string(c.member)
}
