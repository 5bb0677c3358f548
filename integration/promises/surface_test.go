// Package promises_test checks that programs and groups made for the release keep working.
package promises_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

const surfaceFile = "testdata/released-surface.txt"

var record = flag.Bool("record", false, "write "+surfaceFile+" from the binary under test")

// surface is the names that a program can depend on, each after the kind of thing that it names.
type surface map[string]bool

func (s surface) add(kind, name string) { s[kind+" "+name] = true }

func TestReleasedSurfaceIsStillThere(t *testing.T) {
	found := surface{}
	found.addFlags(t)
	found.addGroup(t)
	found.addQuorumAndCluster(t)
	if *record {
		text := strings.Join(slices.Sorted(maps.Keys(found)), "\n") + "\n"
		err := os.WriteFile(surfaceFile, []byte(text), 0o644)
		if err != nil {
			t.Fatal(err)
		}
	}
	promised, err := os.ReadFile(surfaceFile)
	if err != nil || len(promised) == 0 {
		t.Fatalf("no list of the release's names: %v", err)
	}
	for line := range strings.Lines(string(promised)) {
		if name := strings.TrimSpace(line); !found[name] {
			t.Errorf("the release has %q, and this build does not", name)
		}
	}
}

var (
	subcommandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	flagName       = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--?[\w-]+)`)
	numbered       = regexp.MustCompile(`\d+$`)
	metricName     = regexp.MustCompile(`(?m)^# TYPE (\S+ \S+)`)
)

func (s surface) addFlags(t *testing.T, path ...string) {
	help, _ := harness.Run(t, harness.Binary(t), append(slices.Clone(path), "--help")...)
	command := strings.Join(append([]string{"understudy"}, path...), " ")
	s.add("program", command)
	for _, match := range flagName.FindAllStringSubmatch(help, -1) {
		for _, name := range slices.DeleteFunc(match[1:], func(name string) bool { return name == "" }) {
			s.add("flag", command+" "+name)
		}
	}
	_, listed, _ := strings.Cut(help, "Available Commands:")
	listed, _, _ = strings.Cut(listed, "\n\n")
	for _, match := range subcommandLine.FindAllStringSubmatch(listed, -1) {
		if match[1] != "help" {
			s.addFlags(t, append(slices.Clone(path), match[1])...)
		}
	}
}

func (s surface) addGroup(t *testing.T) {
	admin := harness.Port(t)
	master := harness.Start(t, "appendonly yes", "backup-dir backups", "admin-port "+strconv.Itoa(admin))
	replica := harness.Start(t, fmt.Sprint("replicaof 127.0.0.1 ", master.Port))
	replica.WaitForInfo("master_link_status", "up")
	master.Do("SET", "key", "value", "EX", "1000")
	master.Do("BACKUP", "NOW")
	watchers := startSentinels(t, "", master, 1)
	sentinel := watchers[0]

	s.addCommands("server", master)
	s.addCommands("sentinel", sentinel)
	for _, line := range master.Do("DEBUG", "HELP").Items[1:] {
		if !strings.HasPrefix(line.Text, " ") {
			s.add("debug", strings.Fields(line.Text)[0])
		}
	}
	s.addNames("directive", master.Do("CONFIG", "GET", "*"))
	s.addNames("sentinel-directive", sentinel.Do("SENTINEL", "CONFIG", "GET", "*"))
	s.addNames("sentinel-master", sentinel.Do("SENTINEL", "MASTER", masterName))
	s.addNames("sentinel-replica", sentinel.Do("SENTINEL", "REPLICAS", masterName).Items[0])
	s.addNames("sentinel-sentinel", sentinel.Do("SENTINEL", "SENTINELS", masterName).Items[0])
	s.addInfo("master-info", master.Info("everything", "debug", "config"))
	s.addInfo("replica-info", replica.Info("replication"))
	s.addInfo("sentinel-info", sentinel.Info("everything"))

	for _, tool := range []string{"status", "tree"} {
		output, _ := harness.Run(t, harness.Binary(t), tool, "--json", master.Addr)
		s.addJSON(t, tool, output)
	}
	for _, route := range []string{"/", "/healthz", "/readyz", "/metrics", "/api/v1/status", "/api/v1/clients?node=" + master.Addr, "/api/v1/tree", "/api/v1/info", "/debug/pprof/"} {
		s.addRoute(t, harness.Addr(admin), route)
	}
}

func (s surface) addQuorumAndCluster(t *testing.T) {
	voter := harness.Start(t, "appendonly yes", "durability quorum")
	voter.WaitForInfo("quorum_state", "forming")
	s.addInfo("quorum-info", voter.Info("replication"))
	node := harness.Start(t, "cluster-enabled yes")
	s.addInfo("cluster-info", harness.ParseInfo(node.Do("CLUSTER", "INFO").Text))
}

func (s surface) addCommands(role string, node *harness.Server) {
	for _, name := range node.Do("COMMAND", "LIST").Items {
		s.add(role+"-command", name.Text)
	}
}

func (s surface) addNames(kind string, pairs resp.Value) {
	for pair := range slices.Chunk(pairs.Items, 2) {
		s.add(kind, pair[0].Text)
	}
}

// addInfo leaves out the fields that are named after what has happened so far.
func (s surface) addInfo(kind string, info harness.Info) {
	for name := range info {
		perEvent := slices.ContainsFunc([]string{"cmdstat_", "errorstat_", "latency_percentiles_"}, func(prefix string) bool {
			return strings.HasPrefix(name, prefix)
		})
		if !perEvent {
			s.add(kind, numbered.ReplaceAllString(name, "N"))
		}
	}
}

func (s surface) addRoute(t *testing.T, address, route string) {
	response, err := http.Get("http://" + address + route)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode == http.StatusNotFound {
		return
	}
	route, _, _ = strings.Cut(route, "?")
	s.add("route", route)
	// The fields of that one are INFO's.
	if strings.HasPrefix(route, "/api/") && route != "/api/v1/info" {
		s.addJSON(t, route, string(body))
	}
	for _, match := range metricName.FindAllStringSubmatch(string(body), -1) {
		// The others are the libraries' own.
		if strings.HasPrefix(match[1], "understudy_") || strings.HasPrefix(match[1], "redis_") {
			s.add("metric", match[1])
		}
	}
}

func (s surface) addJSON(t *testing.T, source, text string) {
	var document any
	err := json.NewDecoder(strings.NewReader(text)).Decode(&document)
	if err != nil {
		t.Fatalf("%s gave %q: %v", source, text, err)
	}
	s.addFields(source+" ", document)
}

func (s surface) addFields(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for name, inner := range value {
			s.add("json", path+"."+name)
			s.addFields(path+"."+name, inner)
		}
	case []any:
		for _, inner := range value {
			s.addFields(path+"[]", inner)
		}
	}
}
