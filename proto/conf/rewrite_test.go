package conf

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// rewriteAfter loads a file, changes directives, rewrites it, and checks that it loads as the same.
func rewriteAfter(t *testing.T, path string, options RewriteOptions, pairs ...string) string {
	t.Helper()
	s, _, err := Set(mustLoad(t, Source{File: path}), Caller{}, pairs...)
	if err != nil {
		t.Fatal(err)
	}
	if err := Rewrite(s, options); err != nil {
		t.Fatal(err)
	}
	expect(t, mustLoad(t, Source{File: path}), Get(s, "*")...)
	return contentOf(t, path)
}

func contentOf(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestRewriteKeepsCommentsOrderAndLineEnds(t *testing.T) {
	crlf := strings.NewReplacer("\n", "\r\n").Replace
	path := writeFile(t, t.TempDir(), "redis.conf", crlf("# caf\xe9\ndir /\nslave-priority 1\n\n# rules\nsave 1 1\nsave 2 2\nrename-command KEYS \"\"\n"))
	got := rewriteAfter(t, path, RewriteOptions{}, "replica-priority", "5", "save", "3 3", "maxmemory", "2097152")
	want := crlf("# caf\xe9\ndir /\nreplica-priority 5\n\n# rules\nsave 3 3\nrename-command KEYS \"\"\n\n" + rewriteSignature + "\nmaxmemory 2mb\n")
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if again := rewriteAfter(t, path, RewriteOptions{}); again != got {
		t.Errorf("a second rewrite gave %q", again)
	}
}

func TestRewriteCannotBeMadeToWriteADirective(t *testing.T) {
	path := writeFile(t, t.TempDir(), "redis.conf", "")
	got := rewriteAfter(t, path, RewriteOptions{All: true}, "requirepass", "x\"\nport 1\n#\x00\xff", "masterauth", "“", "bind", "a //", "save", "")
	if strings.Contains(got, "\nport 1\n") {
		t.Errorf("got %q", got)
	}
}

func TestRewriteOverridesIncludedFiles(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "common.conf", "maxmemory 1gb\nhz 20\nsave 9 9\nuser alice on\n")
	rewriteAfter(t, writeFile(t, dir, "redis.conf", "hz 15\ninclude common.conf\n"), RewriteOptions{}, "maxmemory", "0", "hz", "30", "save", "1 1")
}

func TestRewriteKeepsLinksAndPermissions(t *testing.T) {
	dir := t.TempDir()
	target, link := writeFile(t, dir, "real.conf", "user old on\n"), filepath.Join(dir, "redis.conf")
	if err := os.Symlink(target, link); err != nil {
		t.Fatal(err)
	}
	before, _ := os.Stat(target)
	s := mustLoad(t, Source{File: link})
	s.Security.User = []*pb.Words{{Words: []string{"new", "on"}}}
	if err := Rewrite(s, RewriteOptions{}); err != nil {
		t.Fatal(err)
	}
	after, _ := os.Stat(target)
	entries, _ := os.ReadDir(dir)
	if got := contentOf(t, target); !strings.Contains(got, "user new on") || strings.Contains(got, "old") || after.Mode() != before.Mode() || len(entries) != 2 {
		t.Errorf("got %q with mode %v among %v", got, after.Mode(), entries)
	}
}

func TestSentinelLinesAreRewrittenInPlace(t *testing.T) {
	path := writeFile(t, t.TempDir(), "sentinel.conf", "# a\nsentinel monitor a h 1 2\nsentinel known-replica a h 2\n# b\nsentinel monitor b h 3 2\nport 5\n")
	lines := [][]string{strings.Fields("sentinel monitor b h 4 2"), {"sentinel", "auth-pass", "b", "x y"}}
	if err := RewriteSentinelLines(path, lines); err != nil {
		t.Fatal(err)
	}
	if err := SetLines(path, []string{"port", "6"}); err != nil {
		t.Fatal(err)
	}
	want := []string{"# a", "# b", "sentinel monitor b h 4 2", "port 6", "", rewriteSignature, `sentinel auth-pass b "x y"`, ""}
	if got := strings.Split(contentOf(t, path), "\n"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
