package store

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const declared = "sentinel monitor main 127.0.0.1 6379 2\n"

func write(t testing.TB, path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func fixture(t testing.TB) string {
	data, err := os.ReadFile("testdata/version1.state")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func reopen(dir string) (*Store, *pb.SentinelState, error) {
	config, err := conf.Load(conf.Source{File: filepath.Join(dir, "sentinel.conf"), Sentinel: true})
	if err != nil {
		return nil, nil, err
	}
	return Open(slog.New(slog.DiscardHandler), disk.OS, config.Settings, config.SentinelLines)
}

func prepare(t testing.TB, config, state string) string {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "sentinel.conf"), conf.Join("dir", dir)+"\n"+config)
	if state != "" {
		write(t, filepath.Join(dir, "sentinel-26379.state"), state)
	}
	return dir
}

func text(state *pb.SentinelState) string {
	var lines []string
	for _, words := range format(state) {
		lines = append(lines, conf.Join(words...)+"\n")
	}
	return strings.Join(lines, "")
}

func TestTheVersion1FixtureOpensWholeAndMovesIntoAWritableConfigFile(t *testing.T) {
	dir := prepare(t, declared, fixture(t))
	const want = `sentinel myid 1111111111111111111111111111111111111111
sentinel current-epoch 9
sentinel resolve-hostnames no
sentinel announce-hostnames no
sentinel announce-port 26400
sentinel deny-scripts-reconfig yes
sentinel monitor main 127.0.0.2 6379 2
sentinel down-after-milliseconds main 5000
sentinel failover-timeout main 180000
sentinel parallel-syncs main 1
sentinel auth-pass main "two words"
sentinel rename-command main CONFIG hidden
sentinel config-epoch main 8
sentinel leader-epoch main 9
sentinel known-replica main 127.0.0.1 6379
sentinel known-sentinel main 127.0.0.3 26379 2222222222222222222222222222222222222222
`
	for range 2 {
		files, state, err := reopen(dir)
		if err != nil {
			t.Fatal(err)
		}
		if text(state) != want || state.Masters[0].Topology.Lineage != strings.Repeat("c", 40) || len(state.Users) != 1 {
			t.Fatalf("got\n%s%v", text(state), state)
		}
		if err := files.Write(state); err != nil || files.file.State != nil {
			t.Fatalf("the state did not move: %v", err)
		}
	}
}

func TestTheVersion1FixtureIsRewrittenAsVersion2(t *testing.T) {
	dir := prepare(t, declared, fixture(t))
	files, state, err := reopen(dir)
	if err != nil || files.Write(state) != nil {
		t.Fatal(err)
	}
	files, state, err = reopen(dir)
	if err != nil || files.file.Version != 2 || state.Masters[0].Topology.Lineage != strings.Repeat("c", 40) {
		t.Fatalf("got %v, %v", state, err)
	}
}

func TestTheVersion2FixtureGivesItsNotesToTheSameGroupOnly(t *testing.T) {
	data, err := os.ReadFile("testdata/version2.state")
	if err != nil {
		t.Fatal(err)
	}
	config := "sentinel myid " + strings.Repeat("1", 40) + "\n" + declared + "sentinel known-replica main 127.0.0.2 6379\n"
	_, state, err := reopen(prepare(t, config, string(data)))
	if err != nil {
		t.Fatal(err)
	}
	got := state.Masters[0].Topology
	furthest, err := position.Parse(got.Position)
	if err != nil || furthest.Epoch != 3 || furthest.Written != 4200 || got.HighestDataEpoch != 4 || got.Durability != "quorum" ||
		got.MasterSeenAt != 1800000000000 || got.MasterNode != "aaaaaaaaaaaaaaaa" || got.Replicas[0].Node != "bbbbbbbbbbbbbbbb" ||
		got.Replicas[0].LinkedAt != 1799999999000 || !got.Replicas[0].Volatile {
		t.Errorf("got %v, %v", got, err)
	}
	_, state, err = reopen(prepare(t, strings.Replace(config, "127.0.0.1", "127.0.0.9", 1), string(data)))
	if err != nil || state.Masters[0].Topology.Position != "" {
		t.Errorf("the notes outlived a change of master by hand: %v, %v", state, err)
	}
}

func TestEditsToAReadOnlyConfigFileWin(t *testing.T) {
	for name, test := range map[string]struct{ config, has, lacks string }{
		"an option":           {declared + "sentinel down-after-milliseconds main 700", "down-after-milliseconds main 700", "monitor main 127.0.0.1"},
		"a global":            {declared + "sentinel announce-port 5", "announce-port 5", "26400"},
		"a new master":        {declared + "sentinel monitor other 127.0.0.9 1 1", "monitor other", "monitor main 127.0.0.1"},
		"a removed master":    {"", "current-epoch 9", "main"},
		"a new address":       {"sentinel monitor main 127.0.0.9 6379 2", "known-sentinel main 127.0.0.3", "known-replica"},
		"the present address": {"sentinel monitor main 127.0.0.2 6379 3", "config-epoch main 8", "6379 2\n"},
		"another sentinel":    {declared + "sentinel myid " + strings.Repeat("3", 40), "monitor main 127.0.0.1", "known-sentinel"},
	} {
		_, state, err := reopen(prepare(t, test.config, fixture(t)))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got := text(state); !strings.Contains(got, test.has) || strings.Contains(got, test.lacks) {
			t.Errorf("%s: got\n%s", name, got)
		}
	}
}

func TestBadFilesAreRefusedWithTheCause(t *testing.T) {
	for cause, files := range map[string][2]string{
		"version is 3":      {declared, `{"version": "3"}`},
		"damaged":           {declared, fixture(t)[:200]},
		"incomplete":        {declared, `{"version": "1", "state": {}}`},
		"Duplicate master":  {declared + declared},
		"Quorum must be":    {"sentinel monitor main 127.0.0.1 6379 0"},
		"Invalid port":      {"sentinel monitor main 127.0.0.1 65536 1"},
		"resolve-hostnames": {"sentinel monitor main localhost 6379 1"},
		"No such master":    {"sentinel parallel-syncs other 1"},
		"Unrecognized":      {declared + "sentinel nothing main 1"},
		"invalid value":     {declared + "sentinel failover-timeout main -1"},
		"not executable":    {declared + "sentinel notification-script main missing"},
		"Malformed":         {"sentinel myid short"},
	} {
		if _, _, err := reopen(prepare(t, files[0], files[1])); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestAMasterFromAnIncludedFileKeepsItsNewAddress(t *testing.T) {
	included := filepath.Join(t.TempDir(), "masters.conf")
	write(t, included, declared)
	dir := prepare(t, conf.Join("include", included)+"\n", "")
	files, state, err := reopen(dir)
	if err != nil {
		t.Fatal(err)
	}
	state.Masters[0].Topology.Master.Port = 7000
	if err := files.Write(state); err != nil {
		t.Fatal(err)
	}
	if _, again, err := reopen(dir); err != nil || !proto.Equal(again, state) {
		t.Fatalf("got %v, %v", again, err)
	}
}

func parseText(config string) (*pb.SentinelState, error) {
	var lines []conf.Line
	for line := range strings.Lines(config) {
		if words, _ := conf.Split(line); len(words) > 1 && !strings.Contains(strings.ToLower(words[1]), "script") {
			lines = append(lines, conf.Line{Words: words})
		}
	}
	return parse(conf.Default(), lines)
}

func FuzzLinesSurviveARewrite(f *testing.F) {
	f.Add("SENTINEL known-slave m ::1 1\nsentinel auth-pass m \"a\\nb\"\nsentinel monitor m name 2 3\nsentinel resolve-hostnames YES\n")
	f.Fuzz(func(t *testing.T, config string) {
		state, err := parseText("sentinel myid " + strings.Repeat("1", 40) + "\n" + config)
		if err != nil {
			return
		}
		if again, err := parseText(text(state)); err != nil || text(again) != text(state) {
			t.Fatalf("%v:\n%s", err, text(state))
		}
	})
}

func FuzzStateFile(f *testing.F) {
	f.Add([]byte(fixture(f)))
	now, _ := parseText(declared + "sentinel parallel-syncs main 3")
	f.Fuzz(func(_ *testing.T, data []byte) {
		if file, err := decodeStateFile(data); err == nil && file.State != nil {
			format(merge(file.State, file.Declared, now))
		}
	})
}
