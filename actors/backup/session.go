package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/backup/internal/schedule"
	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/archive"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	tempPrefix = schedule.TempPrefix
	lockName   = ".backup.lock"
)

// session is the hold on one directory. The archive writes the log; verifying and copying, which take
// long, have goroutines that report to the backup actor.
type session struct {
	system *tree.System
	id     uint64
	dir    directory
	source string
	lock   io.Closer

	log logWriter
	// begun describes the snapshot under way, as far as its instant tells.
	begun archive.Backup

	settings atomic.Pointer[pb.BackupSettings]
	// storedMs is the instant of the last backup that this session has stored.
	storedMs atomic.Int64
	copier   *copier
	closing  chan struct{}
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup
}

func newSession(system *tree.System, files disk.FS, request *pb.BackupOpen) *session {
	s := &session{
		system: system, id: request.Session, dir: directory{files, request.Settings.Dir}, source: request.Source,
		closing: make(chan struct{}),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.copier = newCopier(s)
	s.configure(request.Settings)
	return s
}

func (s *session) configure(settings *pb.BackupSettings) {
	s.settings.Store(settings)
	s.copier.configure(settings)
}

func retentionOf(settings *pb.BackupSettings) archive.Retention {
	return archive.Retention{Recent: settings.KeepRecent, Hourly: settings.KeepHourly, Daily: settings.KeepDaily}
}

func (s *session) open() (err error) {
	makeErr := s.dir.make()
	if makeErr != nil {
		return makeErr
	}
	// Any other failure is a file system without locks, or will show in writing.
	s.lock, err = s.dir.files.Lock(s.dir.file(lockName))
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("another server is using %s; give this one its own backup-dir", s.dir)
	}
	tidyErr := s.tidy()
	if tidyErr != nil {
		return tidyErr
	}
	catalog, err := readCatalog(s.ctx, s.dir, nil)
	if err != nil {
		return err
	}
	for _, problem := range catalog.Unreadable {
		s.system.Log().Warn(fmt.Sprintf("A backup in %s can't be used, and is left alone: %v", s.dir, problem))
	}
	s.system.SendTo(tree.Backup, &pb.BackupOpened{Session: s.id, Holdings: holdings(catalog)})
	s.copier.start()
	return nil
}

// tidy deals with what a crash or an error has left.
func (s *session) tidy() error {
	names, err := s.dir.list(s.ctx)
	if err != nil {
		return err
	}
	// These go first, to make room.
	temporary := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.HasPrefix(name, tempPrefix) })
	err = removeAll(s.ctx, s.dir, temporary)
	if err != nil {
		return err
	}
	for _, name := range names {
		segment, ok := archive.ParseSegment(name)
		if ok && !segment.Sealed {
			err := sealLeftover(s.dir, segment)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func holdings(c *archive.Catalog) *pb.BackupHoldings {
	held := &pb.BackupHoldings{Count: int64(len(c.Backups))}
	for _, b := range c.Backups {
		held.LastMs, held.LastSize = b.TimeMs, b.Size
	}
	return held
}

// close gives the workers some time to finish, then stops them.
func (s *session) close(grace time.Duration) {
	_ = s.log.close() // the next session seals what is left open
	if grace == 0 {
		s.cancel()
	}
	defer time.AfterFunc(grace, s.cancel).Stop()
	close(s.closing)
	s.workers.Wait()
	s.cancel()
	if s.lock != nil {
		_ = s.lock.Close() // nothing was written
	}
}

func (s *session) isClosing() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}

func (s *session) sealLog() error {
	if s.log.file != nil {
		defer s.copier.log.wakeUp()
	}
	return s.log.seal()
}

func (s *session) begin(mark *pb.BackupBegin) error {
	err := s.sealLog()
	if err != nil {
		return err
	}
	s.begun = archive.Backup{TimeMs: mark.TimeMs, Source: s.source, Requested: mark.Requested, Databases: mark.Databases}
	if mark.LogMs == 0 {
		return nil
	}
	name := archive.Name(mark.LogMs)
	if name != s.log.segment.Log {
		s.log = logWriter{dir: s.dir, segment: archive.Segment{Log: name, Number: 1}}
	}
	s.begun.Log, s.begun.FirstSegment = s.log.segment.Log, s.log.segment.Number
	return nil
}

func (s *session) endLog(discard bool) error {
	err := s.sealLog()
	if err != nil || !discard {
		return err
	}
	names, err := s.dir.list(s.ctx)
	if err != nil {
		return err
	}
	slices.Reverse(names)
	return removeAll(s.ctx, s.dir, slices.DeleteFunc(names, func(name string) bool {
		segment, ok := archive.ParseSegment(name)
		return !ok || segment.Log != s.log.segment.Log
	}))
}

// finish makes a backup of the snapshot that began last. No other is begun meanwhile.
func (s *session) finish(tempPath string) {
	b := s.begun
	s.workers.Go(func() {
		ended := &pb.BackupEnded{Session: s.id}
		ended.Error = errorText(s.contain(func() (err error) {
			b, err = s.store(b, tempPath)
			if err == nil {
				ended.Holdings = s.prune(b)
				s.storedMs.Store(b.TimeMs)
				s.system.Log().Info(fmt.Sprintf("Backup %s is verified: %d keys, %d bytes", b.Name(), b.Keys, b.Size))
			}
			return err
		}))
		s.system.SendTo(tree.Backup, ended)
		s.copier.snapshots.wakeUp()
	})
}

func (s *session) store(b archive.Backup, tempPath string) (archive.Backup, error) {
	files := s.dir.files
	found, err := inspect(s.ctx, s.dir, filepath.Base(tempPath), io.Discard)
	if err == nil {
		err = disk.Publish(files, tempPath, s.dir.file(b.SnapshotFile()))
	}
	b.Size, b.SHA256, b.Keys, b.Lineage = found.Size, found.SHA256, found.Keys, found.Lineage
	b.Shard, b.Slots = found.Shard, found.Slots
	b.Version = b.OldestVersion()
	if err == nil {
		err = disk.WriteAtomically(files, s.dir.file(b.DescriptionFile()), b.Bytes())
	}
	if err != nil {
		// Retention gets whatever this leaves.
		_ = removeAll(context.Background(), s.dir, []string{filepath.Base(tempPath), b.DescriptionFile(), b.SnapshotFile()})
	}
	return b, err
}

// prune runs only once a backup has been verified. A failure costs room, not that backup.
func (s *session) prune(newest archive.Backup) *pb.BackupHoldings {
	held, settings := &pb.BackupHoldings{Count: 1, LastMs: newest.TimeMs, LastSize: newest.Size}, s.settings.Load()
	catalog, err := readCatalog(s.ctx, s.dir, nil)
	if err == nil {
		held.Count = int64(len(catalog.Backups))
		// A clock that was once ahead must not make the real newest look old.
		catalog.Backups = slices.DeleteFunc(catalog.Backups, func(b archive.Backup) bool { return b.TimeMs > newest.TimeMs })
		expired := retentionOf(settings).Expired(catalog)
		err = removeAll(s.ctx, s.dir, expired)
		for _, b := range catalog.Backups {
			if err == nil && slices.Contains(expired, b.DescriptionFile()) {
				held.Count--
			}
		}
	}
	if err != nil && s.ctx.Err() == nil {
		s.system.Log().Warn(fmt.Sprintf("Can't remove old backups: %v", err))
	}
	return held
}

// contain makes a worker's panic an error.
func (s *session) contain(work func() error) (err error) {
	defer func() {
		reason := recover()
		if reason != nil {
			s.system.Log().Warn(fmt.Sprintf("A job of the backup actor failed: %v", reason), "stack", string(debug.Stack()))
			err = fmt.Errorf("%w: %v", errRestarted, reason)
		}
	}()
	return work()
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
