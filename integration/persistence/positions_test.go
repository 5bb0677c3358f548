package persistence_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// The fixtures are a replica's files, and position.txt the position that it had.
// They are never replaced. UNDERSTUDY_FIXTURE=name adds those of a new format version.
func TestPositionsOfEveryReleaseAreStillRead(t *testing.T) {
	t.Parallel()
	for format, config := range formats {
		name := os.Getenv("UNDERSTUDY_FIXTURE")
		if name != "" {
			writePositionFixture(t, filepath.Join("testdata", "positions", name, format), format)
		}
		kept, _ := filepath.Glob(filepath.Join("testdata", "positions", "*", format))
		if len(kept) == 0 {
			t.Errorf("no fixture of %s", format)
		}
		for _, fixture := range kept {
			dir := t.TempDir()
			err := os.CopyFS(dir, os.DirFS(fixture))
			if err != nil {
				t.Fatal(err)
			}
			absent := harness.Start(t)
			absent.Stop()
			s := harness.StartWith(t, harness.Options{Dir: dir, Config: append([]string{replicaOf(absent)}, config...)})
			s.Client().Expect("v", "GET", "k")
			got, want := positionOf(s), string(read(t, dir, "position.txt"))
			if got != want {
				t.Errorf("%s stands at %s, not %s", fixture, got, want)
			}
		}
	}
}

func replicaOf(master *harness.Server) string { return fmt.Sprint("replicaof 127.0.0.1 ", master.Port) }

func positionOf(s *harness.Server) string {
	stored := regexp.MustCompile(`\b(lineage|epoch|offset|written|branches)=[^,]*`)
	return strings.Join(stored.FindAllString(s.Info()["position"], -1), " ")
}

func writePositionFixture(t *testing.T, dir, format string) {
	master := harness.Start(t, "repl-diskless-sync-delay 0")
	s := harness.Start(t, append([]string{replicaOf(master)}, formats[format]...)...)
	s.WaitForInfo("master_link_status", "up")
	awaitRewrite(s)
	c := master.Client()
	c.Must("SET", "k", "v")
	c.Expect("1", "WAIT", "1", "0")
	master.Kill()
	s.WaitForInfo("master_link_status", "down")
	if format == "rdb" {
		s.Do("SAVE")
	}
	position := positionOf(s)
	s.Stop()
	err := os.CopyFS(dir, os.DirFS(s.Dir))
	if err != nil {
		t.Fatal(err)
	}
	write(t, dir, "position.txt", []byte(position))
}
