package saving_test

import (
	"fmt"
	"hash/maphash"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// In these stories a list counts up from 1. Whatever a crash leaves must open, and hold that count
// unbroken and at least as far as was promised.

type story struct {
	name     string
	settings *pb.Settings
	files    func(t *testing.T) *disk.Memory
	// initial is how far the list goes in those files.
	initial int64
	play    func(*run)
}

type run struct {
	*rig
	story *story
	count int64
	// How far the list must go after the death of the process, and after a power cut.
	acknowledged, synced atomic.Int64
}

func (r *run) push() {
	r.count++
	r.eventually("a write is accepted", func() bool { return !strings.Contains(r.do(fmt.Sprint("RPUSH list ", r.count)), "MISCONF") })
	if settings := r.story.settings.Persistence; settings.Appendonly {
		if r.acknowledged.Store(r.count); settings.Appendfsync == "always" {
			r.synced.Store(r.count)
		}
	}
}

func (r *run) rewrite() {
	r.do("BGREWRITEAOF")
	r.push()
	r.awaitRewrite()
	r.push()
}

func (r *run) save(command string) {
	before := r.info("rdb_saves")
	r.do(command)
	if r.awaitInfo("rdb_bgsave_in_progress", "0"); r.info("rdb_saves") != before {
		r.acknowledged.Store(r.count)
		r.synced.Store(r.count)
	}
}

func stories(t *testing.T) []*story {
	two := rdbAfter(t, "RPUSH list 1 2")
	fromMaster := rdbAfter(t, "RPUSH list 1 2 3 4 5")
	withRDB := func(t *testing.T) *disk.Memory { return filesWith(t, map[string][]byte{"dump.rdb": two}) }
	oldLog := resp.AppendCommand(resp.AppendCommand(nil, "RPUSH", "list", "1"), "RPUSH", "list", "2")
	return []*story{
		{"save", notLogging(), withRDB, 2, func(r *run) {
			r.push()
			r.save("SAVE")
			r.push()
			r.save("BGSAVE")
		}},
		{"seed and rewrite", logging("always"), withRDB, 2, func(r *run) {
			r.push()
			r.rewrite()
		}},
		{"rewrite as commands", settingsWith(func(s *pb.PersistenceSettings) { s.Appendonly, s.Appendfsync, s.AofUseRdbPreamble = true, "no", false }), withRDB, 2, func(r *run) {
			r.push()
			r.rewrite()
		}},
		{"upgrade with a torn tail", logging("always"), func(t *testing.T) *disk.Memory {
			return filesWith(t, map[string][]byte{"appendonly.aof": append(oldLog, "*3\r\n$5\r\nRPU"...)})
		}, 2, (*run).push},
		// The master's list goes on from 5, so the old files with the new writes would show a gap.
		{"full sync", logging("always"), withRDB, 2, func(r *run) {
			r.push()
			if r.receive(pb.LoadMode_LOAD_MODE_VIA_DISK, fromMaster) == nil {
				r.count = 5
			}
			r.push()
			r.awaitRewrite()
		}},
	}
}

type crash struct {
	files    *disk.Memory
	promised int64
	when     string
}

// perform plays a story with one failing operation, or none, and returns how many there were and
// what a crash would have left before each from the failure on.
func (s *story) perform(t *testing.T, failing int) (operations int, crashes []crash) {
	files, r := s.files(t).Crash(disk.LoseNothing), &run{story: s, count: s.initial}
	r.acknowledged.Store(s.initial)
	r.synced.Store(s.initial)
	var mu sync.Mutex
	record := func(when string) {
		mu.Lock()
		defer mu.Unlock()
		acknowledged, synced := r.acknowledged.Load(), r.synced.Load()
		crashes = append(crashes, crash{files.Crash(disk.LoseNothing), acknowledged, "a kill " + when})
		for _, loss := range []disk.Loss{disk.LoseUnsynced, disk.LoseData, disk.LoseRenames} {
			crashes = append(crashes, crash{files.Crash(loss), synced, fmt.Sprintf("power cut %d %s", loss, when)})
		}
	}
	var count atomic.Int64
	files.Intercept(func(op disk.Operation) error {
		if count.Add(1); op.Number == failing {
			return syscall.EIO
		}
		if op.Number > failing {
			record(fmt.Sprintf("before %v", op))
		}
		return nil
	})
	var err error
	if r.rig, err = tryStart(t, files, s.settings); err != nil && failing >= 0 {
		r.rig, err = tryStart(t, files, s.settings)
	}
	if err != nil {
		t.Fatalf("with operation %d failing: %v", failing, err)
	}
	defer r.stop()
	s.play(r)
	record("at the end")
	r.stop()
	return int(count.Load()), crashes
}

var seed = maphash.MakeSeed()

// fingerprint covers what a start reads, so that equal directories are opened once.
func (c crash) fingerprint() uint64 {
	var hash maphash.Hash
	hash.SetSeed(seed)
	for _, dir := range []string{dataDir, dataDir + "/appendonlydir"} {
		names, _ := c.files.List(dir)
		for _, name := range names {
			if strings.HasPrefix(name, "temp-") {
				continue
			}
			content, _ := disk.ReadFile(c.files, dir+"/"+name)
			if strings.HasSuffix(name, ".rdb") {
				// Its header holds the time. A damaged one differs in size or ends in zeros.
				content = fmt.Append(nil, len(content), len(content) > 9 && content[len(content)-9] == 0xFF)
			}
			_, _ = fmt.Fprintf(&hash, "%s/%s %q", dir, name, content)
		}
	}
	return hash.Sum64()
}

// countIn opens a directory and returns how far its list goes.
func countIn(t *testing.T, files disk.FS, settings *pb.Settings) (int64, error) {
	r, err := tryStart(t, files, settings)
	if err != nil {
		return 0, err
	}
	defer r.stop()
	list := strings.Fields(strings.Trim(r.do("LRANGE list 0 -1"), "[]"))
	for i, element := range list {
		if element != strconv.Itoa(i+1) {
			return 0, fmt.Errorf("the list is %v", list)
		}
	}
	return int64(len(list)), nil
}

func TestCrashOrErrorAtEveryFileOperation(t *testing.T) {
	for _, s := range stories(t) {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			opened, crashCount := map[uint64]int64{}, 0
			operations := 0
			for failing := -1; failing < operations; failing++ {
				count, crashes := s.perform(t, failing)
				if crashCount += len(crashes); failing < 0 {
					operations = count
				}
				for _, c := range crashes {
					key := c.fingerprint()
					if _, known := opened[key]; !known {
						var err error
						if opened[key], err = countIn(t, c.files, s.settings); err != nil {
							t.Fatalf("operation %d failing, then %s: %v", failing, c.when, err)
						}
					}
					if opened[key] < c.promised {
						t.Fatalf("operation %d failing, then %s: %d writes are left of the %d promised", failing, c.when, opened[key], c.promised)
					}
				}
			}
			t.Logf("%d operations, %d crashes, %d different directories", operations, crashCount, len(opened))
		})
	}
}

// The check can fail: without fsync, a power cut does lose acknowledged writes.
func TestPowerCutLosesWhatWasNotSynced(t *testing.T) {
	files := filesWith(t, nil)
	start(t, files, logging("no")).expect("RPUSH list 1", "1")
	for loss, want := range map[disk.Loss]int64{disk.LoseNothing: 1, disk.LoseUnsynced: 0, disk.LoseData: 0} {
		if got, err := countIn(t, files.Crash(loss), logging("no")); got != want || err != nil {
			t.Errorf("loss %d leaves %d writes (%v), not %d", loss, got, err, want)
		}
	}
}

func expectCount(t *testing.T, files *disk.Memory, loss disk.Loss, want int64) {
	t.Helper()
	if got, err := countIn(t, files.Crash(loss), logging("always")); got != want || err != nil {
		t.Fatalf("a restart finds %d writes (%v), not %d", got, err, want)
	}
}

// failWhile makes operations of a kind fail until the returned flag is cleared.
func failWhile(files *disk.Memory, kind string, err error) *atomic.Bool {
	var failing atomic.Bool
	failing.Store(true)
	files.Intercept(func(op disk.Operation) error {
		if op.Kind == kind && failing.Load() {
			return err
		}
		return nil
	})
	return &failing
}

func TestFailingDiskRefusesWritesServesReadsAndRecovers(t *testing.T) {
	for _, c := range []struct{ fsync, kind string }{{"everysec", "write"}, {"always", "write"}, {"always", "sync"}} {
		t.Run(c.fsync+" "+c.kind, func(t *testing.T) {
			files := filesWith(t, nil)
			r := start(t, files, logging(c.fsync))
			r.expect("RPUSH list 1", "1")
			failing, waiting := failWhile(files, c.kind, syscall.ENOSPC), r.connect()
			waiting.send("RPUSH list 2")
			r.awaitInfo("aof_last_write_status", "err")
			r.expect("RPUSH list 3", "(error) MISCONF Errors writing to the AOF file")
			r.expect("PING", "PONG")
			r.expect("LINDEX list 0", "1")
			if len(waiting.replies) > 0 {
				t.Fatal("a write that is not on disk was acknowledged")
			}
			failing.Store(false)
			if got := waiting.reply(); got != "2" {
				t.Fatalf("the waiting write got %s", got)
			}
			r.expect("RPUSH list 3", "3")
			if expectCount(t, files, disk.LoseNothing, 3); c.fsync == "always" {
				expectCount(t, files, disk.LoseUnsynced, 3)
			}
		})
	}
}

func TestFailedBackgroundSyncIsMendedByARewrite(t *testing.T) {
	files := filesWith(t, nil)
	r := start(t, files, logging("everysec"))
	failing := failWhile(files, "sync", syscall.EIO)
	r.expect("RPUSH list 1", "1")
	r.awaitInfo("aof_last_write_status", "err")
	failing.Store(false)
	r.awaitInfo("aof_last_write_status", "ok")
	expectCount(t, files, disk.LoseUnsynced, 1)
}

func TestStalledSyncHoldsWritesButNotReads(t *testing.T) {
	for _, fsync := range []string{"always", "everysec"} {
		t.Run(fsync, func(t *testing.T) {
			t.Parallel()
			files, stall := filesWith(t, nil), make(chan struct{})
			r := start(t, files, logging(fsync))
			release := sync.OnceFunc(func() { close(stall) })
			defer release()
			files.Intercept(func(op disk.Operation) error {
				if op.Kind == "sync" {
					<-stall
				}
				return nil
			})
			writer, want := r.connect(), int64(1)
			if fsync == "everysec" {
				writer.expect("RPUSH list 1", "1")
				r.awaitInfo("aof_delayed_fsync", "1")
				want = 2
			}
			writer.send(fmt.Sprint("RPUSH list ", want))
			r.expect("PING", "PONG")
			r.expect("LINDEX list 0", "1")
			if len(writer.replies) > 0 {
				t.Fatal("a write was acknowledged during the stall")
			}
			r.eventually("the stall is reported", func() bool { return r.disk.Load().GetStalled() })
			release()
			writer.reply()
			r.eventually("its end is reported", func() bool { return r.disk.Load().Error == "" })
			r.eventually("the log is synced", func() (synced bool) {
				r.inKeyspace(func() { synced = r.e.Effects.Logged.Synced == r.e.Effects.Sequence })
				return synced
			})
			expectCount(t, files, disk.LoseUnsynced, want)
		})
	}
}

func TestWritesGoOnWhileABaseIsPutInForce(t *testing.T) {
	files, reached, stall := filesWith(t, nil), make(chan struct{}), make(chan struct{})
	r := start(t, files, logging("always"))
	release, reach := sync.OnceFunc(func() { close(stall) }), sync.OnceFunc(func() { close(reached) })
	defer release()
	files.Intercept(func(op disk.Operation) error {
		if op.Kind == "rename" && strings.Contains(op.Path, ".base.") {
			reach()
			<-stall
		}
		return nil
	})
	r.expect("RPUSH list 1", "1")
	r.do("BGREWRITEAOF")
	within(t, reached)
	r.expect("RPUSH list 2", "2")
	expectCount(t, files, disk.LoseUnsynced, 2)
	release()
	r.awaitRewrite()
	expectCount(t, files, disk.LoseUnsynced, 2)
}

func TestFailedSaveRefusesWritesUntilOneSucceeds(t *testing.T) {
	t.Parallel()
	files := filesWith(t, nil)
	r := start(t, files, settingsWith(func(s *pb.PersistenceSettings) { s.Save = []*pb.SaveRule{{Seconds: 3600, Changes: 100}} }))
	r.expect("SET k v", "OK")
	failing := failWhile(files, "write", syscall.ENOSPC)
	r.expect("BGSAVE", "Background saving started")
	r.awaitInfo("rdb_last_bgsave_status", "err")
	r.expect("SET k w", "(error) MISCONF")
	r.expect("GET k", "v")
	r.expect("SHUTDOWN", "(error) ERR Errors trying to SHUTDOWN")
	if names, _ := files.List(dataDir); len(names) > 0 {
		t.Errorf("failed saves have left %v", names)
	}
	failing.Store(false)
	r.awaitInfo("rdb_last_bgsave_status", "ok")
	r.expect("SET k w", "OK")
}

func TestStalledSaveIsAFailingDiskUntilItReturns(t *testing.T) {
	t.Parallel()
	files, stall := filesWith(t, nil), make(chan struct{})
	r := start(t, files, notLogging())
	release := sync.OnceFunc(func() { close(stall) })
	defer release()
	files.Intercept(func(op disk.Operation) error {
		if op.Kind == "sync" {
			<-stall
		}
		return nil
	})
	r.expect("BGSAVE", "Background saving started")
	r.eventually("the stall is reported", func() bool { return r.disk.Load().GetStalled() })
	r.expect("GET k", "nil")
	release()
	r.eventually("its end is reported", func() bool { return r.disk.Load().Error == "" })
}

// A voter whose log has no exact position cannot show what it has acknowledged.
func TestEveryKillAroundAFlushLeavesAnExactPosition(t *testing.T) {
	files := filesWith(t, nil)
	settings := settingsWith(func(s *pb.PersistenceSettings) {
		s.Appendonly, s.Appendfsync, s.Save = true, "always", []*pb.SaveRule{{Seconds: 3600, Changes: 1}}
	})
	r := start(t, files, settings)
	r.inKeyspace(func() { r.e.AdoptPosition(replicatedAt(0)) })
	r.expect("SET first v", "OK")
	var mu sync.Mutex
	var kills []*disk.Memory
	files.Intercept(func(disk.Operation) error {
		mu.Lock()
		defer mu.Unlock()
		kills = append(kills, files.Crash(disk.LoseNothing))
		return nil
	})
	r.send("SET k v", "FLUSHALL")
	r.reply()
	r.reply()
	r.stop()
	if len(kills) < 4 {
		t.Fatalf("only %d file operations", len(kills))
	}
	for i, left := range kills {
		if at := start(t, left, settings).started; at.ReplicationId == "" {
			t.Fatalf("a kill before operation %d leaves %v", i, at)
		}
	}
}
