package store

// A hidden shard's keys are stored, found by name and written to snapshots. They are not counted,
// listed, sampled or swept.

// Hide says which shards are hidden from now on, in every database. Nil hides none.
func (s *Store) Hide(hidden []bool) {
	s.hidden = hidden
	for db := range s.live {
		db.tally, db.hiddenTally = nil, nil
		for number, t := range db.shards {
			if t != nil {
				t.census = nil
				db.enrol(number)
			}
		}
	}
}

// Hidden reports whether a shard is hidden.
func (s *Store) Hidden(shard int) bool { return s.hidden != nil && s.hidden[shard] }

// HidesKey reports whether a key's shard is hidden.
func (s *Store) HidesKey(key []byte) bool { return s.hidden != nil && s.hidden[s.shardOf(key)] }

// Stored returns the number of keys, hidden ones too.
func (db *DB) Stored() int { return db.count }

func (db *DB) visible() population {
	if db.hiddenTally == nil {
		return population{db.count, db.volatile}
	}
	hidden := db.hiddenTally.total()
	return population{db.count - hidden.keys, db.volatile - hidden.volatile}
}

// tallyOf returns the tally that a shard counts in, if there is one.
func (db *DB) tallyOf(shard int) *tally {
	if !db.store.Hidden(shard) {
		return db.tally
	}
	if db.hiddenTally == nil {
		db.hiddenTally = newTally(len(db.shards))
	}
	return db.hiddenTally
}
