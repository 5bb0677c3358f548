// Package schedule decides when a backup is taken, when a failed one is tried again, and what
// BACKUP NOW is answered. It has no disk, socket or clock: a message or the passing of time goes
// in, and messages come out.
//
// A session is the archive's hold on one directory. Within it at most one attempt runs, which goes
// from a snapshot request through its instant to the archive's verdict. A log is the unbroken run of
// writes from the instant of some backup; it is named after that one, and later backups join it.
// The keyspace sends chunks of the log, breaks and instants in the order in which they happened,
// and they go on to the archive in that order.
package schedule

import (
	"hash/crc32"
	"net"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Archive is the path of the actor that has the directory and the bucket.
const Archive = tree.Backup + "/archive"

const (
	// Servers that share a bucket must not share a name, so each is late by a time of its own.
	maxStaggerMs = 500
	// The clock may be set, or the machine suspended, during a longer sleep.
	longestSleep = 10 * time.Second
)

// Send is a message and the path of the actor that it is for.
type Send struct {
	To      string
	Message proto.Message
}

// Output is what a step has led to. The messages must be sent in order.
type Output struct {
	Sends    []Send
	Warnings []string
	// Wake, unless zero, is the time after which Step is due even without a message.
	Wake time.Duration
}

type phase int

const (
	closed phase = iota
	opening
	open
)

// Schedule is the state of one server's backups.
type Schedule struct {
	host       string
	conditions *pb.BackupConditions

	session  uint64
	phase    phase
	holdings *pb.BackupHoldings
	// The last reports on the copies of snapshots and of the log to the bucket.
	snapshotsCopied, logCopied *pb.BackupCopied

	running       *attempt
	lastAttemptID uint64
	lastInstantMs int64
	// logMs is the instant at which the present log began, or zero without one.
	logMs int64
	// renew asks for a backup although none is due.
	renew    bool
	requests []*request
	retry    retry

	now      time.Time
	out      Output
	answers  []*pb.BackupAnswer
	lastInfo *pb.InfoFields
}

// New returns the schedule of a server on some host. It is idle until it hears of a backup-dir.
func New(host string) *Schedule {
	return &Schedule{host: host, conditions: &pb.BackupConditions{Settings: &pb.BackupSettings{}}}
}

// Step takes in a message, or with nil only the time.
func (s *Schedule) Step(now time.Time, message proto.Message) Output {
	s.now = now
	if !s.isStale(message) {
		s.receive(message)
	}
	s.answerCopied()
	s.advance()
	// INFO first, so that a client which has its answer finds the backup there.
	s.publishInfo()
	for _, answer := range s.answers {
		s.send(tree.Keyspace, answer)
	}
	out := s.out
	out.Wake = s.sleep()
	s.out, s.answers = Output{}, nil
	return out
}

// Restart is Step for an actor that has failed, and may have lost a message.
func (s *Schedule) Restart(now time.Time, reason string) Output {
	s.now, s.requests = now, nil
	s.answers = append(s.answers, &pb.BackupAnswer{Error: failedPrefix + reason})
	if s.dir() != "" {
		s.noteFailure(reason)
		s.endSession()
	}
	return s.Step(now, nil)
}

func (s *Schedule) isStale(message proto.Message) bool {
	addressed, ok := message.(interface{ GetSession() uint64 })
	return ok && (addressed.GetSession() != s.session || s.phase == closed)
}

func (s *Schedule) receive(message proto.Message) {
	switch message := message.(type) {
	case *pb.BackupConditions:
		s.adopt(message)
	case *pb.BackupRequest:
		s.noteRequest(message)
	case *pb.BackupOpened:
		s.phase, s.holdings = open, message.Holdings
		s.send(tree.Keyspace, &pb.LogCopyOrder{Session: s.session})
	case *pb.BackupFailed:
		s.noteFailure(message.Error)
		s.endSession()
		s.refuse(message.Error, func(*request) bool { return true })
	case *pb.BackupLog:
		s.routeChunk(message)
	case *pb.LogCopyBroken:
		s.logBroken(message.TooSlow)
	case *pb.SnapshotTaken:
		s.markInstant(message)
	case *pb.SnapshotFinished:
		s.snapshotFinished(message)
	case *pb.BackupEnded:
		s.end(message.Holdings, message.Error)
	case *pb.BackupCopied:
		s.noteCopy(message)
	}
}

func (s *Schedule) send(to string, message proto.Message) {
	s.out.Sends = append(s.out.Sends, Send{to, message})
}

func (s *Schedule) warn(text string) { s.out.Warnings = append(s.out.Warnings, text) }

func (s *Schedule) dir() string { return s.conditions.Settings.Dir }

func (s *Schedule) copying() bool { return s.dir() != "" && conf.WantsBucket(s.conditions.Settings) }

func (s *Schedule) source() string {
	return net.JoinHostPort(s.host, strconv.FormatInt(s.conditions.Port, 10))
}

func (s *Schedule) adopt(next *pb.BackupConditions) {
	previous := s.conditions.Settings
	s.conditions = next
	if proto.Equal(previous, next.Settings) {
		return
	}
	if next.Settings.S3Bucket != "" && s.dir() == "" {
		s.warn("backup-s3-bucket has no effect without backup-dir: no backups are taken.")
	}
	switch {
	case previous.Dir != s.dir():
		s.leaveDirectory()
	case s.phase != closed:
		s.send(Archive, &pb.Reconfigure{Settings: &pb.Settings{Backup: proto.CloneOf(next.Settings)}})
	}
}

func (s *Schedule) leaveDirectory() {
	if s.phase != closed {
		s.endLog(false)
		s.endSession()
		s.send(Archive, &pb.BackupOpen{})
	}
	s.refuse("backup-dir has changed", func(r *request) bool { return r.timeMs != 0 || s.dir() == "" })
	s.holdings, s.snapshotsCopied, s.logCopied, s.retry = nil, nil, nil, retry{}
}

func (s *Schedule) endSession() {
	if s.running != nil {
		s.send(tree.Snapshot, &pb.SnapshotWithdrawn{Requester: tree.Backup, Id: s.running.id})
	}
	s.send(tree.Keyspace, &pb.LogCopyOrder{})
	s.phase, s.running, s.logMs = closed, nil, 0
}

// advance takes whatever step is due.
func (s *Schedule) advance() {
	asked := s.asked()
	backingOff := !asked && s.now.Before(s.retry.at)
	if s.dir() == "" || s.running != nil || s.conditions.Loading || backingOff {
		return
	}
	switch {
	case s.phase == closed:
		s.session++
		s.phase = opening
		s.send(Archive, &pb.BackupOpen{Session: s.session, Settings: proto.CloneOf(s.conditions.Settings), Source: s.source()})
	case s.phase == open && (asked || s.due()):
		s.begin()
	}
}

// due follows the clock, so that hourly backups fall on the hour however often the server restarts.
func (s *Schedule) due() bool {
	intervalMs := s.conditions.Settings.Interval * 1000
	if intervalMs == 0 {
		return s.renew
	}
	lastMs := s.holdings.GetLastMs()
	logNeedsStart := s.conditions.LogEnabled && s.logMs == 0
	last, present := lastMs/intervalMs, s.now.UnixMilli()/intervalMs
	newInterval := last > present || last < (s.now.UnixMilli()-s.staggerMs())/intervalMs
	return s.renew || logNeedsStart || s.retry.reason != "" || lastMs == 0 || newInterval
}

func (s *Schedule) staggerMs() int64 {
	return int64(crc32.ChecksumIEEE([]byte(s.source())) % maxStaggerMs)
}

func (s *Schedule) sleep() time.Duration {
	intervalMs := s.conditions.Settings.Interval * 1000
	switch {
	case s.dir() == "":
		return 0
	case s.now.Before(s.retry.at):
		return min(s.retry.at.Sub(s.now), longestSleep)
	case intervalMs == 0:
		return 0
	}
	leftMs := intervalMs - (s.now.UnixMilli()-s.staggerMs())%intervalMs
	return time.Duration(min(leftMs, longestSleep.Milliseconds())) * time.Millisecond
}
