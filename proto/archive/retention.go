package archive

import (
	"math"
	"slices"
	"time"
)

var (
	hourMs   = time.Hour.Milliseconds()
	dayMs    = 24 * hourMs
	minuteMs = time.Minute.Milliseconds()
	recentMs = 2 * hourMs
)

// Retention says what is kept. It counts the hours and days (UTC) that have a backup, so a server
// that was down for a month loses nothing by starting.
type Retention struct {
	Hourly, Daily int64
	// Recent keeps, within two hours of the newest backup, that many of the last backups and the
	// first of as many of the last minutes. With no hourly backups there are no recent ones.
	Recent int64
	// Source, if set, leaves the backups of other servers alone until they are older than all that
	// is kept of its own, and their newest for good.
	Source string
}

// keeping says what is spared of a backup.
type keeping int

const (
	keepNothing keeping = iota
	keepSnapshot
	keepLogToo
)

// Expired returns the files to remove, in an order that leaves a sound archive at every step.
func (r Retention) Expired(c *Catalog) (files []string) {
	kept, newestMs := r.choose(c.Backups)
	if newestMs == 0 {
		return nil
	}
	// What belongs to no backup may be on its way in, or wait for a description to be mended.
	abandoned := func(timeMs int64) bool { return timeMs < newestMs-dayMs && len(c.Unreadable) == 0 }
	needed, known := map[string]int64{}, map[string]bool{}
	for _, b := range slices.Backward(c.Backups) {
		known[b.Log] = true
		if kept[b.TimeMs] == keepLogToo {
			needed[b.Log] = b.FirstSegment
		}
	}
	doubted := r.doubtedFrom(c, newestMs)
	for _, s := range slices.Backward(c.Segments) {
		beganMs, _ := TimeOf(s.Log)
		first, inUse := needed[s.Log]
		passed := inUse && s.Number < first
		unowned := !inUse && (known[s.Log] || abandoned(beganMs))
		if (passed || unowned) && s.LastSeconds < doubted {
			files = append(files, s.File())
		}
	}
	for _, b := range c.Backups {
		if kept[b.TimeMs] == keepNothing {
			files = append(files, b.DescriptionFile(), b.SnapshotFile())
		}
	}
	for _, timeMs := range c.Undescribed {
		if abandoned(timeMs) {
			files = append(files, Backup{TimeMs: timeMs}.SnapshotFile())
		}
	}
	return files
}

func (r Retention) choose(all []Backup) (kept map[int64]keeping, newestMs int64) {
	own := slices.DeleteFunc(slices.Clone(all), func(b Backup) bool { return r.Source != "" && b.Source != r.Source })
	if len(own) == 0 {
		return nil, 0
	}
	kept, newestMs = map[int64]keeping{}, own[len(own)-1].TimeMs
	for _, b := range firstOfEach(own, dayMs, r.Daily) {
		kept[b.TimeMs] = keepSnapshot
	}
	// An emptied server must not age out the last backup that holds anything.
	for _, b := range slices.Backward(own) {
		if b.Keys > 0 {
			kept[b.TimeMs] = keepSnapshot
			break
		}
	}
	kept[newestMs] = keepLogToo
	hourly := firstOfEach(own, hourMs, r.Hourly)
	for _, b := range hourly {
		kept[b.TimeMs] = keepLogToo
	}
	// Within those hours, also what was asked for and what a log starts from: as many again at most.
	for i, extra := len(own)-1, int64(0); i >= 0 && extra < r.Hourly && own[i].TimeMs > hourly[0].TimeMs; i-- {
		b := own[i]
		if kept[b.TimeMs] != keepLogToo && (b.Requested || b.Log != "" && b.Log != own[i-1].Log) {
			kept[b.TimeMs], extra = keepLogToo, extra+1
		}
	}
	for _, b := range r.recent(own) {
		kept[b.TimeMs] = keepLogToo
	}
	spanMs, seen := max(r.Hourly*hourMs, r.Daily*dayMs, dayMs), map[string]bool{}
	for _, b := range slices.Backward(all) {
		if r.Source != "" && b.Source != r.Source && (!seen[b.Source] || b.TimeMs > newestMs-spanMs) {
			kept[b.TimeMs], seen[b.Source] = keepLogToo, true
		}
	}
	return kept, newestMs
}

func (r Retention) recent(own []Backup) []Backup {
	if r.Hourly == 0 {
		return nil
	}
	fromMs := own[len(own)-1].TimeMs - recentMs
	young := slices.DeleteFunc(slices.Clone(own), func(b Backup) bool { return b.TimeMs <= fromMs })
	return slices.Concat(firstOfEach(young, 1, r.Recent), firstOfEach(young, minuteMs, r.Recent))
}

// doubtedFrom returns the second from which the log may be needed by a backup whose description
// cannot be read just now, but is young enough to be kept with its log.
func (r Retention) doubtedFrom(c *Catalog, newestMs int64) int64 {
	seconds := int64(math.MaxInt64)
	for _, problem := range c.Unreadable {
		if problem.TimeMs > newestMs-(r.Hourly+1)*hourMs {
			seconds = min(seconds, problem.TimeMs/1000)
		}
	}
	return seconds
}

// firstOfEach returns the first backup of each of the last periods that have one.
func firstOfEach(backups []Backup, periodMs, count int64) []Backup {
	firsts := slices.CompactFunc(slices.Clone(backups), func(a, b Backup) bool { return a.TimeMs/periodMs == b.TimeMs/periodMs })
	return firsts[max(0, int64(len(firsts))-count):]
}
