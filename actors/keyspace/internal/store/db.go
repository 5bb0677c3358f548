package store

import "math/bits"

// objectCell holds an Object for the entry that stores the cell's index.
type objectCell struct {
	object    Object
	heapBytes int
}

// DB is one database. It never judges expiry by itself: an expired key is there until deleted.
type DB struct {
	store       *Store
	shards      []*Table // made on first use
	count       int
	volatile    int
	expirySum   [2]uint64 // high and low words
	objects     []*objectCell
	vacantCells []uint32
	sweep       sweepCursor
	fieldsDue   *Table // made on first use
	fieldSweep  uint64
	tally       *tally // of the shards, once sampled
	hiddenTally *tally
}

// NewDB returns an empty database. Its memory is held until Discard.
func (s *Store) NewDB() *DB {
	db := &DB{store: s}
	s.live[db] = struct{}{}
	return db
}

// Len returns the number of keys that are not hidden.
func (db *DB) Len() int { return db.visible().keys }

// Volatile returns the number of those that expire.
func (db *DB) Volatile() int { return db.visible().volatile }

// AverageExpireAt returns the mean expiry time of the keys that have one.
func (db *DB) AverageExpireAt() int64 {
	if db.volatile == 0 {
		return 0
	}
	mean, _ := bits.Div64(db.expirySum[0], db.expirySum[1], uint64(db.volatile))
	return int64(mean)
}

func (db *DB) noteExpiry(before, after int64) {
	if before == after {
		return
	}
	var carry uint64
	if after != 0 {
		db.volatile++
		db.expirySum[1], carry = bits.Add64(db.expirySum[1], uint64(after), 0)
		db.expirySum[0] += carry
	}
	if before != 0 {
		db.volatile--
		db.expirySum[1], carry = bits.Sub64(db.expirySum[1], uint64(before), 0)
		db.expirySum[0] -= carry
	}
}

func (db *DB) shardOf(key []byte) int {
	if db.store.shardOf == nil {
		return 0
	}
	return db.store.shardOf(key)
}

// shard returns a shard's table, or nil if it never held a key.
func (db *DB) shard(number int) *Table {
	if number >= len(db.shards) {
		return nil
	}
	return db.shards[number]
}

func (db *DB) makeShard(key []byte) *Table {
	if db.shards == nil {
		db.shards = make([]*Table, db.store.shardCount)
	}
	number := db.shardOf(key)
	if db.shards[number] == nil {
		db.shards[number] = db.store.NewTable()
		db.enrol(number)
	}
	return db.shards[number]
}

// Find points item at a key, present or not. The item keeps the key slice.
func (db *DB) Find(key []byte, item *Item) {
	item.db, item.key, item.hash, item.created = db, key, hashOf(key), false
	item.table = db.shard(db.shardOf(key))
	if item.table != nil {
		item.ref, item.entry = item.table.find(item.hash, key)
	} else {
		item.ref, item.entry = 0, nil
	}
}

// Has reports whether a key is present.
func (db *DB) Has(key []byte) bool {
	var item Item
	db.Find(key, &item)
	return item.Exists()
}

// KeyView describes a key met while going through a database. Key points into the store, so
// it must be copied before anything changes.
type KeyView struct {
	Key      []byte
	Kind     Kind
	ExpireAt int64
	Access   Access
}

func (e entry) view() KeyView {
	return KeyView{Key: e.key(), Kind: e.kind(), ExpireAt: e.expireAt(), Access: e.access()}
}

// Scan visits about count keys from a cursor and returns the next cursor, or zero at the end.
// A key present throughout a scan is visited at least once. The visitor must change nothing.
func (db *DB) Scan(cursor uint64, count int, visit func(KeyView)) uint64 {
	shardBits := bits.Len(uint(db.store.shardCount - 1))
	number, inner := int(cursor&(1<<shardBits-1)), cursor>>shardBits
	for count = max(count, 1); number < len(db.shards); number++ {
		t := db.shards[number]
		if t == nil || t.count == 0 || db.store.Hidden(number) {
			inner = 0
			continue
		}
		if count > 0 {
			inner = t.walk(inner, count, func(s *segment, i int) {
				count--
				visit(t.entryAt(s.slots[i]).view())
			})
			if inner == 0 {
				continue
			}
		}
		return inner<<shardBits | uint64(number)
	}
	return 0
}

// ShardAt returns the shard that a cursor of Scan goes on in. A shard's number is the cursor of its beginning.
func (db *DB) ShardAt(cursor uint64) int {
	return int(cursor & (1<<bits.Len(uint(db.store.shardCount-1)) - 1))
}

// All yields every key. The database must not change meanwhile.
func (db *DB) All(yield func(KeyView) bool) {
	for number := range db.shards {
		if !db.store.Hidden(number) && !db.InShard(number, yield) {
			return
		}
	}
}

// InShard yields one shard's keys until yield declines, and reports whether it got through.
func (db *DB) InShard(number int, yield func(KeyView) bool) bool {
	t := db.shard(number)
	if t == nil {
		return true
	}
	for s := range t.segments {
		for _, value := range s.slots {
			if value != 0 && !yield(t.entryAt(value).view()) {
				return false
			}
		}
	}
	return true
}

// ShardLen returns the number of keys in a shard.
func (db *DB) ShardLen(number int) int {
	t := db.shard(number)
	if t != nil {
		return t.count
	}
	return 0
}

// IndexBytes returns the memory of the key index alone. It visits every segment.
func (db *DB) IndexBytes() int {
	total := 0
	for _, t := range db.shards {
		if t != nil {
			total += 8 * len(t.directory)
			for s := range t.segments {
				total += s.bytes()
			}
		}
	}
	return total
}

func (db *DB) attach(object Object) uint32 {
	cell := &objectCell{object: object}
	db.store.edited = append(db.store.edited, cell)
	if len(db.vacantCells) == 0 {
		db.objects = append(db.objects, cell)
		return uint32(len(db.objects) - 1)
	}
	index := pop(&db.vacantCells)
	db.objects[index] = cell
	return index
}

func (db *DB) detach(index uint32) Object {
	cell := db.objects[index]
	object := cell.object
	db.store.objectBytes -= cell.heapBytes
	cell.object, db.objects[index] = nil, nil
	db.vacantCells = append(db.vacantCells, index)
	return object
}
