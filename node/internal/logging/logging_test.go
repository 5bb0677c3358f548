package logging

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/proto/conf"
)

func TestLinesFollowRedisLayoutAndCannotBeForged(t *testing.T) {
	var out strings.Builder
	settings := conf.Default()
	log, err := Open(settings, &out, Master)
	if err != nil {
		t.Fatal(err)
	}
	log.Logger().Debug("too quiet")
	log.Logger().Info("name\n1:M forged \x1b[2J é", "key", "a\rb")
	log.SetRole(Replica)
	settings.Process.Loglevel = "debug"
	log.Reconfigure(settings)
	log.Logger().Debug("now heard")
	const stamp = ` \d\d \w{3} \d{4} \d\d:\d\d:\d\d\.\d{3} `
	want := `^\d+:M` + stamp + regexp.QuoteMeta(`* name\n1:M forged \x1b[2J é key=a\rb`) + `\n\d+:S` + stamp + `\. now heard\n$`
	if !regexp.MustCompile(want).MatchString(out.String()) {
		t.Errorf("got %q", out.String())
	}
}

func TestJSONInARotatedFile(t *testing.T) {
	settings := conf.Default()
	settings.Process.Dir, settings.Process.Logfile, settings.Process.LogFormat = t.TempDir(), "log", "json"
	path := filepath.Join(settings.Process.Dir, "log")
	log, err := Open(settings, nil, Sentinel)
	if err != nil {
		t.Fatal(err)
	}
	log.Logger().Info("before")
	if err := os.Rename(path, path+".1"); err != nil {
		t.Fatal(err)
	}
	log.Logger().Warn("a \"b\"\nc")
	data, _ := os.ReadFile(path)
	var line struct{ Role, Level, Message string }
	if err := json.Unmarshal(data, &line); err != nil || line.Role != "sentinel" || line.Level != "warning" || line.Message != "a \"b\"\nc" {
		t.Errorf("got %s, %v", data, err)
	}
}
