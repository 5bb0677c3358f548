package backup

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/proto/archive"
)

// target is what a restore is to reach: the end of a second, or one backup's own instant.
type target struct {
	seconds  int64
	backupMs int64
}

const latest = math.MaxInt64

func parseTarget(text string) (target, error) {
	if text == "latest" {
		return target{seconds: latest}, nil
	}
	if timeMs, ok := archive.TimeOf(text); ok {
		return target{seconds: timeMs / 1000, backupMs: timeMs}, nil
	}
	at, err := time.Parse(time.RFC3339, text)
	for _, layout := range []string{time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04"} {
		if err != nil {
			at, err = time.ParseInLocation(layout, text, time.Local)
		}
	}
	if seconds, notNumber := strconv.ParseInt(text, 10, 40); notNumber == nil {
		at, err = time.Unix(seconds, 0), nil
	}
	switch {
	case err != nil:
		return target{}, fmt.Errorf("%q is not latest, a backup's name, a Unix time in seconds, or a time such as 2026-01-31T14:05:00Z or '2026-01-31 14:05:00'", text)
	// A mistaken zone or unit would otherwise restore the very writes that were to be left out.
	case time.Until(at) > time.Minute:
		return target{}, fmt.Errorf("%s is in the future; use --to latest for the newest data", moment(at.Unix()))
	}
	return target{seconds: at.Unix()}, nil
}

// choose returns the last backup from before the target.
func (to target) choose(c *archive.Catalog) (chosen archive.Backup, err error) {
	fits := func(timeMs int64) bool { return timeMs == to.backupMs || to.backupMs == 0 && timeMs/1000 <= to.seconds }
	for _, b := range c.Backups {
		if fits(b.TimeMs) {
			chosen = b
		}
	}
	for _, problem := range slices.Backward(c.Unreadable) {
		if fits(problem.TimeMs) && problem.TimeMs > chosen.TimeMs {
			return chosen, fmt.Errorf("the backup to start from can't be used: %w; choose an earlier time, or move that file away", problem)
		}
	}
	switch {
	case chosen.TimeMs != 0:
		return chosen, nil
	case to.backupMs != 0:
		return chosen, fmt.Errorf("there is no backup named %s", archive.Name(to.backupMs))
	case len(c.Backups) == 0:
		return chosen, c.Unreadable[0]
	}
	return chosen, fmt.Errorf("there is no backup from before %s: the oldest is from %s", moment(to.seconds), moment(c.Backups[0].TimeMs/1000))
}
