package schedule

import (
	"cmp"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// publishInfo sends the lines of INFO backup, if they have changed.
func (s *Schedule) publishInfo() {
	firstOfLog := s.running != nil && s.running.timeMs == s.logMs
	snapshots, log := s.snapshotsCopied, s.logCopied
	if !s.copying() {
		snapshots, log = nil, nil
	}
	var lines infoLines
	lines.flag("backup_enabled", s.dir() != "")
	lines.flag("backup_in_progress", s.running != nil)
	lines.outcome("backup_", s.holdings.GetLastMs(), s.retry.reason)
	lines.number("backup_last_size_bytes", s.holdings.GetLastSize())
	lines.number("backup_count", s.holdings.GetCount())
	lines.flag("backup_log_active", s.logMs != 0 && !firstOfLog)
	lines.flag("backup_s3_enabled", s.copying())
	lines.outcome("backup_s3_", snapshots.GetCopiedMs(), cmp.Or(snapshots.GetError(), log.GetError()))

	info := &pb.InfoFields{Owner: tree.Backup, Section: "backup", Fields: lines}
	if !proto.Equal(info, s.lastInfo) {
		s.lastInfo = info
		s.send(tree.Keyspace, proto.CloneOf(info))
	}
}

type infoLines []*pb.InfoField

func (l *infoLines) text(name, value string) {
	*l = append(*l, &pb.InfoField{Name: name, Value: value})
}

func (l *infoLines) number(name string, value int64) { l.text(name, strconv.FormatInt(value, 10)) }

func (l *infoLines) flag(name string, set bool) {
	if set {
		l.text(name, "1")
	} else {
		l.text(name, "0")
	}
}

func (l *infoLines) outcome(prefix string, timeMs int64, failure string) {
	status := "ok"
	if failure != "" {
		status = "err"
	}
	l.number(prefix+"last_time", timeMs/1000)
	*l = append(*l, &pb.InfoField{Name: prefix + "age_seconds", Value: "-1", SinceMs: timeMs})
	l.text(prefix+"last_status", status)
	l.text(prefix+"last_error", oneLine(failure))
}
