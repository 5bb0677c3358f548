package schedule

import (
	"cmp"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/proto/archive"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const failedPrefix = "The backup failed: "

// request is a client that waits in BACKUP NOW. It gets a backup whose instant is after it came.
type request struct {
	id uint64
	// timeMs is the instant of its backup, or zero before that.
	timeMs int64
	// stored says that only the copy to the bucket is left.
	stored bool
}

func (s *Schedule) noteRequest(message *pb.BackupRequest) {
	if message.Withdrawn {
		s.requests = slices.DeleteFunc(s.requests, func(r *request) bool { return r.id == message.Id })
		return
	}
	s.requests = append(s.requests, &request{id: message.Id})
}

func (s *Schedule) asked() bool {
	return slices.ContainsFunc(s.requests, func(r *request) bool { return r.timeMs == 0 })
}

func (s *Schedule) reassign(fromMs, toMs int64) {
	for _, r := range s.requests {
		if r.timeMs == fromMs {
			r.timeMs, r.stored = toMs, false
		}
	}
}

// answer ends a request with its backup's name, or with a failure.
func (s *Schedule) answer(r *request, failure string) {
	s.requests = slices.DeleteFunc(s.requests, func(other *request) bool { return other == r })
	s.answers = append(s.answers, &pb.BackupAnswer{Id: r.id, Name: archive.Name(r.timeMs), Error: oneLine(failure)})
}

func oneLine(text string) string { return strings.NewReplacer("\n", "; ", "\r", " ").Replace(text) }

func (s *Schedule) refuse(reason string, chosen func(*request) bool) {
	for _, r := range slices.Clone(s.requests) {
		if chosen(r) {
			s.answer(r, failedPrefix+reason)
		}
	}
}

func (s *Schedule) noteCopy(report *pb.BackupCopied) {
	if report.Log {
		s.logCopied = report
		return
	}
	if report.CopiedMs == 0 && report.Error != "" {
		report.CopiedMs = s.snapshotsCopied.GetCopiedMs()
	}
	s.snapshotsCopied = report
	if report.NameTaken && report.TriedMs == s.lastInstantMs {
		s.endLog(false)
		s.reassign(report.TriedMs, 0)
		s.renew = true
	}
}

// answerCopied answers the requests whose backup has got as far as it will for now.
func (s *Schedule) answerCopied() {
	snapshots, log := s.snapshotsCopied, s.logCopied
	for _, r := range slices.Clone(s.requests) {
		switch {
		case !r.stored:
		case !s.copying():
			s.answer(r, "")
		case snapshots.GetTriedMs() < r.timeMs:
		case snapshots.CopiedMs < r.timeMs || snapshots.CopiedMs > r.timeMs && snapshots.Error != "":
			s.answer(r, copyFailure(r, cmp.Or(snapshots.Error, "it has not arrived")))
		case log.GetTriedMs() < r.timeMs:
		case log.Error != "":
			s.answer(r, copyFailure(r, log.Error))
		default:
			s.answer(r, "")
		}
	}
}

func copyFailure(r *request, reason string) string {
	return "The backup " + archive.Name(r.timeMs) + " is in backup-dir, but the copy to the bucket failed and will be retried: " + reason
}
