package backup

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/archive"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A pass gives up on the bucket after this many failures. Fewer may be the fault of single files.
const maxFailuresPerPass = 3

// pass is one go of a lane at what the bucket lacks. It starts with the newest, which is worth most
// after an outage, and makes way for anything newer still.
type pass struct {
	*copier
	lane          *lane
	ctx           context.Context
	local, remote *archive.Catalog
	report        *pb.BackupCopied

	failures []error
	// unfinished says that there is nothing to report yet.
	unfinished bool
}

func (p *pass) expired(c *archive.Catalog) []string {
	retention := retentionOf(p.settings.Load())
	retention.Source = p.source
	return retention.Expired(c)
}

// went notes how an upload ended. A file that retention has removed meanwhile is no failure.
func (p *pass) went(err error) bool {
	if err != nil && !disk.Missing(err) {
		p.failures = append(p.failures, err)
	}
	return err == nil
}

func (p *pass) hopeless() bool { return len(p.failures) >= maxFailuresPerPass || p.ctx.Err() != nil }

// holds takes a description that is there but cannot be read for the right one.
func (p *pass) holds(b archive.Backup) bool {
	return slices.Contains(p.remote.Backups, b) ||
		slices.ContainsFunc(p.remote.Unreadable, func(problem *archive.Unreadable) bool { return problem.TimeMs == b.TimeMs })
}

// nameTaken reports whether another server began a backup or a log in the same millisecond.
func (p *pass) nameTaken(b archive.Backup) bool {
	return slices.ContainsFunc(p.remote.Backups, func(other archive.Backup) bool {
		return other.Source != b.Source && (other.TimeMs == b.TimeMs || b.Log != "" && other.Log == b.Log)
	})
}

func (p *pass) copySnapshots() error {
	expired, sent := p.expired(p.remote.With(p.local)), false
	for i, b := range slices.Backward(p.local.Backups) {
		outdated := sent && p.lane.hasNewerWork() && !b.Requested
		switch {
		case p.holds(b) || slices.Contains(expired, b.DescriptionFile()):
		case p.nameTaken(b) && i == len(p.local.Backups)-1:
			p.report.NameTaken = true
			p.went(fmt.Errorf("another server's backup in the bucket has the name of %s, so a new one is taken", b.Name()))
		case p.nameTaken(b) || outdated || p.hopeless():
		case p.went(p.sendBackup(b)):
			sent = true
			p.remote = p.remote.With(&archive.Catalog{Backups: []archive.Backup{b}})
			p.log.wakeUp()
		}
	}
	for _, b := range slices.Concat(p.remote.Backups, p.local.Backups) {
		if b.Source == p.source && p.holds(b) {
			p.report.CopiedMs = max(p.report.CopiedMs, b.TimeMs)
		}
	}
	// By what the bucket holds now, so that nothing goes before its successor has arrived.
	if !p.hopeless() {
		p.went(removeAll(p.ctx, p.lane.bucket, p.expired(p.remote)))
	}
	return cmp.Or(p.failures...)
}

// sendBackup writes the description last, from memory: retention may remove the files meanwhile.
func (p *pass) sendBackup(b archive.Backup) error {
	err := checkSnapshot(p.ctx, p.dir, b, io.Discard)
	if err != nil {
		return err
	}
	err = p.lane.bucket.upload(p.ctx, p.dir, b.SnapshotFile())
	if err != nil {
		return err
	}
	description := b.Bytes()
	return p.lane.bucket.put(p.ctx, b.DescriptionFile(), bytes.NewReader(description), int64(len(description)))
}

// copyLog extends the log of each backup that the bucket has, past any later ones that it lacks.
func (p *pass) copyLog() error {
	held := slices.DeleteFunc(slices.Clone(p.local.Backups), func(b archive.Backup) bool { return !p.holds(b) })
	whole := p.remote.With(&archive.Catalog{Backups: held, Segments: p.local.Segments})
	settled := map[string]bool{}
	for _, file := range p.expired(whole) {
		settled[file] = true
	}
	for _, segment := range p.remote.Segments {
		settled[segment.File()] = true
	}
	newest := true
	for _, b := range slices.Backward(whole.Backups) {
		ownLog := slices.ContainsFunc(p.local.Backups, func(own archive.Backup) bool { return own.Log == b.Log && own.Source == b.Source })
		if !ownLog {
			continue
		}
		err := p.sendLogAfter(whole, b, settled, newest)
		if errors.Is(err, errNewerWork) {
			p.unfinished = len(p.failures) == 0
			break
		}
		p.went(err)
		if p.hopeless() {
			break
		}
		newest = false
	}
	return cmp.Or(p.failures...)
}

var errNewerWork = errors.New("there is newer work")

// sendLogAfter goes in order and stops at a failure, so that it leaves no gap.
func (p *pass) sendLogAfter(whole *archive.Catalog, b archive.Backup, settled map[string]bool, newest bool) error {
	segments, _ := whole.LogAfter(b) // what lies behind a gap is of no use to this backup
	for _, segment := range segments {
		if settled[segment.File()] {
			continue
		}
		err := checkSegment(p.ctx, p.dir, segment, io.Discard)
		if err == nil {
			err = p.lane.bucket.upload(p.ctx, p.dir, segment.File())
		}
		if err != nil {
			return err
		}
		settled[segment.File()] = true
		if !newest && p.lane.hasNewerWork() && !p.isClosing() {
			return errNewerWork
		}
	}
	return nil
}
