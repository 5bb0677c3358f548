package archive

import (
	"cmp"
	"fmt"
	"slices"
)

// Catalog is what a directory or bucket holds. Files of other names are not its business.
type Catalog struct {
	// Backups and Segments are oldest first.
	Backups  []Backup
	Segments []Segment
	// Unreadable says why each description that could not be used was not.
	Unreadable []*Unreadable
	// Undescribed holds the instants of the snapshots that have no description.
	Undescribed []int64
}

// NewCatalog sorts out file names. describe reads and parses a description.
func NewCatalog(files []string, describe func(file string) (Backup, error)) *Catalog {
	c, described, snapshots := &Catalog{}, map[int64]bool{}, []int64{}
	for _, file := range files {
		segment, ok := ParseSegment(file)
		if ok {
			c.Segments = append(c.Segments, segment)
		}
		parts := backupFile.FindStringSubmatch(file)
		if parts == nil {
			continue
		}
		timeMs, ok := TimeOf(parts[1])
		switch {
		case !ok:
		case parts[2] == "rdb":
			snapshots = append(snapshots, timeMs)
		default:
			described[timeMs] = true
			backup, err := describe(file)
			if err != nil {
				c.Unreadable = append(c.Unreadable, &Unreadable{timeMs, err})
			} else {
				c.Backups = append(c.Backups, backup)
			}
		}
	}
	c.Undescribed = slices.DeleteFunc(snapshots, func(timeMs int64) bool { return described[timeMs] })
	c.sort()
	return c
}

// Unreadable is the error of a backup whose description is damaged, or too new.
type Unreadable struct {
	TimeMs int64
	Cause  error
}

func (u *Unreadable) Error() string { return u.Cause.Error() }

// Unwrap returns the cause.
func (u *Unreadable) Unwrap() error { return u.Cause }

// sort also drops repeats, and the open form of a segment that is there sealed.
func (c *Catalog) sort() {
	slices.SortFunc(c.Backups, func(a, b Backup) int { return cmp.Compare(a.TimeMs, b.TimeMs) })
	c.Backups = slices.CompactFunc(c.Backups, func(a, b Backup) bool { return a.TimeMs == b.TimeMs })
	slices.SortFunc(c.Segments, func(a, b Segment) int {
		return cmp.Or(cmp.Compare(a.Log, b.Log), cmp.Compare(a.Number, b.Number), cmp.Compare(b.LastSeconds, a.LastSeconds))
	})
	c.Segments = slices.CompactFunc(c.Segments, func(a, b Segment) bool { return a.Log == b.Log && a.Number == b.Number })
}

// With returns the catalog as it would be with another's backups and segments added.
func (c *Catalog) With(other *Catalog) *Catalog {
	both := &Catalog{Backups: slices.Concat(c.Backups, other.Backups), Segments: slices.Concat(c.Segments, other.Segments), Unreadable: c.Unreadable}
	both.Undescribed = slices.DeleteFunc(slices.Clone(c.Undescribed), func(timeMs int64) bool {
		return slices.ContainsFunc(other.Backups, func(b Backup) bool { return b.TimeMs == timeMs })
	})
	both.sort()
	return both
}

// LogAfter returns the segments that follow a backup without a break. It reports a break that
// retention cannot have made, beside the segments before it.
func (c *Catalog) LogAfter(b Backup) (segments []Segment, gap error) {
	next := b.FirstSegment
	for _, segment := range c.Segments {
		if segment.Log != b.Log || segment.Number < b.FirstSegment {
			continue
		}
		if segment.Number == next {
			segments, next = append(segments, segment), next+1
			continue
		}
		// Retention removes a backup's segments from the last one back.
		if !slices.ContainsFunc(c.Backups, func(later Backup) bool {
			return later.Log == b.Log && later.FirstSegment > next && later.FirstSegment <= segment.Number
		}) {
			gap = fmt.Errorf("segment %d of the log %s is missing", next, b.Log)
		}
		break
	}
	return segments, gap
}

// Leads reports whether the log goes unbroken from one backup to the instant of a later one.
func (c *Catalog) Leads(from, to Backup) bool {
	segments, _ := c.LogAfter(from)
	return from.Log != "" && from.Log == to.Log && from.FirstSegment+int64(len(segments)) >= to.FirstSegment
}
