package backup_test

import (
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/archive"
)

const logged = "appendonly yes"

func TestAClusterIsRestoredAcrossMovesAndFailovers(t *testing.T) {
	t.Parallel()
	for mode, shape := range map[string][2]int{"async": {1, 3}, "quorum": {2, 1}} {
		replicasEach, shards := shape[0], shape[1]
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			c := formCluster(t, 2, replicasEach, t.TempDir(), logged, "durability "+mode)
			first, second, heir := c.nodes[0], c.nodes[1], c.nodes[3]
			var moments []moment
			write := func(name string) {
				c.push(name)
				moments = append(moments, c.now(name))
			}
			write("start")
			c.moveAtomically(first, second, "0", "4000")
			write("moved")
			beginMove(first, second)
			write("moving")
			run(t, 0, words("cluster", "backup", heir.Addr), first.Addr, second.Addr)
			c.failOver(second, heir)
			write("replaced")
			finishMove(first, heir)
			c.moveAtomically(heir, first, "12000", "13000")
			write("end")
			c.stop()

			target := formCluster(t, shards, replicasEach, "", logged, "durability "+mode)
			for _, m := range append(moments, moment{"latest", "latest", moments[4].lists}) {
				target.expectRestored(m, "--backup-dir", c.backups)
			}
			target.push("after")
		})
	}
}

// Each entry of either side's ledger, and some of the keys that leave or arrive, is a moment to restore to.
func TestEveryMomentOfAMoveIsRestoredWholeWhicheverClockIsAhead(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 2, 0, t.TempDir(), logged)
	c.push("a")
	run(t, 0, words("cluster", "backup", c.nodes[0].Addr))
	before := c.now("before")
	c.moveAtomically(c.nodes[1], c.nodes[0], "10000", "13000")
	beginMove(c.nodes[0], c.nodes[1])
	finishMove(c.nodes[0], c.nodes[1])
	c.stop()

	target := formCluster(t, 1, 0, "")
	for _, ahead := range []string{"", "node-0", "node-1"} {
		backups := filepath.Join(t.TempDir(), "backups")
		must(t, os.CopyFS(backups, os.DirFS(c.backups)))
		var times []string
		for _, segment := range find(t, backups, "*/log-*.aof") {
			if filepath.Base(filepath.Dir(segment)) == ahead {
				advanceClock(t, segment, 3)
			} else {
				times = append(times, momentsIn(t, segment, before.to)...)
			}
		}
		if len(times) < 6 {
			t.Fatalf("only %d moments were found", len(times))
		}
		for _, at := range times {
			target.expectRestored(moment{fmt.Sprintf("%s with %q ahead", at, ahead), at, before.lists}, "--backup-dir", backups)
		}
	}
}

var secondStamp = regexp.MustCompile(`#TS:(\d+)`)

// momentsIn returns times of a segment's batches that lie after a millisecond.
func momentsIn(t *testing.T, segment, afterMs string) (times []string) {
	content, err := os.ReadFile(segment)
	must(t, err)
	var second string
	for i, batch := range strings.Split(string(content), "#TU1:")[1:] {
		stamp := secondStamp.FindStringSubmatch(batch)
		if stamp != nil {
			second = stamp[1]
		}
		digits, _, _ := strings.Cut(batch, "\r")
		digits = fmt.Sprintf("%06s", digits)
		if second+digits[:3] > afterMs && (strings.Contains(batch, "GETACK") || i%8 == 0) {
			times = append(times, second+"."+digits)
		}
	}
	return times
}

// advanceClock rewrites a segment as a server would have written it whose clock is ahead.
func advanceClock(t *testing.T, path string, seconds int64) {
	content, err := os.ReadFile(path)
	must(t, err)
	content = secondStamp.ReplaceAllFunc(content, func(stamp []byte) []byte {
		second, _ := strconv.ParseInt(string(stamp[len("#TS:"):]), 10, 64)
		return fmt.Append(nil, "#TS:", second+seconds)
	})
	segment, _ := archive.ParseSegment(filepath.Base(path))
	segment.LastSeconds += seconds
	segment.CRC = crc32.Checksum(content, crc32.MakeTable(crc32.Castagnoli))
	must(t, os.Remove(path))
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), segment.File()), content, 0o600))
}

func TestSlotsThatNoBackupHoldsAreNamed(t *testing.T) {
	t.Parallel()
	c := formCluster(t, 2, 0, t.TempDir(), logged)
	c.push("a")
	whole := c.now("whole")
	beginMove(c.nodes[0], c.nodes[1])
	c.stop()
	target := formCluster(t, 1, 0, "")
	target.nodes[0].Do("RPUSH", "precious", "1")
	run(t, 1, target.restoring("--backup-dir", c.backups, "--to", "latest"), "is not empty", "--replace")
	half := target.restoring("--backup-dir", c.dirOf(0), "--to", "latest", "--replace")
	run(t, 1, half, "no backup holds the slots 8192-16383", "keys of the slots "+firstSlot+" were on their way", "--allow-gaps")
	run(t, 1, target.restoring("--backup-dir", c.backups, "--to", "2001-02-03 04:05:06", "--replace"), "no backup from before")
	run(t, 1, target.restoring("--backup-dir", t.TempDir(), "--to", "latest", "--replace"), "no backup in or below")
	run(t, 0, target.restoring("--backup-dir", c.backups, "--to", "latest", "--dry-run"), "0-8191", firstSlot+",8192-16383")

	segment := find(t, c.dirOf(1), "log-*.aof")[0]
	flipByte(t, segment, 10)
	run(t, 1, target.restoring("--backup-dir", c.backups, "--to", "latest", "--replace"), "is damaged")
	flipByte(t, segment, 10)
	target.nodes[0].Client().Expect("[1]", "LRANGE", "precious", "0", "-1")

	run(t, 0, append(half, "--allow-gaps"), "Going on, though", "Restored")
	target.nodes[0].Client().Expect("10", "CLUSTER", "COUNTKEYSINSLOT", firstSlot)
	target.expectRestored(whole, "--backup-dir", c.dirOf(0), "--backup-dir", c.dirOf(1))
}

func TestSnapshotsAloneRestoreAClusterOrSayWhyNot(t *testing.T) {
	t.Parallel()
	c, target := formCluster(t, 2, 0, t.TempDir(), "backup-interval 0"), formCluster(t, 3, 0, "")
	c.push("a")
	c.nodes[0].Do("FUNCTION", "LOAD", "#!lua name=kept\nredis.register_function('one', function() return 1 end)")
	beginMove(c.nodes[0], c.nodes[1])
	run(t, 0, words("cluster", "backup", c.nodes[0].Addr))
	target.expectRestored(c.now("moving"), "--backup-dir", c.backups)
	target.nodes[2].Client().Expect("1", "FCALL", "one", "0")
	run(t, 0, words("backup", "list", "--backup-dir", c.dirOf(1)), "SLOTS", "8192-16383")

	latest := target.restoring("--backup-dir", c.backups, "--to", "latest", "--replace")
	migrate(c.nodes[0], c.nodes[1], 1)
	c.nodes[0].Do("BACKUP", "NOW")
	run(t, 1, latest, "keys of the slots "+firstSlot)
	finishMove(c.nodes[0], c.nodes[1])
	c.nodes[0].Do("BACKUP", "NOW")
	run(t, 1, latest, "no backup holds the slots "+firstSlot)
	c.nodes[1].Do("BACKUP", "NOW")
	target.expectRestored(c.now("moved"), "--backup-dir", c.backups)
}

func TestTwoClustersInOnePlaceAreNeverMixed(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	old := formCluster(t, 2, 0, filepath.Join(root, "old"), logged)
	old.push("old")
	last := moment{"old", "latest", old.lists()}
	old.stop()
	c := formCluster(t, 2, 0, filepath.Join(root, "new"), logged)
	// The new cluster's backups of nothing do not stand in for a shard that is missing.
	run(t, 1, c.restoring("--backup-dir", old.dirOf(0), "--backup-dir", c.backups, "--to", "latest"), "no backup holds the slots 8192-16383")
	expectText(t, c.expectRestored(last, "--backup-dir", root), "its cluster is a new one, and empty")

	c.push("new")
	last.lists = c.lists()
	c.stop()
	target := formCluster(t, 1, 0, "")
	expectText(t, target.expectRestored(last, "--backup-dir", root), "is passed over")
	run(t, 1, target.restoring("--backup-dir", old.backups, "--backup-dir", c.dirOf(0), "--to", "latest", "--replace"), "no backup holds the slots 8192-16383")
}

func TestTheClusterDrillsInTheDocs(t *testing.T) {
	t.Parallel()
	s := startStore(t)
	config := func(node int) []string {
		return s.config(append(keys, logged, fmt.Sprint("backup-s3-prefix sessions/db", node))...)
	}
	c := startNodes(t, 2, t.TempDir(), config).form(0)
	c.push("a")
	d := newDrill(t, "db1:6379", c.nodes[0].Addr, "/mnt/backups", c.backups, "redis.conf", c.nodes[0].ConfigFile)
	d.run(d.blocks("A cluster")[0])
	c.push("b")
	good := c.lists()
	for _, node := range c.nodes {
		node.Do("FLUSHALL")
		node.Do("BACKUP", "NOW")
	}
	steps := d.blocks("Polluted data in a cluster")
	d.values = append(d.values, "before:20260131T090000.012Z/305/7712", printedTarget.FindStringSubmatch(d.run(steps[0]))[1])
	d.run(steps[1])
	c.expectLists(moment{name: "polluted", lists: good}, "")

	c.stop()
	must(t, os.RemoveAll(c.backups))
	c = startNodes(t, 3, t.TempDir(), config)
	d = newDrill(t, "db1:6379", c.nodes[0].Addr, "db2:6379", c.nodes[1].Addr, "db3:6379", c.nodes[2].Addr,
		"s3.eu-west-1.amazonaws.com", s.url, "example-backups", "vault")
	c.expectLists(moment{name: "lost", lists: good}, d.run(d.blocks("A lost cluster")[0]))
	c.push("c")
}

func TestVersion2StillRestores(t *testing.T) {
	t.Parallel()
	backups, target := filepath.Join(filepath.Dir(fixture(t)), "version-2"), formCluster(t, 1, 0, "")
	run(t, 0, words("backup", "list", "--backup-dir", filepath.Join(backups, "node-0")), "0-8191")
	target.expectRestored(moment{"fixture", "latest", map[string]string{
		"{bar}moved": "[snapshot log]", "{bar}staying": "[snapshot]", "{b}atomic": "[snapshot log]", "{foo}": "[snapshot]",
	}}, "--backup-dir", backups)
}

func TestBackupsWithoutSlotsFillAClusterOnlyOnRequest(t *testing.T) {
	t.Parallel()
	target := formCluster(t, 2, 0, "")
	run(t, 1, target.restoring("--backup-dir", fixture(t), "--to", "latest"), "do not record their slots", "--allow-gaps")
	target.expectRestored(moment{"version 1", "latest", map[string]string{"list": "[snapshot sealed open]"}}, "--backup-dir", fixture(t), "--allow-gaps")
}
