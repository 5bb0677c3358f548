package rescue

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const logPath = "/data/appendonlydir/appendonly.aof.1.incr.aof"

var branch = strings.Repeat("a", position.IDLength)

func encode(commands ...string) (encoded []byte) {
	for _, command := range commands {
		encoded = resp.AppendCommand(encoded, strings.Fields(command)...)
	}
	return encoded
}

// rig is the actor between fakes of its peers and a disk in memory, on a virtual clock.
type rig struct {
	*testing.T
	files    *disk.Memory
	settings *pb.Settings
	system   *tree.System
	ended    chan uint64
	// info is replaced as a whole, also by timers, which nothing orders after a test's reads.
	info     atomic.Pointer[map[string]string]
	log      bytes.Buffer
	framer   aof.Framer
	snapshot string
	// queueStuck leaves requests for snapshots unanswered.
	queueStuck bool
}

func inRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, files: disk.NewMemory("/data/appendonlydir"), settings: conf.Default(), ended: make(chan uint64, 16)}
		r.settings.Process.Dir, r.settings.Persistence.Appendonly = "/data", true
		manifest := aof.Manifest{Incrementals: []aof.Part{aof.IncrementalPart("appendonly.aof", 1)}}
		r.must(disk.WriteAtomically(r.files, "/data/appendonlydir/appendonly.aof.manifest", manifest.Bytes()))
		r.must(disk.WriteAtomically(r.files, logPath, nil))
		r.start()
		defer r.stop()
		test(r)
	})
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) start() {
	r.system = tree.New(slog.New(slog.NewTextHandler(&r.log, nil)), func(err error) { r.Error(err) })
	r.system.RunOn(r.files, network.OS)
	for _, path := range []string{tree.Keyspace, tree.Snapshot} {
		_, err := r.system.Spawn(tree.Spec{Name: path, New: func() actor.Actor { return r }})
		r.must(err)
	}
	r.must(Spawn(r.system, r.settings))
	synctest.Wait()
}

func (r *rig) stop() { r.must(r.system.Stop(tree.Rescue)) }

func (r *rig) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.RescueEnded:
		r.ended <- message.Id
	case *pb.InfoFields:
		info := map[string]string{}
		for _, field := range message.Fields {
			info[field.Name] = field.Value
		}
		r.info.Store(&info)
	case *pb.SnapshotRequest:
		if r.queueStuck {
			return
		}
		finished := &pb.SnapshotFinished{Id: message.Id}
		err := disk.WriteAtomically(r.files, message.Path, []byte("REDIS"))
		if err != nil {
			finished.Error = err.Error()
		}
		r.snapshot = message.Path
		r.system.SendTo(message.Requester, finished)
	case *pb.SnapshotWithdrawn:
		// The real one would have heard this before it named the file.
		_ = r.files.Remove(r.snapshot)
	}
}

func (r *rig) fields() map[string]string { return *r.info.Load() }

func (r *rig) appendBatch(offset int64, commands []byte) {
	file, err := r.files.Append(logPath)
	r.must(err)
	size, _ := file.Size()
	batch := r.framer.AppendAnnotations(nil, size, commands, &pb.DataPosition{ReplicationId: branch, Offset: offset}, 0)
	_, err = file.Write(append(batch, commands...))
	r.must(err)
}

func (r *rig) ask(fork, offset int64, stream ...[]byte) {
	own := position.Position{Branches: []position.Branch{{ID: branch}}, Offset: offset, Written: offset}
	r.system.SendTo(tree.Rescue, &pb.RescueRequest{
		Requester: tree.Keyspace, Master: "127.0.0.1:1", OwnPosition: position.Report{Position: own}.String(),
		Fork: fork, Offset: offset, Stream: stream,
	})
	<-r.ended
	synctest.Wait()
}

func (r *rig) askForStream(fork int, commands ...string) {
	stream := encode(commands...)
	r.ask(int64(fork), int64(len(stream)), slices.Collect(slices.Chunk(stream, 7))...)
}

// lastFile reads from what a power cut would leave.
func (r *rig) lastFile() []byte {
	data, _ := disk.ReadFile(r.files.Crash(disk.LoseUnsynced), "/data/rescue/"+r.fields()["rescue_last_file"])
	return data
}

func (r *rig) expectFile(want []byte) {
	r.Helper()
	if !bytes.Equal(r.lastFile(), want) {
		r.Fatalf("the rescue holds %q, want %q\n%s", r.lastFile(), want, &r.log)
	}
}

func (r *rig) expectInfo(fields ...string) {
	r.Helper()
	for _, field := range fields {
		name, want, _ := strings.Cut(field, ":")
		if r.fields()[name] != want {
			r.Fatalf("want %s in %v\n%s", field, r.fields(), &r.log)
		}
	}
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestStreamKeepsWholeTransactionsInTheirDatabaseAndNothingElse(t *testing.T) {
	inRig(t, func(r *rig) {
		shared := []string{"SELECT 3", "SET old 1", "MULTI", "INCR a"}
		stream := append(shared, "SELECT 4", "PUBLISH c m", "INCR b", "EXEC", "PING", "REPLCONF GETACK *",
			"MULTI", "SPUBLISH c m", "EXEC", "DEL x", "MULTI", "SET unfinished 1")
		r.askForStream(len(encode(shared...)), stream...)
		r.expectFile(encode("SELECT 3", "MULTI", "INCR a", "SELECT 4", "INCR b", "EXEC", "DEL x"))
		r.askForStream(len(encode(shared...)), stream...)
		r.stop()
		r.start()
		r.expectInfo("rescue_files:1", "rescue_failures:0")
	})
}

func TestNoFileWithoutAWriteOrForACache(t *testing.T) {
	inRig(t, func(r *rig) {
		r.settings.Persistence.Appendonly, r.settings.Persistence.Save = false, nil
		r.askForStream(len(encode("SET a 1")), "SET a 1", "PING", "PUBLISH c m")
		r.expectInfo("rescue_files:0", "rescue_skipped:0")
		r.askForStream(0, "SET a 1")
		r.expectInfo("rescue_files:0", "rescue_skipped:1")
		_, err := r.files.Lstat("/data/rescue")
		if err == nil || !strings.Contains(r.log.String(), "keeps no data files") {
			r.Fatalf("want no directory and a warning: %v\n%s", err, &r.log)
		}
	})
}

func TestLogIsCutExactlyOrOnTheSafeSide(t *testing.T) {
	for seed := range uint64(200) {
		inRig(t, func(r *rig) {
			random, heartbeats := rand.New(rand.NewPCG(seed, 0)), seed%2 == 1
			var writes []string
			var ends []int64
			offset := int64(100)
			r.appendBatch(offset, nil)
			for range 4 {
				batch := encode("SELECT 2")
				for range 1 + random.IntN(5) {
					write := fmt.Sprintf("SET k%d v%s", len(writes), strings.Repeat("v", random.IntN(30)))
					batch = append(batch, encode(write)...)
					offset += int64(len(encode(write)))
					writes, ends = append(writes, write), append(ends, offset)
					if heartbeats {
						offset += int64(random.IntN(3) * len(encode("PING")))
					}
				}
				r.appendBatch(offset, batch)
			}
			last := random.IntN(len(writes) - 1)
			r.ask(ends[last], offset)
			lacking := encode(writes[last+1:]...)
			if !heartbeats {
				r.expectFile(append(encode("SELECT 2"), lacking...))
			} else if !bytes.HasSuffix(r.lastFile(), lacking) {
				r.Fatalf("seed %d: the rescue holds %q, want at least %q", seed, r.lastFile(), lacking)
			}
		})
	}
}

func TestLogThatLagsIsAwaitedAndOneThatFallsShortGivesWayToASnapshot(t *testing.T) {
	inRig(t, func(r *rig) {
		r.appendBatch(100, encode("SET old 1"))
		time.AfterFunc(time.Second, func() { r.appendBatch(200, encode("SET late 1")) })
		r.ask(100, 200)
		r.expectFile(encode("SELECT 0", "SET late 1"))
		for i, span := range [][2]int64{{50, 200}, {100, 300}, {position.NoFork, 200}} {
			r.pass(time.Second)
			r.ask(span[0], span[1])
			r.expectFile([]byte("REDIS"))
			r.expectInfo(fmt.Sprint("rescue_files:", i+2))
		}
	})
}

func TestEveryFailingOperationIsSurvived(t *testing.T) {
	for failAt := range 14 {
		inRig(t, func(r *rig) {
			count := 0
			r.files.Intercept(func(disk.Operation) error {
				count++
				if count > failAt {
					return syscall.ENOSPC
				}
				return nil
			})
			r.askForStream(0, "SET a 1")
			if r.fields()["rescue_files"] == "0" {
				r.expectInfo("rescue_waiting:1")
				if !strings.Contains(r.fields()["rescue_last_error"], syscall.ENOSPC.Error()) {
					r.Fatalf("INFO does not name the cause: %v", r.fields())
				}
			}
			r.files.Intercept(nil)
			r.pass(3 * time.Second)
			r.expectFile(encode("SELECT 0", "SET a 1"))
			r.expectInfo("rescue_files:1", "rescue_waiting:0", "rescue_last_error:")
		})
	}
}

func TestStalledDiskLetsTheSyncGoOnAndTheLossIsRecorded(t *testing.T) {
	inRig(t, func(r *rig) {
		stall := make(chan struct{})
		r.files.Intercept(func(disk.Operation) error { <-stall; return nil })
		began := time.Now()
		r.ask(position.NoFork, 100)
		r.askForStream(0, "SET a 1")
		waited := time.Since(began)
		if waited > 2*stallAfter {
			r.Fatalf("two syncs waited %v", waited)
		}
		r.expectInfo("rescue_failures:1", "rescue_waiting:1")
		close(stall)
		r.pass(5 * time.Second)
		r.stop()
		r.start()
		r.expectInfo("rescue_failures:1", "rescue_last_error:"+errStalled.Error())
		r.expectFile(encode("SELECT 0", "SET a 1"))
	})
}

func TestASnapshotThatNeverBeginsLetsTheSyncGoOn(t *testing.T) {
	inRig(t, func(r *rig) {
		r.queueStuck = true
		began := time.Now()
		r.ask(position.NoFork, 100)
		if time.Since(began) > queuePatience+stallAfter {
			r.Fatalf("the sync waited %v", time.Since(began))
		}
		r.expectInfo("rescue_failures:1")
	})
}

func TestBoundsSpareTheNewestFile(t *testing.T) {
	inRig(t, func(r *rig) {
		r.settings.Replication.RescueMaxSize, r.settings.Replication.RescueMaxAge = 120, 60
		for i, value := range []string{"1", "22", "333", strings.Repeat("4", 200), "55555"} {
			r.pass(time.Second)
			r.askForStream(0, "SET a "+value)
			r.expectFile(encode("SELECT 0", "SET a "+value))
			r.expectInfo(fmt.Sprint("rescue_files:", []int{1, 2, 2, 3, 2}[i]))
		}
		r.pass(62 * time.Second)
		r.expectInfo("rescue_files:0")
	})
}

func TestVersion1IsShownAsText(t *testing.T) {
	var out bytes.Buffer
	for _, err := range []error{List(&out, "testdata/v1"), Show(&out, "testdata/v1", "latest", 10)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	for _, want := range []string{"1 write ", "(epoch 1) became a copy of 127.0.0.1:6380 (epoch 2)", `SET "a b" "\x1b[2J"`, "redis-cli -h 127.0.0.1 -p 6380 --pipe < "} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}
