package config_test

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

func TestDebiansStockFilesLoad(t *testing.T) {
	for path, port := range map[string]int64{"/etc/redis/redis.conf": 6379, "/etc/redis/sentinel.conf": 26379} {
		if _, err := os.ReadFile(path); errors.Is(err, fs.ErrPermission) {
			t.Skipf("only root and the redis group may read %s", path)
		} else if err != nil {
			harness.Missing(t, path+" is not installed")
		}
		config, err := conf.Load(conf.Source{File: path, Sentinel: port == 26379})
		if err != nil {
			t.Fatal(err)
		}
		if s := config.Settings; s.Network.Port != port || !s.Process.Daemonize || s.Process.Dir != "/var/lib/redis" {
			t.Errorf("%s gave %v", path, s.Process)
		}
	}
}

func TestEveryDirectiveOfTheOracleHasItsDefaultAndItsRefusals(t *testing.T) {
	ours, oracle := harness.Start(t).Client(), harness.StartOracle(t).Client()
	// The harness chooses the first two, and 7.2 hides the third.
	differs := []string{"port", "dir", "aof-disable-auto-gc"}
	// Later servers added choices to the first three, and sizes here end at the largest int64.
	wordedOtherwise := []string{"loglevel", "maxmemory-policy", "repl-diskless-load", "shutdown-on-sigint", "shutdown-on-sigterm", "maxmemory", "cluster-link-sendbuf-limit"}
	for pair := range slices.Chunk(oracle.Must("CONFIG", "GET", "*").Items, 2) {
		name, value := pair[0].Text, pair[1].Text
		if slices.Contains(differs, name) {
			continue
		}
		ours.Expect("["+name+" "+value+"]", "CONFIG", "GET", name)
		takesAnyText := value == "" || name == "bind" || name == "dbfilename" || name == "proc-title-template"
		if takesAnyText || slices.Contains(wordedOtherwise, name) {
			continue
		}
		for _, bad := range []string{"x", "-99999999999"} {
			want, _ := oracle.Do("CONFIG", "SET", name, bad)
			if got, _ := ours.Do("CONFIG", "SET", name, bad); got.Text != want.Text {
				t.Errorf("CONFIG SET %s %s:\n got %s\nwant %s", name, bad, got.Text, want.Text)
			}
		}
	}
}

func TestADirectiveThatRedisLacksCanBeSetBack(t *testing.T) {
	ours, oracle := harness.Start(t, "enable-protected-configs yes").Client(), harness.StartOracle(t).Client()
	var tried []string
	for pair := range slices.Chunk(ours.Must("CONFIG", "GET", "*").Items, 2) {
		if name := pair[0].Text; len(oracle.Must("CONFIG", "GET", name).Items) == 0 {
			ours.Expect("OK", "CONFIG", "SET", name, pair[1].Text)
			tried = append(tried, name)
		}
	}
	if !slices.Contains(tried, "durability") {
		t.Errorf("tried only %v", tried)
	}
}

func TestRewrittenFileSurvivesARestartAndSuitsTheOracle(t *testing.T) {
	s := harness.Start(t, "# keep me", "slave-priority 7")
	const awkward = "a \"b\"\nport 1"
	s.Do("CONFIG", "SET", "masterauth", awkward, "maxmemory", "3mb")
	s.Do("CONFIG", "REWRITE")
	s.Restart()
	s.Client().Expect("[masterauth "+awkward+" maxmemory 3145728 replica-priority 7]", "CONFIG", "GET", "masterauth", "maxmemory", "replica-priority")
	if text, _ := os.ReadFile(s.ConfigFile); !strings.Contains(string(text), "# keep me\nreplica-priority 7\n") {
		t.Errorf("the file is now:\n%s", text)
	}
	s.Kill()
	oracle := harness.StartWith(t, harness.Options{Oracle: true, Port: s.Port, Config: []string{conf.Join("include", s.ConfigFile)}})
	oracle.Client().Expect("[masterauth "+awkward+"]", "CONFIG", "GET", "masterauth")
}

func TestABadLineStopsTheStart(t *testing.T) {
	s := harness.Launch(t, harness.Options{Config: []string{"requirepas hunter2"}})
	if status, log := s.Wait(), s.Log(); status != 1 || !strings.Contains(log, s.ConfigFile+", line ") || !strings.Contains(log, "Did you mean 'requirepass'") || strings.Contains(log, "hunter2") {
		t.Errorf("status %d after %q", status, log)
	}
}
