package set

import (
	"math/rand/v2"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// Random picks a member of a set that has some.
func (s Set) Random() packed.Element {
	t := s.Table()
	if t != nil {
		return s.FromTable(t.Random())
	}
	member, _, _ := s.pick()
	return member
}

// pick chooses a member of a packed set, and returns its offset and size too.
func (s Set) pick() (member packed.Element, at, size int) {
	body, ints, index := packed.Body(s.Bytes()), s.ints(), rand.IntN(s.Len())
	at = index * ints.width
	if ints.width == 0 {
		for range index {
			at += packed.Skip(body[at:])
		}
	}
	member, size = ints.read(body, at)
	return member, at, size
}

// Pop removes n random members, at most all, and shows each to visit as it goes.
func (s Set) Pop(n int, visit func(packed.Element)) {
	switch t := s.mutableTable(); {
	case t != nil:
		for range n {
			member, _ := t.Random()
			visit(packed.Text(member))
			t.Delete(member)
		}
	case n == 1:
		member, at, size := s.pick()
		visit(member)
		packed.Splice(s.Item, at, size, 0, -1)
	default:
		s.popInOnePass(n, visit)
	}
}

func (s Set) popInOnePass(n int, visit func(packed.Element)) {
	body, ints, kept := packed.Body(s.Mutable()), s.ints(), 0
	for at, wanted, left := 0, n, s.Len(); left > 0; left-- {
		member, size := ints.read(body, at)
		if rand.IntN(left) < wanted {
			visit(member)
			wanted--
		} else {
			kept += copy(body[kept:], body[at:at+size])
		}
		at += size
	}
	packed.Splice(s.Item, kept, len(body)-kept, 0, -n)
}
