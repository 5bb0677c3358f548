// Package backup is the keyspace's side of backups. It decides when one is taken and passes the
// log's effects on; the backup actor stores both. Nothing here ever makes a writer wait.
package backup

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Each attempt is a whole snapshot, so failures in a row wait twice as long each, up to a limit.
	firstRetry   = time.Second
	longestRetry = 5 * time.Minute
	// Failures further apart than this are not in a row.
	calmAfter = 3 * longestRetry
)

type phase int

const (
	closed phase = iota
	opening
	open
)

type backups struct {
	e     *engine.Engine
	files *persistence.Persistence

	dir, wantedDir string
	session        uint64
	phase          phase
	holdings       *pb.BackupHoldings
	copied         *pb.BackupCopied

	running  *attempt
	begunMs  int64
	log      archivedLog
	requests []*request

	lastError         string
	failures          int
	failedAt, retryAt time.Duration
}

// attempt is one backup, from being queued to being verified.
type attempt struct {
	snapshot *persistence.Snapshot
	// timeMs is zero until its instant.
	timeMs int64
}

// Install adds the feature, which is idle without backup-dir.
func Install(e *engine.Engine, files *persistence.Persistence) {
	b := &backups{e: e, files: files}
	e.WatchSettings(func(settings *pb.Settings) {
		if b.wantedDir = settings.Backup.Dir; b.wantedDir != "" {
			b.wantedDir = conf.Resolve(settings, b.wantedDir)
		}
	})
	handle(b, func(opened *pb.BackupOpened) {
		b.phase, b.holdings = open, opened.Holdings
		b.advance()
	})
	handle(b, func(failed *pb.BackupFailed) {
		b.noteFailure(failed.Error)
		b.endSession()
		b.refuse(failed.Error, func(*request) bool { return true })
	})
	handle(b, func(ended *pb.BackupEnded) { b.end(ended.Holdings, ended.Error) })
	handle(b, func(copied *pb.BackupCopied) {
		if copied.CopiedMs == 0 && copied.Error != "" {
			copied.CopiedMs = b.copied.GetCopiedMs()
		}
		b.copied = copied
		b.answerCopied()
	})
	b.installLog()
	b.installCommand()
	e.AddInfo("backup", b.writeInfo)
	e.Hooks.Tick = append(e.Hooks.Tick, b.advance)
	if e.Settings.Backup.S3Bucket != "" && b.wantedDir == "" {
		e.Log.Warn("backup-s3-bucket has no effect without backup-dir: no backups are taken.")
	}
}

type sessionMessage interface {
	proto.Message
	GetSession() uint64
}

// handle drops the messages of earlier sessions.
func handle[M sessionMessage](b *backups, handler func(M)) {
	engine.Handle(b.e, func(message M) {
		if message.GetSession() == b.session && b.phase != closed {
			handler(message)
		}
	})
}

// advance takes whatever step is due.
func (b *backups) advance() {
	if b.dir != b.wantedDir {
		b.changeDir()
	}
	if b.dir == "" {
		return
	}
	b.flushLog()
	b.answerCopied()
	asked := b.asked()
	if b.running != nil || b.e.Mode.Loading || !asked && b.e.Elapsed() < b.retryAt {
		return
	}
	if b.phase == closed {
		b.openSession()
	} else if b.phase == open && (asked || b.due()) {
		b.begin()
	}
}

func (b *backups) changeDir() {
	if b.dir != "" {
		b.endLog(false)
		b.endSession()
		b.refuse("backup-dir has changed", func(r *request) bool { return r.timeMs != 0 || b.wantedDir == "" })
		b.e.Send(tree.Backup, &pb.BackupOpen{})
	}
	b.dir, b.holdings, b.copied, b.lastError, b.failures, b.retryAt = b.wantedDir, nil, nil, "", 0, 0
}

func (b *backups) openSession() {
	settings := proto.CloneOf(b.e.Settings.Backup)
	host, _ := os.Hostname() // the port alone will do
	b.session, b.phase, settings.Dir = b.session+1, opening, b.dir
	b.e.Send(tree.Backup, &pb.BackupOpen{
		Session: b.session, Settings: settings, Source: net.JoinHostPort(host, strconv.Itoa(int(b.e.Settings.Network.Port))),
	})
}

func (b *backups) endSession() {
	if b.running != nil {
		b.running.snapshot.Cancel()
	}
	b.phase, b.running, b.log = closed, nil, archivedLog{}
}

// due follows the clock, so that hourly backups fall on the hour however often the server restarts.
func (b *backups) due() bool {
	interval := b.e.Settings.Backup.Interval
	if interval == 0 {
		return false
	}
	needsBase := b.files.LogState().Enabled && b.log.beganMs == 0
	last := b.holdings.GetLastMs()
	return needsBase || b.lastError != "" || last == 0 || last/1000/interval != b.e.NowMs()/1000/interval
}

func (b *backups) begin() {
	a := &attempt{}
	path := filepath.Join(b.dir, fmt.Sprintf("temp-backup-%d-%d.rdb", b.session, b.begunMs))
	b.running, a.snapshot = a, b.files.Snapshot(persistence.SnapshotRequest{
		Path: path,
		Began: func() []*pb.AuxField {
			b.markInstant(a)
			return nil
		},
		Done: func(err error) {
			switch {
			case err == nil:
				b.e.Send(tree.Backup, &pb.BackupWritten{Session: b.session, TempPath: path})
			case persistence.Preempted(err):
				b.abandon()
				b.askAgain(a.timeMs)
			default:
				b.end(nil, err.Error())
			}
		},
	})
}

func (b *backups) markInstant(a *attempt) {
	b.files.CutLog()
	b.flushLog()
	a.timeMs = max(b.e.NowMs(), b.begunMs+1)
	if b.begunMs = a.timeMs; b.log.beganMs == 0 && b.files.LogState().Enabled {
		b.log.beganMs = a.timeMs
	}
	b.e.Send(tree.Backup, &pb.BackupBegin{
		Session: b.session, TimeMs: a.timeMs, LogMs: b.log.beganMs, Requested: b.assign(a.timeMs), Databases: int64(len(b.e.Databases())),
	})
}

// abandon drops the running attempt, and a log that has no other snapshot to start from.
func (b *backups) abandon() {
	if b.log.beganMs == b.running.timeMs {
		b.endLog(true)
	}
	b.running = nil
}

func (b *backups) end(holdings *pb.BackupHoldings, failure string) {
	timeMs := b.running.timeMs
	if failure != "" {
		b.abandon()
		b.noteFailure(failure)
		b.refuse(failure, func(r *request) bool { return r.timeMs == timeMs })
		return
	}
	if b.running, b.holdings = nil, holdings; b.log.beganMs != 0 || !b.files.LogState().Enabled {
		b.lastError = ""
	}
	b.answerStored(timeMs)
}

func (b *backups) noteFailure(reason string) {
	now := b.e.Elapsed()
	if now-b.failedAt > calmAfter {
		b.failures = 0
	}
	b.lastError, b.failedAt, b.retryAt = reason, now, now+min(firstRetry<<min(b.failures, 10), longestRetry)
	b.failures++
	b.e.Log.Warn("Backup failed: " + reason)
}

func (b *backups) copying() bool { return b.wantedDir != "" && conf.WantsBucket(b.e.Settings.Backup) }

func (b *backups) writeInfo(info *engine.Info) {
	write := func(prefix string, timeMs int64, failure string) {
		age, status := int64(-1), "ok"
		if timeMs != 0 {
			age = max(0, b.e.NowMs()-timeMs) / 1000
		}
		if failure != "" {
			status = "err"
		}
		info.Int(prefix+"last_time", timeMs/1000)
		info.Int(prefix+"age_seconds", age)
		info.Text(prefix+"last_status", status)
		info.Text(prefix+"last_error", failure)
	}
	info.Flag("backup_enabled", b.wantedDir != "")
	info.Flag("backup_in_progress", b.running != nil)
	write("backup_", b.holdings.GetLastMs(), b.lastError)
	info.Int("backup_last_size_bytes", b.holdings.GetLastSize())
	info.Int("backup_count", b.holdings.GetCount())
	info.Flag("backup_log_active", b.log.beganMs != 0 && b.log.beganMs != b.runningMs())
	copied := b.copied
	if info.Flag("backup_s3_enabled", b.copying()); !b.copying() {
		copied = nil
	}
	write("backup_s3_", copied.GetCopiedMs(), copied.GetError())
}

func (b *backups) runningMs() int64 {
	if b.running == nil {
		return 0
	}
	return b.running.timeMs
}
