package quorum

// How long a master waits for its voters. Nothing here bears on safety: it gives no lease and
// commits nothing. It only keeps a master from giving up on voters that are doing all they can.

// Receiving says that a voter has the stream up to an offset, perhaps in the middle of a large
// write. That is progress unless it already had all up to awaited, the next offset to commit.
func (t *Term) Receiving(now int64, id string, offset, awaited int64) {
	p := t.peer(id)
	if p == nil || offset <= p.received {
		return
	}
	if p.received < awaited {
		p.progressAt = now
	}
	p.received = offset
}

// Excuse says that the voters cannot be expected to have answered before a time, since the master
// was not asking or listening, or gave them long work.
func (t *Term) Excuse(until int64) { t.excusedUntil = max(t.excusedUntil, until) }

// waitingSince returns the time from which a delay counts against the voters.
func (t *Term) waitingSince() int64 {
	return max(t.notBefore, t.excusedUntil, t.agreed(func(p peer) int64 { return p.progressAt }))
}

// Isolated reports whether no majority has answered, or made progress, for timeoutMs.
func (t *Term) Isolated(now, timeoutMs int64) bool {
	return now > max(t.ConfirmedAt(), t.waitingSince())+max(timeoutMs, LeaseMs)
}

// Overdue reports whether a write that was made at a time has waited too long for its commit.
func (t *Term) Overdue(now, madeAt, timeoutMs int64) bool {
	return now > max(madeAt, t.waitingSince())+timeoutMs
}
