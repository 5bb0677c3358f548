package backup

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	firstCopyRetry   = time.Second
	longestCopyRetry = time.Minute
)

// copier keeps the bucket up with the directory, on a goroutine of its own. It is no mirror: the
// bucket has its own retention, so a server that comes back with an empty directory removes nothing.
type copier struct {
	*session
	// The descriptions read from the bucket that the settings in knownUnder name.
	known      map[string]archive.Backup
	knownUnder *pb.BackupSettings
	lastError  string
}

// run copies whenever there is news, and once more when the session is closing.
func (c *copier) run(ctx context.Context) {
	var retry <-chan time.Time
	for wait := firstCopyRetry; ; {
		last := false
		select {
		case <-c.news:
		case <-retry:
		case <-c.closing:
			last = true
		}
		if retry = nil; c.attempt(ctx) {
			wait = firstCopyRetry
		} else {
			retry, wait = time.After(wait), min(2*wait, longestCopyRetry)
		}
		if last {
			return
		}
	}
}

func (c *copier) attempt(ctx context.Context) bool {
	settings := c.settings.Load()
	if !conf.WantsBucket(settings) || ctx.Err() != nil {
		return true
	}
	if settings != c.knownUnder {
		c.known, c.knownUnder = map[string]archive.Backup{}, settings
	}
	report := &pb.BackupCopied{Session: c.id, TriedMs: c.storedMs.Load()}
	report.Error = errorText(c.contain(func() error { return c.copy(ctx, settings, report) }))
	if report.Error != "" && report.Error != c.lastError {
		c.system.Log().Warn("Can't copy backups to the bucket: " + report.Error)
	} else if report.Error == "" && c.lastError != "" {
		c.system.Log().Info("Backups are copied to the bucket again.")
	}
	c.lastError = report.Error
	c.system.SendTo(tree.Backup, &pb.BackupCopied{Session: c.id, TriedMs: report.TriedMs, Log: true})
	c.system.SendTo(tree.Backup, report)
	return c.lastError == ""
}

func (c *copier) copy(ctx context.Context, settings *pb.BackupSettings, report *pb.BackupCopied) error {
	to, err := newBucket(settings)
	if err != nil {
		return err
	}
	defer to.close()
	remote, err := readCatalog(ctx, to, c.known)
	if err != nil {
		return err
	}
	local, err := readCatalog(ctx, c.dir, nil)
	if err != nil {
		return err
	}
	local.Segments = slices.DeleteFunc(local.Segments, func(s archive.Segment) bool { return !s.Sealed })
	retention := archive.Retention{Hourly: settings.KeepHourly, Daily: settings.KeepDaily, Source: c.source}
	u := &upload{from: c.dir, to: to, held: remote, skipped: map[string]bool{}}
	for _, file := range retention.Expired(remote.With(local)) {
		u.skipped[file] = true
	}
	err = u.all(ctx, local)
	for _, b := range u.held.Backups {
		if b.Source == c.source {
			report.CopiedMs = b.TimeMs
		}
	}
	if err != nil {
		return err
	}
	// By what the bucket holds now, so that nothing goes before its successor has arrived.
	return errors.Join(u.damaged, removeAll(ctx, to, retention.Expired(u.held)))
}

// upload is one pass over what the bucket lacks.
type upload struct {
	from    directory
	to      *bucket
	held    *archive.Catalog
	skipped map[string]bool
	// damaged is about the first local file that was left out for that reason.
	damaged error
}

// all starts with the newest backup and its log, which are worth most after an outage.
func (u *upload) all(ctx context.Context, local *archive.Catalog) error {
	for _, segment := range u.held.Segments {
		u.skipped[segment.File()] = true
	}
	for _, b := range slices.Backward(local.Backups) {
		if u.skipped[b.DescriptionFile()] {
			continue
		}
		if !slices.Contains(u.held.Backups, b) {
			sent, err := u.send(ctx, checkSnapshot(ctx, u.from, b, io.Discard), b.SnapshotFile(), b.DescriptionFile())
			if err != nil {
				return err
			}
			if !sent {
				continue
			}
			u.held = u.held.With(&archive.Catalog{Backups: []archive.Backup{b}})
		}
		if err := u.logAfter(ctx, local, b); err != nil {
			return err
		}
	}
	return nil
}

func (u *upload) logAfter(ctx context.Context, local *archive.Catalog, b archive.Backup) error {
	segments, _ := local.LogAfter(b) // what lies behind a gap is of no use to this backup
	for _, segment := range segments {
		if u.skipped[segment.File()] {
			continue
		}
		if sent, err := u.send(ctx, checkSegment(ctx, u.from, segment, io.Discard), segment.File()); !sent {
			return err
		}
		u.skipped[segment.File()] = true
	}
	return nil
}

// send uploads files that have passed a check. It passes over those that are damaged, or that
// retention has removed meanwhile.
func (u *upload) send(ctx context.Context, check error, files ...string) (sent bool, err error) {
	if _, bad := errors.AsType[*damage](check); bad {
		if u.damaged == nil {
			u.damaged = check
		}
		return false, nil
	}
	for err = check; err == nil && len(files) > 0; files = files[1:] {
		err = u.to.upload(ctx, u.from, files[0])
	}
	if disk.Missing(err) {
		return false, nil
	}
	return err == nil, err
}
