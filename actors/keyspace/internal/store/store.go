// Package store holds the data: numbered databases of keys, packed into slabs outside the
// collected heap. It knows nothing of commands, and only the keyspace actor touches it.
//
// A DB is a Table of entries. An entry holds its key, its expiry time and either its value's bytes or
// a reference to an Object, which is a large collection. Commands reach a key through an Item, and
// what an Item returns points into the store: it lasts until that key changes or the command ends.
// Three things always hold. Every change goes through an Item, so a running Snapshot gets the old value
// first. The store never judges expiry. And entries move for compaction only between commands.
package store

import (
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Kind is the type of a value.
type Kind uint8

// The kinds. A missing key has None.
const (
	None      = Kind(pb.ValueType_VALUE_TYPE_UNSPECIFIED)
	String    = Kind(pb.ValueType_VALUE_TYPE_STRING)
	List      = Kind(pb.ValueType_VALUE_TYPE_LIST)
	Set       = Kind(pb.ValueType_VALUE_TYPE_SET)
	SortedSet = Kind(pb.ValueType_VALUE_TYPE_SORTED_SET)
	Hash      = Kind(pb.ValueType_VALUE_TYPE_HASH)
	Stream    = Kind(pb.ValueType_VALUE_TYPE_STREAM)
	kindCount = Stream + 1
)

// String returns the name that TYPE gives.
func (k Kind) String() string {
	return [kindCount]string{"none", "string", "list", "set", "zset", "hash", "stream"}[k]
}

// Variant is two bits that a kind may use to tell its packed layouts apart.
type Variant uint8

// Object is a value too large to pack into its key's entry.
type Object interface {
	// Len returns the number of elements.
	Len() int
	// HeapBytes returns, in constant time, the memory held apart from any Table.
	HeapBytes() int
	// Export writes the whole value now.
	Export(w *ValueWriter)
	// Freeze fixes the value's present instant, cheaply. The walk writes that instant to w in
	// steps while the object goes on changing. It may be abandoned, and several may run at once.
	Freeze(w *ValueWriter) Walk
}

// TableHolder is an Object that keeps elements in a Table. The store frees and compacts it.
type TableHolder interface {
	Table() *Table
}

// Walk handles about limit more elements and reports whether it has finished.
type Walk func(limit int) (done bool)

// Type is what the store needs to know about a kind.
type Type struct {
	// ExportPacked writes a packed value and returns its number of elements.
	ExportPacked func(variant Variant, data []byte, w *ValueWriter) int
	// Import adds a record's elements to an item, which is missing for the first piece. The
	// record comes from outside: duplicates, NaN and disorder are errors.
	Import func(item *Item, record *pb.Record) error
	// Encoding returns the name that OBJECT ENCODING gives.
	Encoding func(item *Item) string
}

// Store is the memory that databases and their values live in.
type Store struct {
	// Limits holds the sizes up to which collections stay packed. Only its owner sets it.
	Limits *pb.KeyspaceSettings
	// Usage ranks keys for eviction.
	Usage Usage

	arena       *arena
	types       [kindCount]Type
	shardOf     func(key []byte) int
	shardCount  int
	hidden      []bool // by shard, or nil
	live        map[*DB]struct{}
	objectBytes int
	edited      []*objectCell
	garbage     garbage
	compaction  compaction

	idempotentSeen bool
}

// New returns an empty store.
func New(limits *pb.KeyspaceSettings) *Store {
	s := &Store{Limits: limits, arena: newArena(), shardCount: 1, live: map[*DB]struct{}{}}
	s.Define(String, stringType)
	return s
}

// Define teaches the store a kind.
func (s *Store) Define(kind Kind, definition Type) { s.types[kind] = definition }

// Shard makes every database keep a table per shard, so that one shard's keys can be counted and
// listed alone. The count is a power of two, and no database may hold a key yet.
func (s *Store) Shard(count int, shardOf func(key []byte) int) {
	s.shardCount, s.shardOf = count, shardOf
}

// NewTable returns an empty table.
func (s *Store) NewTable() *Table { return newTable(s.arena) }

// Settle brings the memory count up to date with the objects edited since the last call.
func (s *Store) Settle() {
	for len(s.edited) > 0 {
		cell := pop(&s.edited)
		if cell.object != nil {
			size := cell.object.HeapBytes()
			s.objectBytes += size - cell.heapBytes
			cell.heapBytes = size
		}
	}
}

// Memory is an account of the store's memory, in bytes.
type Memory struct {
	// Used is what keys, values and indexes take, Garbage included.
	Used int
	// Garbage is deleted and waits to be freed.
	Garbage int
	// Slabs is the resident size of the slabs, and InSlabs the part of Used that lies in them.
	Slabs, InSlabs int
}

// Memory returns the account, in constant time.
func (s *Store) Memory() Memory {
	a := s.arena
	return Memory{
		Used:    a.usedBytes + s.objectBytes,
		Garbage: s.garbage.bytes,
		Slabs:   (a.classedSlabs + len(a.empty)) * slabBytes,
		InSlabs: a.classedBytes,
	}
}

// Maintain does one short slice of freeing and compacting, and reports whether more is due.
// It moves entries, so no Item may be held across it.
func (s *Store) Maintain() (more bool) {
	return s.Collect() || s.arena.releaseEmpty(8) || s.compact()
}

// Close gives all memory back. Nothing from the store may be used afterwards.
func (s *Store) Close() { s.arena.close() }
