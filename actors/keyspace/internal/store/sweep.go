package store

// sweepCursor is where a database's search for expired keys goes on.
type sweepCursor struct {
	shard  int
	prefix uint64
}

// Sweep is the outcome of one step of that search.
type Sweep struct {
	Examined, Expired int
	// Wrapped is set when the step reached the end of the database.
	Wrapped bool
}

// SweepExpired moves on to the next segment that may hold a key expired before nowMs, and calls
// expire for each such key there. The callback must delete the key, which points into the store.
// No second index of expiry times is kept: a segment knows a bound on its earliest one.
func (db *DB) SweepExpired(nowMs int64, expire func(key []byte)) Sweep {
	for at := &db.sweep; db.volatile > 0 && at.shard < len(db.shards); {
		t := db.shards[at.shard]
		if t == nil || t.volatile == 0 || db.store.Hidden(at.shard) {
			*at = sweepCursor{shard: at.shard + 1}
			continue
		}
		s := t.segmentOf(at.prefix)
		at.prefix = s.after(at.prefix)
		if at.prefix == 0 {
			at.shard++
		}
		if s.volatile > 0 && s.earliest < nowMs {
			return t.sweepSegment(s, nowMs, expire)
		}
	}
	db.sweep = sweepCursor{}
	return Sweep{Wrapped: true}
}

func (t *Table) sweepSegment(s *segment, nowMs int64, expire func(key []byte)) Sweep {
	var buffer [splitAtCount]slot
	volatile := buffer[:0]
	for _, value := range s.slots {
		if value&slotVolatile != 0 {
			volatile = append(volatile, value)
		}
	}
	t.touch(volatile)
	sweep := Sweep{Examined: len(volatile)}
	s.earliest = never
	for _, value := range volatile {
		e := t.entryAt(value)
		at := e.expireAt()
		if at < nowMs {
			sweep.Expired++
			expire(e.key())
		} else {
			s.earliest = min(s.earliest, at)
		}
	}
	return sweep
}
