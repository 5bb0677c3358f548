package schedule

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// TempPrefix begins the name of every unfinished file in the directory.
const TempPrefix = "temp-backup-"

// Failures in a row wait twice as long each, up to a limit. That is higher where the attempts
// themselves take long, since each is a whole snapshot.
const (
	firstRetry      = time.Second
	cheapRetryLimit = 30 * time.Second
	longestRetry    = 5 * time.Minute
	restPerWork     = 10
	// Failures further apart than this are not in a row.
	calmAfter = 3 * longestRetry
)

// attempt is one backup, from being asked for to being verified.
type attempt struct {
	id    uint64
	path  string
	began time.Time
	// timeMs is zero until its instant.
	timeMs int64
}

type retry struct {
	// reason is that of the last failure, until a backup succeeds.
	reason       string
	failures     int
	failedAt, at time.Time
}

func (s *Schedule) begin() {
	s.lastAttemptID++
	id := s.lastAttemptID
	path := filepath.Join(s.dir(), fmt.Sprintf("%s%d.rdb", TempPrefix, id))
	s.running, s.renew = &attempt{id: id, path: path, began: s.now}, false
	s.send(tree.Snapshot, &pb.SnapshotRequest{Requester: tree.Backup, Id: id, Path: path, CutsLog: true})
}

func (s *Schedule) isRunning(id uint64) bool { return s.running != nil && s.running.id == id }

func (s *Schedule) markInstant(taken *pb.SnapshotTaken) {
	if !s.isRunning(taken.Id) {
		return
	}
	// The instant is the backup's name, so no two are the same.
	timeMs := max(taken.TimeMs, s.lastInstantMs+1)
	s.running.timeMs, s.lastInstantMs = timeMs, timeMs
	if s.logMs == 0 && s.conditions.LogEnabled {
		s.logMs = timeMs
	}
	requested := s.asked()
	s.reassign(0, timeMs)
	s.send(Archive, &pb.BackupBegin{
		Session: s.session, TimeMs: timeMs, LogMs: s.logMs, Requested: requested, Databases: s.conditions.Databases,
	})
}

func (s *Schedule) snapshotFinished(finished *pb.SnapshotFinished) {
	switch {
	case !s.isRunning(finished.Id):
	case finished.Preempted:
		s.reassign(s.running.timeMs, 0)
		s.abandon()
	case finished.Error != "":
		s.end(nil, finished.Error)
	default:
		s.send(Archive, &pb.BackupWritten{Session: s.session, TempPath: s.running.path})
	}
}

// abandon drops the running attempt, and a log that has no other snapshot to start from.
func (s *Schedule) abandon() {
	if s.logMs == s.running.timeMs {
		s.endLog(true)
	}
	s.running = nil
}

func (s *Schedule) end(holdings *pb.BackupHoldings, failure string) {
	timeMs := s.running.timeMs
	if failure != "" {
		s.noteFailure(failure)
		s.abandon()
		s.refuse(failure, func(r *request) bool { return r.timeMs == timeMs })
		return
	}
	s.running, s.holdings = nil, holdings
	logIsWhole := s.logMs != 0 || !s.conditions.LogEnabled
	if logIsWhole {
		s.retry.reason, s.retry.at = "", time.Time{}
	}
	for _, r := range s.requests {
		r.stored = r.stored || r.timeMs == timeMs
	}
}

func (s *Schedule) noteFailure(reason string) {
	r := &s.retry
	if s.now.Sub(r.failedAt) > calmAfter {
		r.failures = 0
	}
	limit := cheapRetryLimit
	if s.running != nil {
		limit = min(max(limit, restPerWork*s.now.Sub(s.running.began)), longestRetry)
	}
	wait := min(firstRetry<<min(r.failures, 10), limit)
	*r = retry{reason: reason, failures: r.failures + 1, failedAt: s.now, at: s.now.Add(wait)}
	s.warn("Backup failed: " + reason)
}

// routeChunk hands back at once a chunk that belongs to no log.
func (s *Schedule) routeChunk(chunk *pb.BackupLog) {
	if s.logMs == 0 {
		s.send(tree.Keyspace, chunk)
		return
	}
	s.send(Archive, chunk)
}

func (s *Schedule) logBroken(tooSlow bool) {
	if tooSlow && s.logMs != 0 {
		s.noteFailure("backup-dir is too slow for the writes, so the archived log has a gap until the next backup")
	}
	s.endLog(false)
}

func (s *Schedule) endLog(discard bool) {
	if s.logMs != 0 {
		s.logMs = 0
		s.send(Archive, &pb.BackupLogEnd{Session: s.session, Discard: discard})
	}
}
