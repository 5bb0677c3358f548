package server

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// row is a command's entry in COMMAND, by aspect.
type row map[string]string

func readTable(commands []resp.Value, into map[string]row) map[string]row {
	for _, command := range commands {
		f := command.Items
		var keySpecs []string
		for _, spec := range f[8].Items {
			fields := spec.Items
			if fields[0].Text == "notes" {
				fields = fields[2:]
			}
			keySpecs = append(keySpecs, harness.Show(resp.Value{Kind: resp.Array, Items: fields}))
		}
		into[f[0].Text] = row{
			"arity": f[1].Text, "flags": harness.Show(f[2]), "key range": f[3].Text + " " + f[4].Text + " " + f[5].Text,
			"categories": harness.Show(f[6]), "key specs": strings.Join(keySpecs, " "),
		}
		readTable(f[9].Items, into)
	}
	return into
}

// What Redis 7.2 has and the oracle, 7.0, lacks; and ACTOR, which is ours.
var added = strings.Fields("waitaof client|setinfo client|no-touch cluster|myshardid actor actor|tree actor|help backup")

// What Redis changed between 7.0 and 7.2.
var changed = map[string]row{
	// Scripts may call blocking commands, which then do not wait.
	"blmove": {"flags": "[write denyoom blocking]"}, "brpoplpush": {"flags": "[write denyoom blocking]"},
	"blpop": {"flags": "[write blocking]"}, "brpop": {"flags": "[write blocking]"},
	"bzpopmax": {"flags": "[write blocking fast]"}, "bzpopmin": {"flags": "[write blocking fast]"},
	"wait": {"flags": "[]"},
	// A command line may be a name alone.
	"command|getkeys": {"arity": "-3"}, "command|getkeysandflags": {"arity": "-3"},
	// Clients may ask a node that is loading where the slots are.
	"cluster|shards": {"flags": "[loading stale]"}, "cluster|slots": {"flags": "[loading stale]"},
	// These three go beyond 7.2, so that tools can watch a replica through its sync.
	"cluster|info": {"flags": "[loading stale]"}, "cluster|nodes": {"flags": "[loading stale]"}, "cluster|myid": {"flags": "[loading stale]"},
	// Valkey's NO ONE.
	"cluster|replicate": {"arity": "-3"},
	// WITHSCORE.
	"zrank": {"arity": "-3"}, "zrevrank": {"arity": "-3"},
}

func TestCommandTableMatchesRedis(t *testing.T) {
	t.Parallel()
	want := readTable(harness.StartOracle(t).Do("COMMAND").Items, map[string]row{})
	got := readTable(harness.Start(t).Do("COMMAND").Items, map[string]row{})
	for _, name := range added {
		if got[name] == nil {
			t.Errorf("%s is missing", name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(want)) {
		if got[name] == nil {
			t.Errorf("%s is missing", name)
			continue
		}
		maps.Copy(want[name], changed[name])
		for aspect, value := range want[name] {
			if got[name][aspect] != value {
				t.Errorf("%s: %s\n got: %s\nwant: %s", name, aspect, got[name][aspect], value)
			}
		}
	}
}

func TestEveryCommandIsDocumented(t *testing.T) {
	t.Parallel()
	var check func(docs []resp.Value)
	check = func(docs []resp.Value) {
		for entry := range slices.Chunk(docs, 2) {
			for field := range slices.Chunk(entry[1].Items, 2) {
				if name := field[0].Text; name == "subcommands" {
					check(field[1].Items)
				} else if name != "arguments" && field[1].Text == "" {
					t.Errorf("%s has no %s", entry[0].Text, name)
				}
			}
		}
	}
	check(harness.Start(t).Do("COMMAND", "DOCS").Items)
}

// redis-cli builds its help from COMMAND DOCS, and aborts on a reply of the wrong shape.
func TestRedisCLIShowsOurSyntax(t *testing.T) {
	t.Parallel()
	cli, server := harness.RequireTool(t, "redis-cli"), harness.Start(t)
	output, status := harness.RunWithInput(t, "help hset\n", cli, "-u", "redis://"+server.Addr)
	if status != 0 || !strings.Contains(output, "key field value [field value ...]") {
		t.Errorf("status %d: %s", status, output)
	}
}
