package store

import "math/rand/v2"

// Sampling gives every key the same chance, however keys are spread: a shard is drawn by its
// population, then a segment by its own, then a slot. The tallies behind that are made by the first
// sample and kept current from then on, so data that is never sampled pays nothing for them.

// dice returns a number from zero up to but not including n.
type dice func(n int) int

// census is where a table reports its population. It is made by the first sample.
type census struct {
	// segments has each segment at its first place in the directory, and is nil until needed.
	segments *tally
	// shards is its database's, if that has several.
	shards *tally
	shard  int
}

// Sample picks a key at random, or one that expires.
func (db *DB) Sample(volatileOnly bool) (KeyView, bool) { return db.sample(volatileOnly, rand.IntN) }

func (db *DB) sample(volatileOnly bool, roll dice) (KeyView, bool) {
	whole := db.visible()
	if whole.of(volatileOnly) == 0 {
		return KeyView{}, false
	}
	number := 0
	if len(db.shards) > 1 {
		// The totals part when a whole table comes or goes.
		if db.tally == nil || db.tally.total() != whole {
			db.tallyShards()
		}
		number = db.tally.find(roll(whole.of(volatileOnly)), volatileOnly)
	}
	return db.shards[number].sample(volatileOnly, roll).view(), true
}

func (db *DB) tallyShards() {
	db.tally = newTally(len(db.shards))
	for number, t := range db.shards {
		if t != nil {
			db.enrol(number)
		}
	}
}

// enrol has a shard's table report to the database's tally, if there is one.
func (db *DB) enrol(number int) {
	shards := db.tallyOf(number)
	if shards == nil {
		return
	}
	t := db.shards[number]
	t.census = &census{shards: shards, shard: number}
	shards.set(number, t.population())
}

// Random returns an entry of a table that is not empty.
func (t *Table) Random() (key, value []byte) {
	e := t.sample(false, rand.IntN)
	return e.key(), e.value()
}

func (t *Table) population() population { return population{t.count, t.volatile} }

func (s *segment) population() population { return population{int(s.count), int(s.volatile)} }

// sample picks an entry, or one that expires. The table must have one.
func (t *Table) sample(volatileOnly bool, roll dice) entry {
	place := 0
	if t.depth > 0 {
		place = t.segmentTally().find(roll(t.population().of(volatileOnly)), volatileOnly)
	}
	return t.entryAt(t.directory[place].sample(volatileOnly, roll))
}

func (t *Table) segmentTally() *tally {
	if t.census == nil {
		t.census = &census{}
	}
	if t.census.segments == nil {
		t.census.segments = newTally(len(t.directory))
		for place := 0; place < len(t.directory); place += 1 << (t.depth - t.directory[place].depth) {
			t.census.segments.set(place, t.directory[place].population())
		}
	}
	return t.census.segments
}

// recount follows a change to the population of the segment that a hash falls in.
func (t *Table) recount(hash uint64) {
	if t.census != nil {
		t.report(hash)
	}
}

func (t *Table) report(hash uint64) {
	c := t.census
	if c.shards != nil {
		c.shards.set(c.shard, t.population())
	}
	if c.segments == nil {
		return
	}
	if len(c.segments.levels[0]) != len(t.directory) {
		c.segments = nil
		return
	}
	s := t.segmentOf(hash)
	place := hash >> (64 - s.depth) << (t.depth - s.depth)
	c.segments.set(int(place), s.population())
}

func (s *segment) sample(volatileOnly bool, roll dice) slot {
	wanted := slotRefMask
	if volatileOnly {
		wanted = slotVolatile
	}
	// Drawing until a slot suits is quicker than counting up to one, unless such slots are rare.
	const rarity = 64
	count := s.population().of(volatileOnly)
	for count*rarity >= len(s.slots) {
		value := s.slots[roll(len(s.slots))]
		if value&wanted != 0 {
			return value
		}
	}
	skip := roll(count)
	for _, value := range s.slots {
		if value&wanted == 0 {
			continue
		}
		if skip == 0 {
			return value
		}
		skip--
	}
	panic("a segment has fewer keys than it counts")
}
