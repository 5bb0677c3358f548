package backup_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// drill runs the commands of docs/recovery.md as they stand, but for the example's own values.
type drill struct {
	t      *testing.T
	dir    string
	values []string
}

func newDrill(t *testing.T, values ...string) *drill {
	d := &drill{t: t, dir: t.TempDir(), values: values}
	must(t, os.Symlink(harness.Binary(t), filepath.Join(d.dir, "understudy")))
	return d
}

func (d *drill) blocks(heading string) (blocks []string) {
	page, err := os.ReadFile(filepath.Join(harness.Root(d.t), "docs", "recovery.md"))
	must(d.t, err)
	_, section, _ := strings.Cut(string(page), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, block := range shellBlock.FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, strings.TrimSpace(block[1]))
	}
	return blocks
}

func (d *drill) command(script string) *exec.Cmd {
	command := exec.Command("sh", "-ec", strings.NewReplacer(d.values...).Replace(script))
	command.Dir = d.dir
	command.Env = append(os.Environ(), "PATH="+d.dir+":"+os.Getenv("PATH"), "AWS_ACCESS_KEY_ID=tester", "AWS_SECRET_ACCESS_KEY=hunter2")
	return command
}

func (d *drill) run(script string) string {
	d.t.Helper()
	output, err := d.command(script).CombinedOutput()
	if err != nil {
		d.t.Fatalf("%s\n%v\n%s", script, err, output)
	}
	return string(output)
}

func TestTheDrillsInTheDocs(t *testing.T) {
	t.Parallel()
	s, disk, sparePort := startStore(t), t.TempDir(), harness.Port(t)
	data, backups := filepath.Join(disk, "data"), filepath.Join(disk, "backups")
	must(t, os.Mkdir(data, 0o700))
	server := harness.Start(t, s.config(append(keys, "appendonly yes", "dir "+data, "backup-dir "+backups)...)...)
	d := newDrill(t, "127.0.0.1:6379", server.Addr, "6390", strconv.Itoa(sparePort), "/tmp/before", filepath.Join(disk, "spare"),
		"s3.eu-west-1.amazonaws.com", s.url, "example-backups", "vault", "sessions/server-1", "team/one", "/var/lib/understudy", data)
	must(t, os.Symlink(server.ConfigFile, filepath.Join(d.dir, "redis.conf")))
	d.run(d.blocks("Backups and recovery")[0])

	var count int
	survives := func(heading string, disaster func()) {
		t.Helper()
		server.Do("BACKUP", "NOW")
		server.Do("INCR", "count")
		count++
		server.Stop()
		disaster()
		d.run(d.blocks(heading)[0])
		server.Restart()
		server.Client().Expect(strconv.Itoa(count), "GET", "count")
	}
	survives("A damaged AOF", func() { flipByte(t, find(t, data, "appendonlydir/*.incr.aof")[0], 8) })
	survives("A lost directory", func() { must(t, os.RemoveAll(data)) })
	survives("A lost directory", func() { must(t, os.RemoveAll(disk)) })
	survives("A lost machine", func() { must(t, os.RemoveAll(disk)) })

	server.Do("BACKUP", "NOW")
	server.Do("INCR", "count")
	server.Do("FLUSHALL")
	server.Do("BACKUP", "NOW")
	want, steps := strconv.Itoa(count+1), d.blocks("Polluted data")
	d.values = append(d.values, "before:20260131T090000.012Z/305/7712", printedTarget.FindStringSubmatch(d.run(steps[0]))[1])
	restoreSpare, startSpare, _ := strings.Cut(steps[1], "\n")
	d.run(restoreSpare)
	harness.Spawn(t, d.command("exec "+startSpare))
	harness.Eventually(t, "the spare to have the data", func() bool {
		reply, _ := harness.Try(harness.Addr(sparePort), "GET", "count")
		return reply.Text == want
	})
	server.Stop()
	d.run(steps[2])
	server.Restart()
	server.Client().Expect(want, "GET", "count")
}

func TestTheDrillInTheImage(t *testing.T) {
	t.Parallel()
	image := harness.Image(t)
	db := harness.Docker(t, "run", "--detach", "--network", "none", image, "server", "--appendonly", "yes", "--backup-dir", "backups")
	t.Cleanup(func() { harness.Docker(t, "rm", "--force", "--volumes", db) })
	answers := func(want string, command ...string) {
		t.Helper()
		harness.Eventually(t, command[0]+" to give "+want, func() bool {
			output, _ := harness.Run(t, "docker", append(words("exec", db, "understudy", "cli"), command...)...)
			return strings.Contains(output, want)
		})
	}
	answers("backup_log_active:1", "INFO", "backup")
	answers("OK", "SET", "k", "good")
	paris, err := time.LoadLocation("Europe/Paris")
	must(t, err)
	good := endMillisecond(t).In(paris).Format("2006-01-02 15:04:05.000")
	answers("OK", "FLUSHALL")
	d := newDrill(t, " db", " "+db, " understudy ", " "+image+" ", "2026-01-31 15:04:59.250", good)
	d.run(d.blocks("In a container")[0])
	answers("good", "GET", "k")

	notices := filepath.Join(t.TempDir(), "notices")
	harness.Docker(t, "cp", db+":/usr/share/doc/understudy/NOTICES", notices)
	text, err := os.ReadFile(notices)
	must(t, err)
	expectText(t, string(text), "= Go: LICENSE", "= github.com/hashicorp/memberlist v")
}
