package backup_test

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/actors/snapshot"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const backupDir = "/nonexistent/backups"

var everyLoss = []disk.Loss{disk.LoseNothing, disk.LoseUnsynced, disk.LoseData, disk.LoseRenames}

// backingUp takes backups on request only, and keeps the last.
func backingUp() *pb.Settings {
	settings := logging("no")
	settings.Backup = &pb.BackupSettings{Dir: backupDir}
	return settings
}

func toolFor(files disk.FS) backup.Tool {
	return backup.Tool{Settings: backingUp(), Files: files, Out: io.Discard}
}

func restore(t *testing.T, files disk.FS, when string) error {
	return toolFor(files).Restore(t.Context(), when, func(system *tree.System, files disk.FS, settings *pb.Settings) error {
		return errors.Join(aof.SpawnOn(system, files), snapshot.SpawnOn(system, files), keyspace.Spawn(system, settings))
	})
}

func restoredCount(t *testing.T, files *disk.Memory, when string) (int64, error) {
	files = files.Crash(disk.LoseNothing)
	err := restore(t, files, when)
	if err != nil {
		return 0, err
	}
	return countIn(t, files, logging("no"))
}

// failAt fails one of the operations that matter, and calls record before each later one.
func failAt(files *disk.Memory, failing int, matters func(disk.Operation) bool, record func(when string)) *atomic.Int64 {
	var count atomic.Int64
	var mu sync.Mutex
	files.Intercept(func(op disk.Operation) error {
		if !matters(op) {
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		number := int(count.Add(1)) - 1
		if number == failing {
			return syscall.EIO
		} else if number > failing {
			record(fmt.Sprintf("before %v, with operation %d failing", op, failing))
		}
		return nil
	})
	return &count
}

var timeInName = regexp.MustCompile(`\d{8}T[\d.]+Z|-\d+-[0-9a-f]{8}\.aof`)

// shape is the same for directories that differ only in their times, so that each is tried once.
func shape(files disk.FS, dirs ...string) (text string) {
	for _, dir := range dirs {
		names, _ := files.List(dir)
		for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "temp-") }) {
			content, _ := disk.ReadFile(files, dir+"/"+name)
			text += fmt.Sprintln(timeInName.ReplaceAllString(name, ""), len(content), len(strings.Trim(string(content), "\x00")) == 0)
		}
	}
	return text
}

func TestCrashOrErrorAtEveryFileOperationOfABackup(t *testing.T) {
	t.Parallel()
	tried, total := map[string]int64{}, 0
	for failing, operations := -1, 0; failing < operations; failing++ {
		files := disk.NewMemory(dataDir)
		r := start(t, files, backingUp())
		var promised atomic.Int64
		var crashes []crash
		record := func(when string) {
			for _, loss := range everyLoss {
				atLeast := promised.Load()
				crashes = append(crashes, crash{files.Crash(loss), atLeast, fmt.Sprintf("loss %d %s", loss, when)})
			}
		}
		count := failAt(files, failing, func(op disk.Operation) bool { return !strings.HasPrefix(op.Path, dataDir) }, record)
		for i := int64(1); i <= 3; i += 2 {
			r.do(fmt.Sprint("RPUSH list ", i))
			r.eventually("a backup succeeds", func() bool { return strings.HasSuffix(r.do("BACKUP NOW"), "Z") })
			promised.Store(i)
			r.do(fmt.Sprint("RPUSH list ", i+1))
		}
		r.stop()
		if failing < 0 {
			operations = int(count.Load())
			promised.Store(4)
		}
		record("at the end")
		for _, c := range crashes {
			key := shape(c.files, backupDir)
			_, seen := tried[key]
			if !seen {
				tried[key] = checkArchive(t, c)
			}
			total++
			if tried[key] < c.promised {
				t.Fatalf("%s: restored up to %d of %d from\n%s", c.when, tried[key], c.promised, key)
			}
		}
	}
	t.Logf("%d crashes, %d different archives", total, len(tried))
}

// checkArchive returns how far a restore gets, which the next server's tidying must not change.
func checkArchive(t *testing.T, c crash) int64 {
	count, err := restoredCount(t, c.files, "latest")
	if err != nil && c.promised > 0 {
		t.Fatalf("%s: %v", c.when, err)
	}
	r := start(t, c.files, backingUp())
	defer r.stop()
	r.eventually("the leftovers are gone", func() bool {
		names, err := c.files.List(backupDir)
		return err == nil && !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, "temp-") || strings.HasSuffix(name, ".open") })
	})
	if err == nil {
		again, err := restoredCount(t, c.files, "latest")
		err = errors.Join(err, toolFor(c.files).Verify(t.Context(), ""))
		if err != nil || again != count {
			t.Fatalf("%s, after a restart: %d in place of %d, %v", c.when, again, count, err)
		}
	}
	r.expect("BACKUP NOW", "2")
	return count
}

func TestCrashOrErrorAtEveryFileOperationOfARestore(t *testing.T) {
	t.Parallel()
	// The backups go up to 4. The directory's RDB file goes up to 1, and its AOF up to 2.
	before := disk.NewMemory(dataDir)
	r := start(t, before, backingUp())
	for _, line := range []string{"RPUSH list 1", "SAVE", "RPUSH list 2 3", "BACKUP NOW", "RPUSH list 4"} {
		r.do(line)
	}
	r.stop()
	r = start(t, before, logging("always"))
	r.expect("LTRIM list 0 1", "OK")
	r.stop()
	oldRDB, oldLog := string(readFile(t, before, "dump.rdb")), shape(before, dataDir+"/appendonlydir")

	tried, total := map[string]bool{}, 0
	for failing, operations := -1, 0; failing < operations; failing++ {
		files := before.Crash(disk.LoseNothing)
		var crashes []crash
		record := func(when string, promised int64) {
			for _, loss := range everyLoss {
				crashes = append(crashes, crash{files.Crash(loss), promised, fmt.Sprintf("loss %d %s", loss, when)})
			}
		}
		count := failAt(files, failing, func(disk.Operation) bool { return true }, func(when string) { record(when, 0) })
		err := restore(t, files, "latest")
		files.Intercept(nil)
		if failing < 0 {
			operations = int(count.Load())
		} else if err != nil {
			record("after the error", 0)
			err = restore(t, files, "latest")
		}
		if err != nil {
			t.Fatalf("with operation %d failing: %v", failing, err)
		}
		record(fmt.Sprintf("at the end, with operation %d failing", failing), 4)
		for _, c := range crashes {
			total++
			names, _ := c.files.List(dataDir)
			keptRDB := slices.ContainsFunc(names, func(name string) bool {
				return strings.HasPrefix(name, "dump.rdb") && string(readFile(t, c.files, name)) == oldRDB
			})
			keptLog := slices.ContainsFunc(names, func(name string) bool { return shape(c.files, dataDir+"/"+name) == oldLog })
			if !keptRDB || !keptLog {
				t.Fatalf("%s: the old data is not among %v", c.when, names)
			}
			key := fmt.Sprint(c.promised, shape(c.files, dataDir, dataDir+"/appendonlydir"))
			if tried[key] {
				continue
			}
			tried[key] = true
			// The old AOF is newer than the old RDB file, so it wins whether it is on or off.
			const old = 2
			for _, settings := range []*pb.Settings{notLogging(), logging("no")} {
				got, err := countIn(t, c.files.Crash(disk.LoseNothing), settings)
				if err != nil || got != 4 && (got != old || c.promised > 0) {
					t.Fatalf("%s: the list goes up to %d, not %d or 4: %v", c.when, got, old, err)
				}
			}
		}
	}
	t.Logf("%d crashes, %d different directories", total, len(tried))
}

func scheduled() *pb.Settings {
	settings := proto.CloneOf(backingUp())
	settings.Backup.Interval, settings.Backup.KeepHourly = 3600, 3
	return settings
}

func TestAStalledBackupDiskStopsNoWriteAndEndsTheLog(t *testing.T) {
	t.Parallel()
	files := disk.NewMemory(dataDir)
	r := start(t, files, scheduled())
	r.awaitInfo("backup_log_active", "1")
	stalled := make(chan struct{})
	release := sync.OnceFunc(func() { close(stalled) })
	defer release()
	files.Intercept(func(op disk.Operation) error {
		if strings.HasPrefix(op.Path, backupDir+"/log-") {
			<-stalled
		}
		return nil
	})
	r.do("SET first 1")
	filler := "SET filler " + strings.Repeat("x", 1<<20)
	for range 68 {
		r.do(filler)
	}
	r.do("RPUSH list 1")
	r.awaitInfo("backup_last_status", "err")
	r.awaitInfo("backup_log_active", "0")
	files.Intercept(nil)
	release()
	r.awaitInfo("backup_last_status", "ok")
	count, err := restoredCount(t, files, "latest")
	if count != 1 {
		t.Fatal(count, err)
	}
}

// The disk is full from one operation on, until the server has noticed. Nobody asks for a backup then.
func TestEveryStepOfABackupRecoversByItselfFromAFullDisk(t *testing.T) {
	t.Parallel()
	var stories sync.WaitGroup
	defer stories.Wait()
	for fullFrom := range int64(36) {
		stories.Go(func() {
			t.Run(fmt.Sprint(fullFrom), func(t *testing.T) { fillTheDisk(t, fullFrom) })
		})
	}
}

func fillTheDisk(t *testing.T, fullFrom int64) {
	files := disk.NewMemory(dataDir)
	var count atomic.Int64
	files.Intercept(func(op disk.Operation) error {
		if strings.HasPrefix(op.Path, backupDir) && count.Add(1) > fullFrom && op.Kind != "remove" {
			return syscall.ENOSPC
		}
		return nil
	})
	r := start(t, files, scheduled())
	var pushed int64
	for r.info("backup_last_status") != "err" {
		pushed++
		r.do(fmt.Sprint("RPUSH list ", pushed))
		r.do("BACKUP NOW")
	}
	r.do(fmt.Sprint("RPUSH list ", pushed+1))
	files.Intercept(nil)
	r.awaitInfo("backup_last_status", "ok")
	r.awaitInfo("backup_log_active", "1")
	r.do(fmt.Sprint("RPUSH list ", pushed+2))
	r.stop()
	got, err := restoredCount(t, files, "latest")
	err = errors.Join(err, toolFor(files).Verify(t.Context(), ""))
	if err != nil || got != pushed+2 {
		t.Fatalf("restored %d of %d: %v", got, pushed+2, err)
	}
}
