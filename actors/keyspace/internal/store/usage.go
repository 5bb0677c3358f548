package store

import "math/rand/v2"

// Access is a key's usage word. By recency it is the time of the last use in ticks of 8 ms, which
// wraps after 397 days. By frequency it is that time in seconds (24 bits), then a logarithmic count.
type Access uint32

const (
	tickShift      = 3
	secondsMask    = 1<<24 - 1
	freshFrequency = 5 // so that a new key gets a chance to be used again
)

// Usage keeps the clock and the policy that give usage words their meaning.
type Usage struct {
	ByFrequency bool
	// ByModification makes it the time of the last change, which reads leave alone.
	ByModification bool
	LogFactor      int64
	DecayMinutes   int64
	// NowMs is kept current by the store's owner.
	NowMs int64
}

func (u *Usage) fresh() Access {
	if u.ByFrequency {
		return u.WithFrequency(freshFrequency)
	}
	return u.WithIdle(0)
}

func (u *Usage) touch(access Access) Access {
	if u.ByModification {
		return access
	}
	if !u.ByFrequency {
		return u.WithIdle(0)
	}
	count := u.Frequency(access)
	odds := int64(max(0, count-freshFrequency))*u.LogFactor + 1
	if count < 255 && rand.Int64N(odds) == 0 {
		count++
	}
	return u.WithFrequency(count)
}

// NoteModified records a change to a key, where keys are ranked by that.
func (it *Item) NoteModified() {
	usage := &it.db.store.Usage
	if usage.ByModification && it.Exists() {
		it.SetAccess(usage.WithIdle(0))
	}
}

// NoteModified is Item.NoteModified for a key that may be missing.
func (db *DB) NoteModified(key []byte) {
	var item Item
	db.Find(key, &item)
	item.NoteModified()
}

// WithIdle returns the recency word of a key last used idleMs ago.
func (u *Usage) WithIdle(idleMs int64) Access {
	return Access((u.NowMs - min(idleMs, 1<<(31+tickShift))) >> tickShift)
}

// WithFrequency returns the frequency word of a key with this count, used just now.
func (u *Usage) WithFrequency(count int) Access { return Access(u.NowMs/1000)<<8 | Access(count&255) }

// IdleMs returns how long ago a key was last used.
func (u *Usage) IdleMs(access Access) int64 {
	if u.ByFrequency {
		return (u.NowMs/1000 - int64(access>>8)) & secondsMask * 1000
	}
	return int64(Access(u.NowMs>>tickShift)-access) << tickShift
}

// LastUsedMs returns the Unix time of a key's last use.
func (u *Usage) LastUsedMs(access Access) int64 {
	if u.ByFrequency {
		return u.NowMs/1000*1000 - u.IdleMs(access)
	}
	return u.NowMs>>tickShift<<tickShift - u.IdleMs(access)
}

// Frequency returns a key's count, less one for each decay period that began since its last use.
func (u *Usage) Frequency(access Access) int {
	count := int64(access & 255)
	if u.DecayMinutes > 0 {
		minutes := u.NowMs/60000 - u.LastUsedMs(access)/60000
		count -= minutes / u.DecayMinutes
	}
	return int(max(count, 0))
}
