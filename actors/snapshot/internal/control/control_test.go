package control

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// scene plays the core's surroundings, and keeps what the core has said as lines of a transcript.
type scene struct {
	t       *testing.T
	core    *Core
	now     time.Time
	report  *pb.KeyspaceReport
	stalled bool
	said    []string
	sent    []proto.Message
}

func (s *scene) Has(string) bool          { return true }
func (s *scene) SaveStalled() bool        { return s.stalled }
func (s *scene) Do(message proto.Message) { s.Send("disk", message) }

func (s *scene) Send(path string, message proto.Message) {
	s.sent = append(s.sent, message)
	line := fmt.Sprint(path, ":", message.ProtoReflect().Descriptor().Name())
	switch m := message.(type) {
	case *pb.PersistenceStatus:
		return
	case *pb.LogOrder:
		line = path + ":" + m.Action.String()
	case *pb.CursorOpen:
		line += strings.TrimPrefix(m.Purpose.String(), "SNAPSHOT_PURPOSE")
	}
	s.said = append(s.said, line)
}

func last[M proto.Message](s *scene) (found M) {
	for _, message := range s.sent {
		if m, ok := message.(M); ok {
			found = m
		}
	}
	return found
}

// on delivers a message and checks all that the core says to it.
func (s *scene) on(message proto.Message, want ...string) {
	s.t.Helper()
	s.deliver(message)
	if !slices.Equal(s.said, want) {
		s.t.Fatalf("after %T %v\n got: %v\nwant: %v", message, message, s.said, want)
	}
}

func (s *scene) deliver(message proto.Message) {
	s.said = nil
	s.core.Handle(message, s.now)
}

func (s *scene) after(passed time.Duration, want ...string) {
	s.t.Helper()
	s.now = s.now.Add(passed)
	tick := proto.CloneOf(s.report)
	tick.Tick = true
	s.on(tick, want...)
}

func (s *scene) takeInstant() {
	s.t.Helper()
	s.on(&pb.CursorOpened{Id: last[*pb.CursorOpen](s).Id, Changes: s.report.Changes, Position: &pb.DataPosition{}}, "disk:SnapshotBegin")
}

func (s *scene) written(problem string) *pb.SnapshotEnded {
	return &pb.SnapshotEnded{Id: last[*pb.CursorOpen](s).Id, Error: problem}
}

func (s *scene) paused() *pb.KeyspaceReport {
	report := proto.CloneOf(s.report)
	report.PausedFor = last[*pb.ShutdownPause](s).Id
	return report
}

// serving returns a server that has started, with one save rule.
func serving(t *testing.T, appendonly bool) *scene {
	s := &scene{t: t, now: time.Unix(1_800_000_000, 0), report: &pb.KeyspaceReport{Serving: true}}
	s.core = New(s, slog.New(slog.DiscardHandler))
	settings := conf.Default()
	settings.Process.Dir = "/data"
	files := settings.Persistence
	files.Appendonly, files.Save = appendonly, []*pb.SaveRule{{Seconds: 60, Changes: 2}}
	done := func(path string) *pb.FileWorkDone {
		return &pb.FileWorkDone{Id: last[*pb.FileWork](s).Id, Path: "/data/" + path}
	}
	s.on(&pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_START, Settings: settings}, "disk:FileWork")
	s.on(done(logdir.RDBLockName(files)), "disk:FileWork")
	found := &pb.FileWorkDone{}
	if appendonly {
		s.on(done(logdir.LockName(files)), "disk:FileWork")
		found.Log = &pb.FileSummary{HasData: true}
	}
	found.Id = last[*pb.FileWork](s).Id
	s.on(found, "replication:DataFound", "keyspace:LoadPrepare", "disk:LoadBegin")
	var loaded proto.Message = s.applied("")
	if appendonly {
		s.on(loaded, "keyspace:LOG_ACTION_RESUME")
		loaded = &pb.LogOpened{Resumed: true}
	}
	s.on(loaded, "quorum:DataLoaded", "replication:DataLoaded")
	s.on(s.report, "node:Ready")
	return s
}

func (s *scene) applied(tempPath string) *pb.LoadApplied {
	return &pb.LoadApplied{Ended: &pb.LoadEnded{Id: last[*pb.LoadBegin](s).Id, Position: &pb.DataPosition{}, TempPath: tempPath}}
}

func command(name string) *pb.Referral { return &pb.Referral{Id: 1, Args: [][]byte{[]byte(name)}} }

func shutdownWith(options ...string) *pb.PersistenceRequest {
	return &pb.PersistenceRequest{Id: 1, Occasion: pb.Occasion_OCCASION_SHUTDOWN, Options: options}
}

const (
	beginsSave    = "keyspace:CursorOpen_RDB_FILE"
	beginsRewrite = "keyspace:CursorOpen_REWRITE"
	closesCursor  = "keyspace:SnapshotCancel"
	cancelsJob    = "disk:SnapshotCancel"
)

func TestSaveRuleNeedsBothTimeAndChangesAndAFailureIsRetried(t *testing.T) {
	s := serving(t, false)
	s.report.Changes = 2
	s.after(59 * time.Second)
	s.after(time.Second, beginsSave)
	s.takeInstant()
	s.on(s.written("no space"), closesCursor, "replication:DiskState", "quorum:DiskState")
	s.after(4 * time.Second)
	s.after(time.Second, beginsSave)
	s.takeInstant()
	s.on(s.written(""), closesCursor, "replication:DiskState", "quorum:DiskState")
	s.report.Changes = 3
	s.after(time.Hour)
}

func TestSaveGoesAheadOfARewriteWhichThenStartsAgain(t *testing.T) {
	s := serving(t, true)
	s.on(command("bgrewriteaof"), beginsRewrite, "keyspace:ReferralAnswer")
	s.takeInstant()
	s.on(command("save"), cancelsJob, closesCursor, "keyspace:LOG_ACTION_ABANDON", beginsSave)
	s.takeInstant()
	s.on(s.written(""), closesCursor, beginsRewrite, "keyspace:ReferralAnswer")
}

func TestRewritesThatKeepFailingBackOff(t *testing.T) {
	s := serving(t, true)
	s.report.LogSize, s.report.LogBaseSize = 1<<30, 1<<20
	for range rewriteFailuresBeforeLimit {
		s.after(time.Second, beginsRewrite)
		s.takeInstant()
		s.on(s.written("no space"), closesCursor, "keyspace:LOG_ACTION_ABANDON")
		s.after(0)
	}
	s.after(59 * time.Second)
	s.after(time.Second, beginsRewrite)
}

func TestNewDataCancelsTheRewriteOfTheOld(t *testing.T) {
	s := serving(t, true)
	s.on(&pb.LoadRequest{Requester: "link", Mode: pb.LoadMode_LOAD_MODE_VIA_DISK}, "keyspace:LoadPrepare", "disk:LoadBegin", "link:LoadOpened")
	s.on(s.applied("/data/received"), "link:LoadStaged")
	s.on(command("bgrewriteaof"), beginsRewrite, "keyspace:ReferralAnswer")
	s.takeInstant()
	old := last[*pb.CursorOpen](s).Id
	s.on(s.written(""), closesCursor, "keyspace:LOG_ACTION_INSTALL")
	s.on(&pb.DataReplaced{LoadId: last[*pb.LoadBegin](s).Id}, "keyspace:LOG_ACTION_SEED", "disk:FileKeep", beginsRewrite)
	s.on(&pb.LogInstalled{Id: old})
	if s.core.aof.phase != logSeeding || last[*pb.FileKeep](s).Path != "/data/dump.rdb" {
		t.Errorf("the log is in phase %d, and the file goes to %v", s.core.aof.phase, last[*pb.FileKeep](s))
	}
}

func TestShutdownWaitsForReplicasThenSyncsThenSaves(t *testing.T) {
	s := serving(t, true)
	s.on(shutdownWith(), "replication:ShutdownNotice")
	id := last[*pb.ShutdownNotice](s).Id
	s.on(&pb.ShutdownRequest{}, "replication:ShutdownNotice")
	if notice := last[*pb.ShutdownNotice](s); notice.Id != id || !notice.Signalled || !notice.KeepsData {
		t.Fatalf("after a signal the notice is %v", notice)
	}
	s.on(&pb.ShutdownCleared{Id: id}, "keyspace:ShutdownPause")
	s.on(s.paused(), "keyspace:LOG_ACTION_SYNC")
	s.on(&pb.LogClosed{Id: last[*pb.LogOrder](s).Id}, beginsSave)
	s.takeInstant()
	s.on(s.written(""), closesCursor, "node:Exit")
}

func TestAbortedShutdownIgnoresALateClearance(t *testing.T) {
	s := serving(t, false)
	s.on(shutdownWith(), "replication:ShutdownNotice")
	s.on(shutdownWith("abort"), "replication:ShutdownWithdrawn", "keyspace:ShutdownPause", "node:ShutdownRefused",
		"keyspace:PersistenceAnswer", "keyspace:PersistenceAnswer")
	s.on(&pb.ShutdownCleared{Id: last[*pb.ShutdownNotice](s).Id})
}

func TestDataAcceptedDuringTheFinalSaveIsSavedInstead(t *testing.T) {
	s := serving(t, false)
	s.deliver(&pb.LoadRequest{Requester: "link", Mode: pb.LoadMode_LOAD_MODE_ASYNC})
	s.on(s.applied(""), "link:LoadStaged")
	s.on(shutdownWith("now"), "keyspace:ShutdownPause")
	s.on(s.paused(), beginsSave)
	s.takeInstant()
	s.on(&pb.DataReplaced{LoadId: last[*pb.LoadBegin](s).Id}, "keyspace:ShutdownPause", cancelsJob, closesCursor)
	s.on(s.paused(), beginsSave)
}

func TestStalledSaveIsReportedAtTheSecondLook(t *testing.T) {
	s := serving(t, false)
	s.stalled = true
	s.after(time.Second)
	s.after(time.Second, "replication:DiskState", "quorum:DiskState")
	s.stalled = false
	s.after(time.Second, "replication:DiskState", "quorum:DiskState")
	if state := last[*pb.DiskState](s); state.Stalled || state.Error != "" {
		t.Errorf("the disk is still %v", state)
	}
}

func TestChoiceOfFiles(t *testing.T) {
	id, stamp := strings.Repeat("a", 40), "1:"+strings.Repeat("b", 40)+"::"
	own := func(revision, modified int64) *pb.FileSummary {
		return &pb.FileSummary{HasData: true, ModifiedNs: modified, Position: &pb.DataPosition{Lineage: stamp + "s", Series: 1, Revision: revision}}
	}
	beside := func(rdb *pb.FileSummary) *pb.FileSummary {
		rdb.BesideLog = true
		return rdb
	}
	replicated := func(offset, modified int64) *pb.FileSummary {
		return &pb.FileSummary{HasData: true, ModifiedNs: modified, Position: &pb.DataPosition{Lineage: stamp + "r", ReplicationId: id, Offset: offset}}
	}
	firstRelease := func(modified int64) *pb.FileSummary {
		return &pb.FileSummary{HasData: true, ModifiedNs: modified, Position: &pb.DataPosition{Lineage: stamp + "s", ReplicationId: id}}
	}
	for name, c := range map[string]struct {
		rdb, log *pb.FileSummary
		on, off  choice
	}{
		"no files":                        {nil, nil, loadRDB, loadRDB},
		"no AOF":                          {own(1, 1), nil, loadRDBForUnusedLog, loadRDB},
		"no RDB file":                     {nil, own(1, 1), loadLog, loadRDBBesideOtherLog},
		"a clean stop":                    {beside(own(5, 2)), own(5, 1), loadLog, loadRDB},
		"a kill after the last save":      {beside(own(4, 1)), own(5, 2), loadLog, loadNewerLog},
		"saved while the AOF was off":     {own(6, 2), own(5, 1), loadNewerRDB, loadRDB},
		"the same, copied out of order":   {own(6, 1), own(5, 2), loadNewerRDB, loadRDB},
		"an AOF that was cut":             {beside(own(6, 1)), own(5, 2), loadLogBesideOtherRDB, loadRDB},
		"an old RDB file put back":        {beside(own(4, 3)), own(5, 2), loadLog, loadRDBBesideOtherLog},
		"a full sync before its rewrite":  {replicated(9, 2), replicated(5, 1), loadNewerRDB, loadRDB},
		"a cut AOF of the first release":  {replicated(9, 1), replicated(5, 2), loadLogBesideOtherRDB, loadRDB},
		"an AOF of the first release":     {own(1, 2), firstRelease(1), loadNewerRDB, loadRDBBesideOtherLog},
		"both of the first release":       {firstRelease(2), firstRelease(1), loadLogBesideOtherRDB, loadRDBBesideOtherLog},
		"a stranger's RDB file copied in": {&pb.FileSummary{HasData: true, ModifiedNs: 2}, own(5, 1), loadLogBesideOtherRDB, loadRDBBesideOtherLog},
	} {
		on, off := choose(true, c.rdb, c.log), choose(false, c.rdb, c.log)
		if on != c.on || off != c.off {
			t.Errorf("%s: the choices are %d and %d, not %d and %d", name, on, off, c.on, c.off)
		}
	}
}
