package store

// A hash in which some field expires is marked in its entry, and listed in a second table of its
// database. That table's entries "expire" no later than the first field of their hash, so finding
// the hashes that are due is the same search as finding expired keys. Other hashes pay nothing.

// ExpiringFields is the variant of such a hash, packed or not.
const ExpiringFields Variant = 1

const expiringHashFlags = byte(Hash) | byte(ExpiringFields)<<variantShift

func (e entry) fieldsExpire() bool { return e[0]&(kindMask|variantMask) == expiringHashFlags }

// FieldsExpire reports whether the key is a hash in which some field has an expiry time.
func (it *Item) FieldsExpire() bool { return it.ref != 0 && it.entry.fieldsExpire() }

// FieldsDueAt returns a time before which no field of the key expires, or zero if none ever does.
func (it *Item) FieldsDueAt() int64 {
	if !it.FieldsExpire() || it.db.fieldsDue == nil {
		return 0
	}
	_, dueAt, _ := it.db.fieldsDue.Lookup(it.key)
	return dueAt
}

// SetFieldsDueAt sets that time for a present hash, and its variant to match. Replacing the value clears it.
func (it *Item) SetFieldsDueAt(unixMs int64) {
	if unixMs == 0 {
		it.forgetFields()
		it.SetVariant(0)
		return
	}
	if it.db.fieldsDue == nil {
		it.db.fieldsDue = it.db.store.NewTable()
	}
	it.db.fieldsDue.PutUntil(it.key, nil, unixMs)
	it.SetVariant(ExpiringFields)
}

func (it *Item) forgetFields() {
	if it.db.fieldsDue == nil {
		return
	}
	it.db.fieldsDue.Delete(it.key)
}

// fieldsDueBytes returns the key's share of the second table.
func (it *Item) fieldsDueBytes() int {
	if !it.FieldsExpire() {
		return 0
	}
	_, size := layoutFor(len(it.key), 0, true)
	return slotShareBytes + size
}

// ExpiringHashes returns the number of hashes in which some field has an expiry time.
func (db *DB) ExpiringHashes() int {
	if db.fieldsDue == nil {
		return 0
	}
	return db.fieldsDue.count
}

// SweepFields is one step of the search for hashes that may have fields expired before nowMs. It
// calls reap with the key of each, which points into the store. That may change this key alone,
// and returns its FieldsDueAt.
func (db *DB) SweepFields(nowMs int64, reap func(key []byte, dueAt int64) (nextDueAt int64)) Sweep {
	for db.ExpiringHashes() > 0 {
		s := db.fieldsDue.segmentOf(db.fieldSweep)
		db.fieldSweep = s.after(db.fieldSweep)
		wrapped := db.fieldSweep == 0
		if s.volatile > 0 && s.earliest < nowMs {
			return Sweep{Examined: db.fieldsDue.visitDue(s, nowMs, reap), Wrapped: wrapped}
		}
		if wrapped {
			break
		}
	}
	db.fieldSweep = 0
	return Sweep{Wrapped: true}
}
