package zset

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// small is the body of a packed sorted set: a member, its score and a trailer for each entry, in order.
type small struct {
	data  []byte
	count int
}

func smallOf(value []byte) small { return small{packed.Body(value), packed.Count(value)} }

func appendEntry(buf []byte, member packed.Element, score float64) []byte {
	longer := packed.AppendScore(member.Append(buf), score)
	return packed.AppendTrailer(longer, len(longer)-len(buf))
}

func (s small) offset(rank int) int { return packed.Seek(s.data, s.count, rank, true) }

// read decodes the entry at an offset and returns the offset of the next.
func (s small) read(at int) (Entry, int) {
	member, memberSize := packed.Read(s.data[at:])
	score, scoreSize := packed.ReadScore(s.data[at+memberSize:])
	return Entry{member, score}, at + packed.WithTrailer(memberSize+scoreSize)
}

// find returns a member's rank and offset.
func (s small) find(member []byte) (rank, at int, found bool) {
	m := packed.Match(packed.Of(member))
	for ; at < len(s.data); rank++ {
		size := packed.Skip(s.data[at:])
		if m.Is(s.data[at : at+size]) {
			return rank, at, true
		}
		at += packed.WithTrailer(size + packed.SkipScore(s.data[at+size:]))
	}
	return 0, 0, false
}

// seek returns the rank and offset of the first entry beyond a cut.
func (s small) seek(c *Cut) (rank, at int) {
	var scratch packed.Scratch
	for ; at < len(s.data); rank++ {
		memberSize := packed.Skip(s.data[at:])
		score, scoreSize := packed.ReadScore(s.data[at+memberSize:])
		follows, decided := c.followsScore(score)
		if !decided {
			member, _ := packed.Read(s.data[at:])
			follows = c.followsMember(member.Bytes(&scratch))
		}
		if !follows {
			break
		}
		at += packed.WithTrailer(memberSize + scoreSize)
	}
	return rank, at
}

func (s small) walk(rank, n int, backwards bool, yield func(Entry) bool) {
	if backwards {
		rank++
	}
	for at := s.offset(rank); n > 0; n-- {
		if backwards {
			at = packed.Previous(s.data, at)
		}
		entry, next := s.read(at)
		if !yield(entry) {
			return
		}
		if !backwards {
			at = next
		}
	}
}

func insertPacked(item *store.Item, member []byte, score float64) {
	c := afterEntry(member, score)
	_, at := smallOf(item.Bytes()).seek(&c)
	var room [128]byte
	entry := appendEntry(room[:0], packed.Of(member), score)
	copy(packed.Splice(item, at, 0, len(entry), 1)[:len(entry)], entry)
}
