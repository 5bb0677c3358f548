package schedule

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// story drives a schedule that has opened its directory and asked for its first snapshot.
type story struct {
	*Schedule
	t    *testing.T
	now  time.Time
	last Output
}

func newStory(t *testing.T, settings *pb.BackupSettings) *story {
	s := &story{Schedule: New("host"), t: t, now: time.Date(2026, 1, 31, 14, 30, 0, 0, time.UTC)}
	settings.Dir, settings.Interval = "/backups", 3600
	s.on(&pb.BackupConditions{Settings: settings, Loading: true}, "")
	s.on(&pb.BackupConditions{Settings: settings, LogEnabled: true}, "BackupOpen")
	s.on(&pb.BackupOpened{Session: 1}, "LogCopyOrder SnapshotRequest")
	return s
}

// on checks which messages, other than lines of INFO, follow from one.
func (s *story) on(message proto.Message, want string) {
	s.t.Helper()
	s.last = s.Step(s.now, message)
	var names []string
	for _, send := range s.last.Sends {
		name := string(proto.MessageName(send.Message).Name())
		if name != "InfoFields" {
			names = append(names, name)
		}
	}
	got := strings.Join(names, " ")
	if got != want {
		s.t.Fatalf("after %T came %q, not %q", message, got, want)
	}
}

func (s *story) after(wait time.Duration, want string) {
	s.t.Helper()
	s.now = s.now.Add(wait)
	s.on(nil, want)
}

func (s *story) completeBackup(want string) (timeMs int64) {
	s.t.Helper()
	s.on(&pb.SnapshotTaken{Id: s.running.id, TimeMs: s.now.UnixMilli()}, "BackupBegin")
	timeMs = s.running.timeMs
	s.on(&pb.SnapshotFinished{Id: s.running.id}, "BackupWritten")
	s.on(&pb.BackupEnded{Session: 1, Holdings: &pb.BackupHoldings{LastMs: timeMs}}, want)
	return timeMs
}

func TestBackupsFallOnTheHour(t *testing.T) {
	s := newStory(t, &pb.BackupSettings{})
	s.completeBackup("")
	s.after(30*time.Minute-time.Second, "")
	if s.last.Wake < time.Second || s.last.Wake > 2*time.Second {
		t.Fatalf("it sleeps for %v", s.last.Wake)
	}
	s.after(s.last.Wake, "SnapshotRequest")
	s.completeBackup("")
	s.after(59*time.Minute, "")
}

func TestFailuresWaitLongerEachTimeButARequestDoesNot(t *testing.T) {
	s := newStory(t, &pb.BackupSettings{})
	for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
		s.on(&pb.SnapshotFinished{Id: s.running.id, Error: "no space"}, "")
		s.after(seconds*time.Second-time.Millisecond, "")
		s.after(time.Millisecond, "SnapshotRequest")
	}
	s.on(&pb.SnapshotFinished{Id: s.running.id, Error: "no space"}, "")
	s.on(&pb.BackupRequest{Id: 1}, "SnapshotRequest")
	s.completeBackup("BackupAnswer")
}

func TestARequestGetsABackupFromAfterItCameAndOutlastsPreemption(t *testing.T) {
	s := newStory(t, &pb.BackupSettings{})
	s.on(&pb.SnapshotTaken{Id: 1, TimeMs: 1}, "BackupBegin")
	s.on(&pb.BackupRequest{Id: 1}, "")
	s.on(&pb.SnapshotFinished{Id: 1}, "BackupWritten")
	s.on(&pb.BackupEnded{Session: 1}, "SnapshotRequest")
	s.on(&pb.SnapshotTaken{Id: 2, TimeMs: 2}, "BackupBegin")
	s.on(&pb.SnapshotFinished{Id: 2, Preempted: true}, "SnapshotRequest")
	s.completeBackup("BackupAnswer")
}

func TestARequestWaitsForTheBucketAndGetsANameOfItsOwn(t *testing.T) {
	s := newStory(t, &pb.BackupSettings{S3Bucket: "vault"})
	s.on(&pb.BackupRequest{Id: 1}, "")
	taken := s.completeBackup("")
	s.on(&pb.BackupCopied{Session: 1, TriedMs: taken, NameTaken: true, Error: "taken"}, "BackupLogEnd SnapshotRequest")
	own := s.completeBackup("")
	s.on(&pb.BackupCopied{Session: 1, TriedMs: own, CopiedMs: own}, "")
	s.on(&pb.BackupCopied{Session: 1, TriedMs: own, Log: true}, "BackupAnswer")
}

func TestABrokenLogStartsAgainFromANewBackup(t *testing.T) {
	s := newStory(t, &pb.BackupSettings{})
	s.completeBackup("")
	s.on(&pb.LogCopyBroken{Session: 7}, "")
	s.on(&pb.LogCopyBroken{Session: 1}, "BackupLogEnd SnapshotRequest")
	s.on(&pb.BackupLog{Session: 1}, "BackupLog")
	if s.last.Sends[0].To == Archive {
		t.Error("writes from before the new instant are archived")
	}
}
