// Package set keeps the members of a set: as sorted integers or packed in order of arrival while
// they are few, and otherwise in a table.
package set

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/proto/resp"
)

// The packed layouts.
const (
	ofElements store.Variant = iota
	ofIntegers
)

// Set is a view of a key that holds a set or is missing. What it returns lasts until it changes.
// The key stays even if emptied.
type Set struct{ *store.Item }

// Table returns a large set's table for reading, or nil.
func (s Set) Table() *store.Table {
	large, _ := s.Object().(object)
	return large.table
}

func (s Set) mutableTable() *store.Table {
	large, _ := s.MutableObject().(object)
	return large.table
}

// A large set has variant zero too.
func (s Set) isIntset() bool { return s.Exists() && s.Variant() == ofIntegers }

// Len returns the number of members.
func (s Set) Len() int {
	t := s.Table()
	if t != nil {
		return t.Len()
	}
	return packed.Count(s.Bytes())
}

// Has reports whether a member is present.
func (s Set) Has(member []byte) bool {
	t := s.Table()
	if t != nil {
		_, found := t.Get(member)
		return found
	}
	_, _, found := s.find(member)
	return found
}

// find returns the extent of a member of a packed set.
func (s Set) find(member []byte) (start, end int, found bool) {
	if !s.isIntset() {
		return packed.Find(packed.Body(s.Bytes()), packed.Of(member), 1)
	}
	n, isInt := resp.ParseInt(member)
	if !isInt {
		return 0, 0, false
	}
	ints := intsetOf(s.Bytes())
	index, found := ints.search(n)
	return index * ints.width, (index + 1) * ints.width, found
}

// Add inserts members and returns how many are new.
func (s Set) Add(members ...[]byte) (added int) {
	s.reserve(members)
	for _, member := range members {
		if s.add(member) {
			added++
		}
	}
	return added
}

// reserve creates or converts the set, on the guess that all the members are new.
func (s Set) reserve(members [][]byte) {
	if s.Object() != nil {
		return
	}
	limits, count := s.Limits(), int64(len(members))
	variant, room := ofElements, limits.SetMaxListpackEntries
	_, isInt := resp.ParseInt(members[0])
	startsAsIntset := !s.Exists() && isInt && count <= limits.SetMaxIntsetEntries
	if s.isIntset() || startsAsIntset {
		variant, room = ofIntegers, limits.SetMaxIntsetEntries
	}
	if count > room {
		s.replaceWithTable(s.All)
	} else if !s.Exists() {
		packed.Create(s.Item, store.Set, variant)
	}
}

func (s Set) add(member []byte) bool {
	t := s.mutableTable()
	if t != nil {
		return t.Add(member, nil)
	}
	e, limits := packed.Of(member), s.Limits()
	n, isInt := e.Int()
	if isInt && s.isIntset() {
		added := s.addInt(n)
		if added && int64(s.Len()) > limits.SetMaxIntsetEntries {
			s.replaceWithTable(s.All)
		}
		return added
	}
	if s.Has(member) {
		return false
	}
	fits := int64(s.Len()) < limits.SetMaxListpackEntries && packed.Fits([][]byte{member}, limits.SetMaxListpackValue, len(s.Bytes()))
	if fits && s.isIntset() {
		fits = s.replaceWithElements(s.Len(), s.Index())
	}
	if !fits {
		return s.replaceWithTable(s.All).Add(member, nil)
	}
	e.Append(packed.Splice(s.Item, len(packed.Body(s.Bytes())), 0, e.Size(), 1))
	return true
}

// Replace makes the key, whatever it held, a set of distinct members. They may lie in its old value.
func (s Set) Replace(count int, member func(i int) packed.Element) {
	if int64(count) <= s.Limits().SetMaxIntsetEntries {
		stored, _ := s.replaceWithInts(count, member)
		if stored {
			return
		}
	}
	if !s.replaceWithElements(count, member) {
		s.replaceWithTable(func(yield func(packed.Element) bool) {
			for i := 0; i < count && yield(member(i)); i++ {
			}
		})
	}
}

// replaceWithElements packs distinct members, if the limits allow.
func (s Set) replaceWithElements(count int, member func(int) packed.Element) bool {
	limits := s.Limits()
	if int64(count) > limits.SetMaxListpackEntries {
		return false
	}
	var draft packed.Draft
	value := draft.Begin(count)
	for i := range count {
		e := member(i)
		length := e.Len()
		if int64(length) > limits.SetMaxListpackValue || len(value)+length > packed.MaxBytes {
			return false
		}
		value = e.Canonical().Append(value)
	}
	s.SetPacked(store.Set, ofElements, value)
	return true
}

func (s Set) replaceWithTable(members func(yield func(packed.Element) bool)) *store.Table {
	t := s.Store().NewTable()
	var scratch packed.Scratch
	for member := range members {
		t.Add(member.Bytes(&scratch), nil)
	}
	s.SetObject(store.Set, object{t})
	return t
}

// Remove deletes a member and reports whether it was there.
func (s Set) Remove(member []byte) bool {
	t := s.mutableTable()
	if t != nil {
		return t.Delete(member)
	}
	start, end, found := s.find(member)
	if found {
		packed.Splice(s.Item, start, end-start, 0, -1)
	}
	return found
}

// All yields every member.
func (s Set) All(yield func(packed.Element) bool) {
	t := s.Table()
	if t != nil {
		t.All(func(member, _ []byte) bool { return yield(packed.Text(member)) })
		return
	}
	body, ints := packed.Body(s.Bytes()), s.ints()
	for at := 0; at < len(body); {
		member, size := ints.read(body, at)
		at += size
		if !yield(member) {
			return
		}
	}
}

// ints returns the set as an intset, which has no width if the set is not one.
func (s Set) ints() intset {
	if s.isIntset() {
		return intsetOf(s.Bytes())
	}
	return intset{}
}

// read decodes the member at an offset of a body of either layout.
func (s intset) read(body []byte, at int) (packed.Element, int) {
	if s.width == 0 {
		return packed.Read(body[at:])
	}
	return packed.Number(intset{data: body[at:], width: s.width}.at(0)), s.width
}

// FromTable interprets an entry of the table.
func (Set) FromTable(member, _ []byte) packed.Element { return packed.Text(member) }

// Index returns access to an intset's members by position, or nil for another set.
func (s Set) Index() func(i int) packed.Element {
	if !s.isIntset() {
		return nil
	}
	ints := intsetOf(s.Bytes())
	return func(i int) packed.Element { return packed.Number(ints.at(i)) }
}
