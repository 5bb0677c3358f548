package config_test

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func read(path string) string {
	data, _ := os.ReadFile(path)
	return strings.TrimSpace(string(data))
}

func TestStartUpLinesAndSignals(t *testing.T) {
	s := harness.Start(t, "activerehashing no", "io-threads 4", "pidfile node.pid")
	want := fmt.Sprintf(`(?s) PID: %d\n.*no effect in Understudy: activerehashing, io-threads\n.*Server initialized\n.*Ready to accept connections`, s.PID())
	if !regexp.MustCompile(want).MatchString(s.Log()) {
		t.Error("the start-up lines are not those that scripts wait for")
	}
	pidFile := filepath.Join(s.Dir, "node.pid")
	second := harness.Launch(t, harness.Options{Port: s.Port, Config: []string{"pidfile " + pidFile}})
	if second.Wait() != 1 || !strings.Contains(second.Log(), fmt.Sprint("Failed listening on port ", s.Port)) {
		t.Error("a second server on the port did not say so")
	}
	if got := read(pidFile); got != strconv.Itoa(s.PID()) {
		t.Errorf("the pid file holds %q", got)
	}
	s.Signal(syscall.SIGHUP)
	s.Do("PING")
	s.Signal(syscall.SIGINT)
	if s.Wait() != 0 || !strings.Contains(s.Log(), "stopped in good order") || read(pidFile) != "" {
		t.Error("SIGINT did not end in a clean exit")
	}
}

func TestLogFollowsConfigSet(t *testing.T) {
	s := harness.Start(t, "loglevel nothing", "logfile node.log")
	s.Do("CONFIG", "SET", "loglevel", "notice", "log-format", "json")
	s.Stop()
	lines := strings.Split(read(filepath.Join(s.Dir, "node.log")), "\n")
	var last struct{ Message string }
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), &last); err != nil || !strings.Contains(last.Message, "stopped in good order") || strings.Contains(lines[0], "starting") || s.Log() != "" {
		t.Errorf("the log is %q: %v", lines, err)
	}
}

func TestDaemonize(t *testing.T) {
	options := harness.Options{Port: harness.Port(t), Config: []string{"daemonize yes", "pidfile node.pid"}}
	parent := harness.Launch(t, options)
	status, pidFile := parent.Wait(), filepath.Join(parent.Dir, "node.pid")
	pid, err := strconv.Atoi(read(pidFile))
	if status != 0 || err != nil || pid == parent.PID() {
		t.Fatalf("status %d, pid %d, %v", status, pid, err)
	}
	daemon, _ := os.FindProcess(pid)
	defer func() { _ = daemon.Kill() }()
	if got := parent.Info("server").Int("process_id"); got != int64(pid) {
		t.Errorf("process %d answers, not %d", got, pid)
	}
	if second := harness.Launch(t, options); second.Wait() != 1 || !strings.Contains(second.Log(), "in use") {
		t.Error("a daemon that could not start did not tell its parent")
	}
	_ = daemon.Signal(syscall.SIGTERM)
	harness.Eventually(t, "the pid file to go", func() bool { return read(pidFile) == "" })
}

func TestSystemdIsToldAndNoDaemonIsMade(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "n")
	systemd, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer systemd.Close()
	_ = systemd.SetDeadline(time.Now().Add(harness.Patience))
	s := harness.StartWith(t, harness.Options{Config: []string{"supervised auto", "daemonize yes"}, Env: []string{"NOTIFY_SOCKET=" + socket}})
	s.Stop()
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		message := make([]byte, 256)
		if n, _, err := systemd.ReadFrom(message); err != nil || !strings.Contains(string(message[:n]), want) {
			t.Fatalf("got %q, %v; want %s", message[:n], err, want)
		}
	}
}

func TestOOMScoreFollowsItsDirectives(t *testing.T) {
	s := harness.Start(t)
	path := fmt.Sprintf("/proc/%d/oom_score_adj", s.PID())
	if read(path) == "" {
		t.Skip("only Linux has an OOM score")
	}
	s.Do("CONFIG", "SET", "oom-score-adj", "absolute", "oom-score-adj-values", "1000 1000 1000")
	harness.Eventually(t, "the score to rise", func() bool { return read(path) == "1000" })
}

func TestStandsInForRedisServer(t *testing.T) {
	link := filepath.Join(t.TempDir(), "redis-server")
	if err := os.Symlink(harness.Binary(t), link); err != nil {
		t.Fatal(err)
	}
	if out, status := harness.Run(t, link, "--version"); status != 0 || !strings.HasPrefix(strings.Fields(out)[2], "v=7.4.") {
		t.Errorf("--version gave %q", out)
	}
	if out, status := harness.RunWithInput(t, "port none\n", link, "-"); status != 1 || !strings.Contains(out, "standard input, line 1: 'port none'") {
		t.Errorf("a bad line on standard input gave %q", out)
	}
}
