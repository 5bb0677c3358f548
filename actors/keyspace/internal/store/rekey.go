package store

import "unsafe"

// A large block has spare bytes in front, so that its key can grow or shrink while the value stays
// where it is. They are not accounted for, hence the bound on what shrinking may add.
const (
	leadBytes    = 128
	maxLeadBytes = 512
)

// handOverBlock gives a large string or packed value to a missing key without copying it. It
// reports false if the value is small or the keys' lengths differ too much.
func (it *Item) handOverBlock(target *Item) bool {
	a, r, growth := it.table.arena, it.ref, len(target.key)-len(it.key)
	s := &a.slabs[r.slab()]
	lead := int(s.lead) - growth
	if s.class != unclassed || lead < 0 || lead > maxLeadBytes {
		return false
	}
	flags, valueBytes, expireAt := it.entry[0], len(it.entry.value()), it.entry.expireAt()
	it.db.noteExpiry(expireAt, 0)
	it.db.count--
	it.table.disown(it.hash, r)
	it.Hide()

	start := unsafe.Add(unsafe.Pointer(unsafe.SliceData(s.memory)), -growth)
	s.blockBytes += growth
	s.lead -= int16(growth)
	s.memory = unsafe.Slice((*byte)(start), s.blockBytes)
	a.usedBytes += growth

	e := entry(s.memory)
	e[0] = flags
	e.setLengths(len(target.key), valueBytes)
	e.setExpireAt(expireAt)
	copy(e.key(), target.key)
	target.table, target.ref, target.entry, target.created = target.db.makeShard(target.key), r, e, true
	target.db.noteExpiry(0, expireAt)
	target.db.count++
	target.table.bytes += s.blockBytes
	target.table.insert(target.hash, r, expireAt)
	return true
}
