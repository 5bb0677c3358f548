package backup

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/backup/internal/when"
	"github.com/understudy-db/understudy/proto/archive"
)

const latest = math.MaxInt64

// target is what a restore is to reach: a time, one backup's own instant, or the eve of a write.
type target struct {
	// throughUs is the Unix time of the last write that may be restored.
	throughUs int64
	backupMs  int64
	before    *address
}

// address is where a write, or the transaction that it is part of, begins in the archive.
type address struct {
	log             string
	segment, offset int64
}

var addressText = regexp.MustCompile(`^before:([0-9T.]{19}Z)/(\d{1,18})/(\d{1,18})$`)

func (a address) String() string { return fmt.Sprintf("before:%s/%d/%d", a.log, a.segment, a.offset) }

func parseTarget(text string, now time.Time) (target, error) {
	text = strings.TrimSpace(text)
	name := strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(text, "backup-"), ".rdb"), ".json")
	timeMs, isName := archive.TimeOf(name)
	parts := addressText.FindStringSubmatch(text)
	switch {
	case strings.EqualFold(text, "latest"):
		return target{throughUs: latest}, nil
	case isName:
		return target{throughUs: latest, backupMs: timeMs}, nil
	case parts != nil:
		// The pattern has bounded the digits.
		segment, _ := strconv.ParseInt(parts[2], 10, 64)
		offset, _ := strconv.ParseInt(parts[3], 10, 64)
		return target{throughUs: latest, before: &address{parts[1], segment, offset}}, nil
	}
	span, err := when.Parse(text, now)
	switch {
	case errors.Is(err, when.ErrNotATime):
		return target{}, fmt.Errorf("%q is not latest, a backup's name, a place from 'backup search', or %s", text, timeForms)
	case err != nil:
		return target{}, fmt.Errorf("%q: %w", text, err)
	// A mistaken zone or unit would otherwise restore the very writes that were to be left out.
	case span.First.Sub(now) > time.Minute:
		return target{}, fmt.Errorf("%s is in the future; use --to latest for the newest data", moment(span.First.Unix()))
	}
	return target{throughUs: span.Last.UnixMicro()}, nil
}

const timeForms = "a time such as 2026-01-31T14:05:00.250Z, '2026-01-31 14:05:00' or -5m"

// admits reports whether a snapshot of some instant is sure to hold nothing later than the target.
func (to target) admits(timeMs int64) bool {
	if to.backupMs != 0 {
		return timeMs == to.backupMs
	}
	return timeMs*1000+999 <= to.throughUs
}

func (to target) startsFrom(b archive.Backup) bool {
	if to.before != nil {
		return b.Log == to.before.log && b.FirstSegment <= to.before.segment
	}
	return to.admits(b.TimeMs)
}

// excludes reports whether a write lies past the target.
func (to target) excludes(w *write) bool {
	if to.before == nil {
		return w.timeUs > to.throughUs
	}
	return w.at.segment > to.before.segment || w.at.segment == to.before.segment && w.at.offset >= to.before.offset
}

func moment(seconds int64) string { return time.Unix(seconds, 0).UTC().Format(time.RFC3339) }

// instant is moment to the millisecond.
func instant(timeUs int64) string {
	return time.UnixMicro(timeUs).UTC().Format("2006-01-02T15:04:05.000Z")
}
