package differential_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// newerSteps yields commands of a family, and now and then a transaction of them.
func newerSteps(seed uint64, family newerFamily) (steps [][][]string) {
	g, templates := &generator{Rand: rand.New(rand.NewPCG(seed, 8))}, lines(family.templates)
	one := func() []string { return g.command(g.pick(templates)) }
	for range stepsPerFamily {
		if g.IntN(12) == 0 {
			steps = append(steps, [][]string{{"MULTI"}, one(), one(), {"EXEC"}})
		} else {
			steps = append(steps, [][]string{one()})
		}
	}
	return steps
}

func eachNewerFamily(run func(seed uint64, name string, family newerFamily)) {
	first, count := setting("UNDERSTUDY_FIRST_SEED", 1), setting("UNDERSTUDY_SEEDS", 2)
	for seed := first; seed < first+count; seed++ {
		for _, name := range slices.Sorted(maps.Keys(newerFamilies)) {
			run(seed, name, newerFamilies[name])
		}
	}
}

func TestNewerCommandsMatchPeers(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		lines := slices.Clone(config)
		if peer == harness.Redis8 {
			lines = append(lines, "notify-keyspace-events AEmnoc")
		}
		theirs, ours := harness.StartPeer(t, peer, lines...), harness.Start(t, lines...)
		if peer == harness.Valkey {
			ours.Do("CONFIG", "SET", "rdb-dialect", "valkey")
		}
		p := &pair{t: t, peer: peer, reported: map[string]bool{}, theirs: observe(t, theirs, "2"), ours: observe(t, ours, "2")}
		eachNewerFamily(func(seed uint64, name string, family newerFamily) {
			if !slices.Contains(family.peers, peer) {
				return
			}
			p.context = fmt.Sprintf("seed %d, %s", seed, name)
			for _, server := range []*observed{p.ours, p.theirs} {
				server.client.Must("HELLO", strconv.Itoa(2+int(seed%2)))
				server.client.Must("CONFIG", "SET", "stream-node-max-entries", []string{"100", "100", "3", "3"}[seed%4])
			}
			p.reset()
			for _, step := range newerSteps(seed, family) {
				p.run(step...)
				if p.diverged {
					p.reset()
				}
			}
			p.compareContents()
			p.exchangeDumps()
			p.compareContents()
		})
	})
}

// settleForPeer removes from a reply what we differ from both peers in, on purpose or by the clock.
func settleForPeer(command []string, v resp.Value) resp.Value {
	switch {
	case v.Items == nil:
	case slices.Contains(command, "NOSCORES") || slices.Contains(command, "NOVALUES"):
		sortGroups(v.Items[1].Items, 1)
		v.Items[1] = resp.Value{Kind: resp.Status, Text: render(v.Items[1])}
	case command[0] == "XREADGROUP":
		return withoutIdleTimes(v)
	case command[0] == "XINFO" && command[1] == "STREAM":
		return settleStreamInfo(v)
	}
	return v
}

// alignLags lets us know a group's lag where Valkey does not: once every deleted entry has been trimmed past.
func alignLags(command []string, ours, theirs resp.Value) {
	const lag = 11
	if command[0] != "XINFO" || command[1] != "GROUPS" || len(ours.Items) != len(theirs.Items) {
		return
	}
	for i, group := range theirs.Items {
		if group.Items[lag].Kind == resp.Null {
			group.Items[lag] = ours.Items[i].Items[lag]
		}
	}
}

func withoutIdleTimes(v resp.Value) resp.Value {
	if len(v.Items) == 4 && v.Items[2].Kind == resp.Integer && v.Items[2].Int > 0 {
		v.Items[2].Text = "idle"
	}
	for i, item := range v.Items {
		v.Items[i] = withoutIdleTimes(item)
	}
	return v
}

// settleStreamInfo leaves out the fields of idempotence while they are unused, as we do. It also leaves
// out the highest deleted id, which our trim with ACKED may move, and the counts that follow from it.
func settleStreamInfo(v resp.Value) resp.Value {
	const unused = `$"idmp-duration" :"100" $"idmp-maxsize" :"100" $"pids-tracked" :"0" $"iids-tracked" :"0" $"iids-added" :"0"`
	if strings.Contains(render(v), unused) {
		v = withoutFields(v, "idmp-duration idmp-maxsize pids-tracked iids-tracked iids-added iids-duplicates")
	}
	return withoutFields(v, "max-deleted-entry-id entries-read lag")
}

// settlePeerEvents leaves out misses, and orders a key's "expire" and "set", which Redis 8's MSETEX sends the other way round.
func settlePeerEvents(result outcome) resp.Value {
	events := slices.DeleteFunc(result.events, func(event resp.Value) bool { return strings.HasSuffix(event.Items[0].Text, ":keymiss") })
	timed := slices.DeleteFunc(slices.Clone(events), func(event resp.Value) bool { return !strings.HasSuffix(event.Items[0].Text, ":expire") })
	events = slices.DeleteFunc(events, func(event resp.Value) bool { return strings.HasSuffix(event.Items[0].Text, ":expire") })
	return resp.Value{Kind: resp.Array, Items: append(events, timed...)}
}

func TestNewerCommandsAreDescribedAsByPeers(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		theirs, ours := harness.StartPeer(t, peer), harness.Start(t)
		names := map[harness.Peer]string{
			harness.Valkey: "delifeq msetex script|show",
			harness.Redis8: "digest delex msetex xdelex xackdel xcfgset xidmprecord hotkeys|start hotkeys|stop hotkeys|get hotkeys|reset",
		}
		for name := range strings.FieldsSeq(names[peer]) {
			got, want := harness.Show(ours.Do("COMMAND", "INFO", name)), harness.Show(theirs.Do("COMMAND", "INFO", name))
			if got != want {
				t.Errorf("\n got: %s\nwant: %s", got, want)
			}
		}
	})
}
