package join

import (
	"errors"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/node/internal/dial"
)

func TestOnlyAnEmptyGroupGetsANewMaster(t *testing.T) {
	at := func(host string) dial.Target { return dial.Target{Host: host, Port: serverPort} }
	names := func(master string, epoch int64) report { return report{master: at(master), epoch: epoch} }
	server := func(host, master, info string) report {
		return report{from: at(host), master: at(master), info: info, runID: host}
	}
	empty := func(host, master string) report { return server(host, master, "role:slave\n# Keyspace") }
	full := func(host, master string) report { return server(host, master, "role:slave\n# Keyspace\ndb0:keys=1") }
	ofEpoch := func(host, epoch string) report {
		return server(host, host, "position:v=1,offset=9,written=9,orphaned_ms=0,lineage="+strings.Repeat("a", 40)+",epoch="+epoch)
	}
	misdirected := empty("b", "a")
	misdirected.from = at("c")
	silent := report{from: at("c"), err: errors.New("refused")}
	for name, c := range map[string]struct {
		self               string
		sentinels, servers []report
		want               string
	}{
		"nobody answers a later server":  {"b", []report{silent}, []report{silent}, "a:6379"},
		"nobody answers a sentinel":      {"x", []report{silent}, []report{silent}, "a:6379"},
		"the others are empty":           {"a", []report{names("a", 0)}, []report{empty("b", "a"), empty("c", "a")}, "a:6379"},
		"one server is silent":           {"a", nil, []report{empty("b", "a"), silent}, "c:6379 may hold data"},
		"the master lost its disk":       {"b", []report{names("b", 3)}, []report{full("a", "b")}, "a:6379 holds data"},
		"the same, and no sentinel says": {"b", nil, []report{full("a", "b")}, "a:6379 holds data"},
		"an empty master is there":       {"a", []report{names("a", 0)}, []report{empty("b", "b")}, "b:6379 is a master too"},
		"the newest epoch wins":          {"a", []report{names("a", 0), names("c", 2), names("b", 1)}, nil, "c:6379"},
		"the later of two masters wins":  {"a", nil, []report{ofEpoch("b", "1"), ofEpoch("c", "2")}, "c:6379"},
		"a name leads to another server": {"a", nil, []report{empty("b", "a"), misdirected}, "b:6379 and c:6379 lead to the same"},
		"Redis is loading":               {"a", nil, []report{server("b", "a", "role:slave\nloading:1\n# Keyspace")}, "b:6379 holds data"},
		"a master outranks a replica":    {"a", nil, []report{full("b", "b"), full("c", "a")}, "b:6379"},
	} {
		g, err := newGroup(Options{Self: c.self, Servers: []string{"a", "b", "c"}, Sentinels: []string{"x"}})
		if err != nil {
			t.Fatal(err)
		}
		master, got := g.decide(survey{c.sentinels, c.servers})
		if got == "" {
			got = master.Address()
		}
		if waits := strings.Contains(c.want, " "); waits && !strings.HasPrefix(got, c.want) || !waits && got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestMistakesInTheListsAreNamed(t *testing.T) {
	for want, servers := range map[string][]string{
		"in neither":    {"b"},
		"in both":       {"a"},
		"listed twice":  {"b", "b:6379"},
		"has no host":   {"7000"},
		"HOST or HOST:": {"redis://:secret@b"},
		"is empty":      nil,
	} {
		options := Options{Self: "a", Servers: servers, Sentinels: []string{"x"}}
		if want == "in both" {
			options.Sentinels = servers
		}
		if _, err := newGroup(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", servers, err, want)
		}
	}
}
