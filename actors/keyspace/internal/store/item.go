package store

import (
	"encoding/binary"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Item is a handle on one key, present or missing. It stays valid while other keys change, but
// not across a change made through another item for the same key, nor past its command.
// Every method that changes the key lets a running snapshot save it first.
type Item struct {
	db      *DB
	table   *Table
	key     []byte
	hash    uint64
	ref     ref
	entry   entry
	created bool
}

// Key returns the key that was looked up.
func (it *Item) Key() []byte { return it.key }

// Exists reports whether the key is present.
func (it *Item) Exists() bool { return it.ref != 0 }

// Hide makes a present key look missing. The item must not be written afterwards.
func (it *Item) Hide() { it.ref, it.entry = 0, nil }

// TakeCreated reports, once, that this item added its key to the database.
func (it *Item) TakeCreated() bool {
	created := it.created
	it.created = false
	return created
}

// Store returns the store that the item belongs to.
func (it *Item) Store() *Store { return it.db.store }

// Limits returns the sizes up to which collections stay packed.
func (it *Item) Limits() *pb.KeyspaceSettings { return it.db.store.Limits }

// Kind returns the type of the value, or None.
func (it *Item) Kind() Kind {
	if it.ref == 0 {
		return None
	}
	return it.entry.kind()
}

// Variant returns the layout of a packed value.
func (it *Item) Variant() Variant { return it.entry.variant() }

// SetVariant relabels a packed value.
func (it *Item) SetVariant(variant Variant) {
	it.table.beforeChange(it.hash, it.ref)
	it.entry[0] = it.entry[0]&^variantMask | byte(variant)<<variantShift
}

// Bytes returns a string or packed value for reading only, or nil for a missing key.
func (it *Item) Bytes() []byte {
	if it.ref == 0 {
		return nil
	}
	return it.entry.value()
}

// Mutable returns a string or packed value to change in place.
func (it *Item) Mutable() []byte {
	it.table.beforeChange(it.hash, it.ref)
	return it.entry.value()
}

// Resize changes the length of a string or packed value and returns it. Added bytes hold junk.
func (it *Item) Resize(size int) []byte {
	it.ref, it.entry = it.table.write(it.hash, it.ref, it.key, size, min(size, len(it.entry.value())), it.entry.expireAt())
	return it.entry.value()
}

// Splice replaces removed bytes at an offset with a gap of added bytes, and returns the whole value.
func (it *Item) Splice(offset, removed, added int) []byte {
	size := len(it.entry.value())
	if added > removed {
		data := it.Resize(size + added - removed)
		copy(data[offset+added:], data[offset+removed:size])
		return data
	}
	data := it.Mutable()
	copy(data[offset+added:], data[offset+removed:])
	return it.Resize(size + added - removed)
}

// SetPacked creates the key or replaces its value, and keeps its expiry.
func (it *Item) SetPacked(kind Kind, variant Variant, data []byte) {
	it.discard(it.replace(byte(kind)|byte(variant)<<variantShift, data, it.ExpireAt()))
}

// SetString creates the key or replaces its value and expiry.
func (it *Item) SetString(data []byte, expireAt int64) {
	it.discard(it.replace(byte(String), data, expireAt))
}

// SetObject creates the key or replaces its value, and keeps its expiry. The object may be edited
// until the command ends.
func (it *Item) SetObject(kind Kind, object Object) {
	var index [4]byte
	binary.LittleEndian.PutUint32(index[:], it.db.attach(object))
	it.discard(it.replace(byte(kind)|flagObject, index[:], it.ExpireAt()))
}

// replace stores a value and returns the object that it displaced, if any.
func (it *Item) replace(flags byte, data []byte, expireAt int64) (displaced Object) {
	isNew := it.ref == 0
	if it.FieldsExpire() {
		it.forgetFields()
	}
	if isNew {
		it.table = it.db.makeShard(it.key)
		it.db.count++
		it.created = true
	} else if it.entry.isObject() {
		it.table.beforeChange(it.hash, it.ref)
		displaced = it.db.detach(it.entry.objectIndex())
	}
	it.db.noteExpiry(it.ExpireAt(), expireAt)
	it.ref, it.entry = it.table.write(it.hash, it.ref, it.key, len(data), 0, expireAt)
	it.entry[0] = it.entry[0]&layoutMask | flags
	copy(it.entry.value(), data)
	if isNew {
		it.entry.setAccess(it.db.store.Usage.fresh())
	}
	return displaced
}

func (it *Item) discard(object Object) {
	if object != nil {
		it.db.store.discardObject(object)
	}
}

// Object returns a large value for reading only, or nil if the key is missing or packed.
func (it *Item) Object() Object {
	if it.ref == 0 || !it.entry.isObject() {
		return nil
	}
	return it.db.objects[it.entry.objectIndex()].object
}

// MutableObject is Object for a caller that may change it before the command ends.
func (it *Item) MutableObject() Object {
	if it.ref == 0 || !it.entry.isObject() {
		return nil
	}
	it.table.beforeChange(it.hash, it.ref)
	cell, store := it.db.objects[it.entry.objectIndex()], it.db.store
	n := len(store.edited)
	if n == 0 || store.edited[n-1] != cell {
		store.edited = append(store.edited, cell)
	}
	return cell.object
}

// ExpireAt returns the key's expiry in Unix milliseconds, or zero if it has none.
func (it *Item) ExpireAt() int64 {
	if it.ref == 0 {
		return 0
	}
	return it.entry.expireAt()
}

// SetExpireAt sets a present key's expiry to a positive time, or clears it with zero.
func (it *Item) SetExpireAt(unixMs int64) {
	it.db.noteExpiry(it.ExpireAt(), unixMs)
	size := len(it.entry.value())
	it.ref, it.entry = it.table.write(it.hash, it.ref, it.key, size, size, unixMs)
}

// Delete removes the key and reports whether it was present.
func (it *Item) Delete() bool {
	if it.ref == 0 {
		return false
	}
	it.discard(it.unlink())
	return true
}

// unlink removes the key and returns its object, if it had one.
func (it *Item) unlink() (object Object) {
	if it.entry.fieldsExpire() {
		it.forgetFields()
	}
	if it.entry.isObject() {
		it.table.beforeChange(it.hash, it.ref)
		object = it.db.detach(it.entry.objectIndex())
	}
	it.db.noteExpiry(it.entry.expireAt(), 0)
	it.db.count--
	it.table.remove(it.hash, it.ref)
	it.Hide()
	return object
}

// MoveTo gives the value, its expiry and its usage to another key, in any database.
func (it *Item) MoveTo(target *Item) {
	target.Delete()
	kind, expireAt, access := it.Kind(), it.ExpireAt(), it.Access()
	fieldsDueAt := it.FieldsDueAt()
	if fieldsDueAt != 0 {
		it.forgetFields()
	}
	if it.entry.isObject() {
		target.SetObject(kind, it.unlink())
		target.SetExpireAt(expireAt)
	} else if !it.handOverBlock(target) {
		target.replace(it.entry[0]&^layoutMask, it.Bytes(), expireAt)
		it.unlink()
	}
	target.SetAccess(access)
	if fieldsDueAt != 0 {
		target.SetFieldsDueAt(fieldsDueAt)
	}
}

// CopyTo gives a copy of the value and its expiry to another key, in any database.
func (it *Item) CopyTo(target *Item) error {
	target.Delete()
	if it.entry.isObject() {
		return target.Import(it.Export())
	}
	target.replace(it.entry[0]&^layoutMask, it.Bytes(), it.ExpireAt())
	if it.FieldsExpire() {
		target.SetFieldsDueAt(it.FieldsDueAt())
	}
	return nil
}

// Access returns the key's usage word.
func (it *Item) Access() Access { return it.entry.access() }

// SetAccess sets the key's usage word.
func (it *Item) SetAccess(access Access) { it.entry.setAccess(access) }

// Touch records a use of the key.
func (it *Item) Touch() { it.entry.setAccess(it.db.store.Usage.touch(it.entry.access())) }

// Encoding returns the name that OBJECT ENCODING gives.
func (it *Item) Encoding() string { return it.db.store.types[it.Kind()].Encoding(it) }

// slotShareBytes is a slot and its share of the empty ones.
const slotShareBytes = 10

// MemoryBytes returns what a present key and its value take.
func (it *Item) MemoryBytes() int {
	size := slotShareBytes + it.table.arena.blockBytes(it.ref) + it.fieldsDueBytes()
	object := it.Object()
	if object != nil {
		size += objectBytes(object)
	}
	return size
}

func tableOf(object Object) *Table {
	holder, ok := object.(TableHolder)
	if ok {
		return holder.Table()
	}
	return nil
}

func objectBytes(object Object) int {
	t := tableOf(object)
	if t != nil {
		return object.HeapBytes() + t.bytes
	}
	return object.HeapBytes()
}
