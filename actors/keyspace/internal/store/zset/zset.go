// Package zset keeps the entries of a sorted set: packed in order while few and short, and otherwise
// both in a table, by member, and in a counted tree, by score.
package zset

import (
	"encoding/binary"
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// SortedSet is a view of a key that holds a sorted set or is missing. What it returns lasts until it
// changes, and so must not be handed back to it. Ranks are in range, and the key stays even if emptied.
type SortedSet struct{ *store.Item }

// large is a sorted set that has outgrown packing. The tree has its own copy of each member, since
// compaction moves the table's.
type large struct {
	table *store.Table
	tree  tree
}

func newLarge(s *store.Store) *large {
	l := &large{table: s.NewTable()}
	l.tree.root = l.tree.newNode(false)
	return l
}

func encodeScore(score float64) (encoded [8]byte) {
	binary.LittleEndian.PutUint64(encoded[:], math.Float64bits(score))
	return encoded
}

func decodeScore(encoded []byte) float64 {
	return math.Float64frombits(binary.LittleEndian.Uint64(encoded))
}

func (l *large) add(member []byte, score float64) bool {
	encoded := encodeScore(score)
	added := l.table.Add(member, encoded[:])
	if added {
		l.tree.insert(member, score)
	}
	return added
}

func (l *large) addEntry(entry Entry) bool {
	var scratch packed.Scratch
	return l.add(entry.Member.Bytes(&scratch), entry.Score)
}

func (l *large) rank(member []byte, score float64) int {
	c := afterEntry(member, score)
	return l.tree.rank(&c) - 1
}

func (z SortedSet) large() *large {
	l, _ := z.Object().(*large)
	return l
}

func (z SortedSet) mutableLarge() *large {
	l, _ := z.MutableObject().(*large)
	return l
}

// Table returns a large sorted set's table for reading, or nil.
func (z SortedSet) Table() *store.Table {
	l := z.large()
	if l != nil {
		return l.table
	}
	return nil
}

// FromTable interprets an entry of the table.
func (SortedSet) FromTable(member, score []byte) Entry {
	return Entry{packed.Text(member), decodeScore(score)}
}

// Len returns the number of entries.
func (z SortedSet) Len() int {
	l := z.large()
	if l != nil {
		return l.table.Len()
	}
	return packed.Count(z.Bytes())
}

// Score returns a member's score.
func (z SortedSet) Score(member []byte) (score float64, found bool) {
	l := z.large()
	if l != nil {
		encoded, found := l.table.Get(member)
		if found {
			score = decodeScore(encoded)
		}
		return score, found
	}
	_, score, found = z.Rank(member)
	return score, found
}

// Rank returns how many entries come before a member, and its score.
func (z SortedSet) Rank(member []byte) (rank int, score float64, found bool) {
	l := z.large()
	if l != nil {
		score, found = z.Score(member)
		if found {
			rank = l.rank(member, score)
		}
		return rank, score, found
	}
	s := smallOf(z.Bytes())
	rank, at, found := s.find(member)
	if found {
		entry, _ := s.read(at)
		score = entry.Score
	}
	return rank, score, found
}

// Between returns the first rank and the number of the entries from one cut to another.
func (z SortedSet) Between(low, high Cut) (rank, n int) {
	var end int
	l := z.large()
	if l != nil {
		rank, end = l.tree.rank(&low), l.tree.rank(&high)
	} else {
		s := smallOf(z.Bytes())
		rank, _ = s.seek(&low)
		end, _ = s.seek(&high)
	}
	return rank, max(0, end-rank)
}

// Walk yields n entries from a rank on, in either direction.
func (z SortedSet) Walk(rank, n int, backwards bool, yield func(Entry) bool) {
	switch l := z.large(); {
	case n == 0:
	case l == nil:
		smallOf(z.Bytes()).walk(rank, n, backwards, yield)
	case backwards:
		l.tree.root.walk(rank, n, -1, yield)
	default:
		l.tree.root.walk(rank, n, 1, yield)
	}
}

// All yields every entry in order.
func (z SortedSet) All(yield func(Entry) bool) { z.Walk(0, z.Len(), false, yield) }

// Reserve creates the key, or stops packing it, ahead of a number of insertions.
func (z SortedSet) Reserve(count int) {
	switch {
	case z.Object() != nil:
	case int64(count) > z.Limits().ZsetMaxListpackEntries:
		z.unpack()
	case !z.Exists():
		packed.Create(z.Item, store.SortedSet, 0)
	}
}

func (z SortedSet) unpack() *large {
	l := newLarge(z.Store())
	z.All(l.addEntry)
	z.SetObject(store.SortedSet, l)
	return l
}

// Insert adds a member that is absent, after Reserve.
func (z SortedSet) Insert(member []byte, score float64) {
	l := z.mutableLarge()
	if l == nil {
		limits := z.Limits()
		if int64(z.Len()) < limits.ZsetMaxListpackEntries && packed.Fits([][]byte{member}, limits.ZsetMaxListpackValue, len(z.Bytes())) {
			insertPacked(z.Item, member, score)
			return
		}
		l = z.unpack()
	}
	l.add(member, score)
}

// Rescore moves a member from the score that it has to another.
func (z SortedSet) Rescore(member []byte, from, to float64) {
	l := z.mutableLarge()
	if l == nil {
		z.Remove(member)
		insertPacked(z.Item, member, to)
		return
	}
	encoded := encodeScore(to)
	l.table.Put(member, encoded[:])
	l.tree.remove(l.rank(member, from), 1)
	l.tree.insert(member, to)
}

// Remove deletes a member and reports whether it was there.
func (z SortedSet) Remove(member []byte) bool {
	l := z.mutableLarge()
	if l != nil {
		rank, _, found := z.Rank(member)
		if found {
			l.table.Delete(member)
			l.tree.remove(rank, 1)
		}
		return found
	}
	s := smallOf(z.Bytes())
	_, at, found := s.find(member)
	if found {
		_, next := s.read(at)
		packed.Splice(z.Item, at, next-at, 0, -1)
	}
	return found
}

// RemoveRanks deletes n entries from a rank on.
func (z SortedSet) RemoveRanks(rank, n int) {
	if n == 0 {
		return
	}
	l := z.mutableLarge()
	if l != nil {
		var scratch packed.Scratch
		l.tree.root.walk(rank, n, 1, func(entry Entry) bool { return l.table.Delete(entry.Member.Bytes(&scratch)) })
		l.tree.remove(rank, n)
		return
	}
	s := smallOf(z.Bytes())
	from := s.offset(rank)
	packed.Splice(z.Item, from, s.offset(rank+n)-from, 0, -n)
}

// Replace makes the key, whatever it held, a sorted set of entries, which are in order and have
// distinct members. They may lie in its old value.
func (z SortedSet) Replace(entries []Entry) {
	value, fits := z.pack(new(packed.Draft), entries)
	if fits {
		z.SetPacked(store.SortedSet, 0, value)
		return
	}
	l := newLarge(z.Store())
	for _, entry := range entries {
		l.addEntry(entry)
	}
	z.SetObject(store.SortedSet, l)
}

func (z SortedSet) pack(draft *packed.Draft, entries []Entry) (value []byte, fits bool) {
	limits := z.Limits()
	if int64(len(entries)) > limits.ZsetMaxListpackEntries {
		return nil, false
	}
	value = draft.Begin(len(entries))
	for _, entry := range entries {
		length := entry.Member.Len()
		if int64(length) > limits.ZsetMaxListpackValue || len(value)+length > packed.MaxBytes {
			return nil, false
		}
		value = appendEntry(value, entry.Member.Canonical(), entry.Score)
	}
	return value, true
}
