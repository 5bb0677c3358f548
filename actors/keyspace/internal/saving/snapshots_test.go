package saving_test

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// stream begins a snapshot that gets no credit until the returned function collects it.
func (r *rig) stream() (collect func() []byte) {
	r.system.SendTo(tree.Snapshot, &pb.SnapshotRequest{Requester: peer, Id: 1, Streamed: true})
	r.eventually("the snapshot has its instant", func() bool { return r.info("current_save_keys_total") != "0" })
	return func() (content []byte) {
		for {
			part := r.next().(*pb.SnapshotBytes)
			if content = append(content, part.Data...); part.Last {
				if part.Error != "" {
					r.t.Fatal(part.Error)
				}
				return content
			}
			r.system.SendTo(tree.Snapshot, &pb.SnapshotCredit{Id: part.Id, Spare: part.Data})
		}
	}
}

func uncompressed() *pb.Settings {
	return settingsWith(func(s *pb.PersistenceSettings) { s.Rdbcompression = false })
}

func TestSnapshotUnderOverwritesIsItsInstantAndBoundsItsMemory(t *testing.T) {
	const hashes, fields, valueBytes = 4, 300, 16 << 10
	files := filesWith(t, nil)
	r := start(t, files, uncompressed())
	write := func(c *client, fill string) {
		for field := range fields {
			for hash := range hashes {
				c.do(fmt.Sprint("SELECT ", hash%2))
				c.do(fmt.Sprintf("HSET hash%d f%d %d%s", hash, field, field, strings.Repeat(fill, valueBytes)))
			}
			c.do(fmt.Sprintf("SET key%d %s", field, fill))
		}
	}
	write(r.client, "a")
	digest := r.do("DEBUG DIGEST")
	collect, written := r.stream(), make(chan struct{})
	go func() {
		defer close(written)
		write(r.connect(), "b")
	}()
	r.eventually("writers are postponed", func() (paused bool) {
		r.inKeyspace(func() { paused = r.e.Paused() == engine.PauseWrites })
		return paused
	})
	r.expect("HLEN hash1", strconv.Itoa(fields))
	if held, _ := strconv.Atoi(r.info("current_cow_peak")); held == 0 || held > 6<<20 {
		t.Errorf("the snapshot holds %d bytes", held)
	}
	content := collect()
	within(t, written)
	if names, _ := files.List(dataDir); len(names) > 0 {
		t.Errorf("left behind: %v", names)
	}
	if err := r.receive(pb.LoadMode_LOAD_MODE_ASYNC, content); err != nil {
		t.Fatal(err)
	}
	r.expect("DEBUG DIGEST", digest)
}

func TestBadTransferLeavesTheOldData(t *testing.T) {
	sound := rdbAfter(t, "SET new value")
	damaged := bytes.Replace(sound, []byte("value"), []byte("vaLue"), 1)
	for _, mode := range []pb.LoadMode{pb.LoadMode_LOAD_MODE_VIA_DISK, pb.LoadMode_LOAD_MODE_BLOCKING, pb.LoadMode_LOAD_MODE_ASYNC} {
		files := filesWith(t, nil)
		r := start(t, files, notLogging())
		r.do("SET old value")
		for _, content := range [][]byte{damaged, sound[:len(sound)-3]} {
			if err := r.receive(mode, content); err == nil || !strings.Contains(err.Error(), "offset") {
				t.Fatalf("mode %d: %v", mode, err)
			}
			r.expect("KEYS *", "[old]")
		}
		if names, _ := files.List(dataDir); len(names) > 0 {
			t.Errorf("mode %d has left %v", mode, names)
		}
		if err := r.receive(mode, sound); err != nil {
			t.Fatal(err)
		}
		r.expect("KEYS *", "[new]")
	}
}

func replicatedAt(offset int64) *pb.DataPosition {
	id := strings.Repeat("a", 40)
	return &pb.DataPosition{
		ReplicationId: id, Offset: offset, WrittenOffset: offset, StreamDb: 1, Epoch: 2, History: "1:2::" + id + "@0",
		Lineage: "1:" + strings.Repeat("b", 40) + ":" + strings.Repeat("c", 16) + ":r",
	}
}

func TestPositionIsStoredWithTheData(t *testing.T) {
	asCommands := settingsWith(func(s *pb.PersistenceSettings) { s.Appendonly, s.AofUseRdbPreamble = true, false })
	for name, c := range map[string]struct {
		settings *pb.Settings
		command  string
	}{"RDB": {notLogging(), "SAVE"}, "batch": {logging("no"), "SET k w"}, "base": {logging("no"), "BGREWRITEAOF"}, "commands": {asCommands, "BGREWRITEAOF"}} {
		files := filesWith(t, nil)
		r := start(t, files, c.settings)
		r.do("SET k v")
		want := replicatedAt(1234)
		r.inKeyspace(func() { r.e.AdoptPosition(want) })
		r.do(c.command)
		r.awaitRewrite()
		next := start(t, files.Crash(disk.LoseNothing), c.settings)
		if !proto.Equal(next.started, want) || !proto.Equal(next.found, want) {
			t.Errorf("%s: the position is %v, and was found as %v", name, next.started, next.found)
		}
	}
}

func TestOneSnapshotAtATime(t *testing.T) {
	files := filesWith(t, nil)
	r := start(t, files, logging("everysec"))
	r.do("SET k v")
	r.expect("CONFIG SET rdb-key-save-delay 100000000", "OK")
	r.expect("BGSAVE", "Background saving started")
	r.expect("BGSAVE", "(error) ERR Background save already in progress")
	r.expect("SAVE", "(error) ERR Background save already in progress")
	r.expect("BGREWRITEAOF", "Background append only file rewriting scheduled")
	r.system.SendTo(tree.Snapshot, &pb.SnapshotRequest{Requester: peer, Id: 1, Path: dataDir + "/copy.rdb"})
	r.expect("FLUSHALL", "OK")
	if copied := r.next().(*pb.SnapshotFinished); copied.Error != "" {
		t.Fatal(copied.Error)
	}
	r.awaitRewrite()
	if names, _ := files.List(dataDir); !slices.Equal(names, []string{"appendonlydir", "copy.rdb"}) || r.info("aof_rewrites") != "1" {
		t.Errorf("FLUSHALL should have cancelled the save and let the others run: %v", names)
	}
}

func TestSaveRulesAndFlushAll(t *testing.T) {
	files := filesWith(t, nil)
	r := start(t, files, settingsWith(func(s *pb.PersistenceSettings) { s.Save = []*pb.SaveRule{{Seconds: 600, Changes: 2}} }))
	r.do("RPUSH list 1 2")
	if got := r.info("rdb_changes_since_last_save"); got != "2" {
		t.Fatalf("%s changes", got)
	}
	r.inKeyspace(func() {
		r.e.Settings.Persistence.Save[0].Seconds = 1
		r.e.AnnounceSettings()
	})
	r.awaitInfo("rdb_changes_since_last_save", "0")
	expectCount(t, files, disk.LoseUnsynced, 2)
	r.expect("FLUSHALL", "OK")
	expectCount(t, files, disk.LoseUnsynced, 0)
}

func TestEmptiedLogWinsOverAStaleRDB(t *testing.T) {
	for _, preamble := range []bool{true, false} {
		files := filesWith(t, map[string][]byte{"dump.rdb": rdbAfter(t, "RPUSH list 1")})
		r := start(t, files, settingsWith(func(s *pb.PersistenceSettings) { s.AofUseRdbPreamble = preamble }))
		r.expect("FLUSHALL", "OK")
		r.expect("CONFIG SET appendonly yes", "OK")
		r.awaitRewrite()
		expectCount(t, files, disk.LoseUnsynced, 0)
	}
}

func TestFilesOfALostManifestAreKept(t *testing.T) {
	files := filesWith(t, nil)
	r := start(t, files, logging("always"))
	r.do("SET precious value")
	r.stop()
	if err := files.Remove(dataDir + "/appendonlydir/appendonly.aof.manifest"); err != nil {
		t.Fatal(err)
	}
	start(t, files, logging("always"))
	if !bytes.Contains(readFile(t, files, "appendonlydir/appendonly.aof.1.incr.aof.unlisted"), []byte("precious")) {
		t.Error("the old log is gone")
	}
}
