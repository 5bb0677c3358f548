package deploy_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

// sample returns a sample config, moved to a directory that exists.
func sample(t *testing.T, role string) string {
	return regexp.MustCompile(`(?m)^dir .*$`).ReplaceAllLiteralString(read(t, deployed(t, "config/"+role+".conf")), conf.Join("dir", t.TempDir()))
}

func TestTheSamplesParseWithEveryExampleUncommented(t *testing.T) {
	for _, role := range []string{"server", "sentinel"} {
		text := regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAllString(sample(t, role), "$1")
		config, err := conf.Load(conf.Source{File: write(t, "sample.conf", text), Sentinel: role == "sentinel"})
		if err != nil {
			t.Fatal(err)
		}
		if idle := conf.WithoutEffect(config.Settings); len(config.Warnings)+len(idle) > 0 || config.Settings.Process.AdminPort == 0 {
			t.Errorf("%s: warnings %q, without effect %q, admin port %d", role, config.Warnings, idle, config.Settings.Process.AdminPort)
		}
	}
}

// The test stands in for systemd: it runs each unit's command on its sample, and listens for notices.
func TestTheUnitsCommandsNotifyWhenReady(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	for _, role := range []string{"server", "sentinel"} {
		unit := map[string]string{}
		for line := range strings.Lines(read(t, deployed(t, "systemd/understudy-"+role+".service"))) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
			unit[name] = value
		}
		if dir := "\ndir /var/lib/" + unit["StateDirectory"] + "\n"; unit["Type"] != "notify" || !strings.Contains(read(t, deployed(t, "config/"+role+".conf")), dir) {
			t.Fatalf("the %s unit has Type=%s, and lets its sample write only to %q", role, unit["Type"], dir)
		}
		config := write(t, "node.conf", strings.Replace(sample(t, role), "127.0.0.1 6379", fmt.Sprint("127.0.0.1 ", master.Port), 1))
		line := strings.NewReplacer("/usr/bin/understudy", harness.Binary(t), "/etc/understudy/"+role+".conf", config).Replace(unit["ExecStart"])
		port := harness.Port(t)
		words := append(strings.Fields(line), "--port", fmt.Sprint(port), "--bind", "127.0.0.1")

		socket := filepath.Join(t.TempDir(), "n")
		notices, err := net.ListenPacket("unixgram", socket)
		if err != nil {
			t.Fatal(err)
		}
		defer notices.Close()
		expect := func(want string) {
			_ = notices.SetDeadline(time.Now().Add(harness.Patience))
			notice := make([]byte, 256)
			if n, _, err := notices.ReadFrom(notice); err != nil || !strings.Contains(string(notice[:n]), want) {
				t.Fatalf("%s: got %q, %v; want %s", role, notice[:n], err, want)
			}
		}
		command := exec.Command(words[0], words[1:]...)
		command.Env = append(os.Environ(), "NOTIFY_SOCKET="+socket)
		process := harness.Spawn(t, command)
		expect("READY=1")
		harness.Dial(t, harness.Addr(port)).Expect("PONG", "PING")
		process.Stop()
		expect("STOPPING=1")
	}
}
