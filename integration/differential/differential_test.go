// Package differential_test sends the same random commands to us and to Redis, and compares the
// replies, key events, replication streams and final contents. What Redis 8 and Valkey 9 added is
// compared with them, where they are at hand.
//
// UNDERSTUDY_SEEDS sets how many seeds run, and UNDERSTUDY_FIRST_SEED where they start.
package differential_test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

const stepsPerFamily = 250

var config = []string{"notify-keyspace-events AEmn", "repl-ping-replica-period 100000", "repl-timeout 200000", "repl-diskless-sync no", "databases 2"}

// Odd seeds run with limits so low that small collections take their large forms.
var compactLimits = []string{"hash-max-listpack-entries", "set-max-intset-entries", "zset-max-listpack-entries", "list-max-listpack-size", "stream-node-max-entries"}

func setting(name string, otherwise uint64) uint64 {
	value, _ := strconv.ParseUint(os.Getenv(name), 10, 64)
	return cmp.Or(value, otherwise)
}

func TestRandomCommandsMatchRedis(t *testing.T) {
	first, count := setting("UNDERSTUDY_FIRST_SEED", 1), setting("UNDERSTUDY_SEEDS", 2)
	for _, protocol := range []uint64{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			p := &pair{t: t, reported: map[string]bool{}}
			p.theirs = observe(t, harness.StartOracle(t, config...), fmt.Sprint(protocol))
			p.ours = observe(t, harness.Start(t, config...), fmt.Sprint(protocol))
			for seed := first; seed < first+count; seed++ {
				for _, name := range compactLimits {
					p.run([]string{"CONFIG", "SET", name, []string{"128", "2"}[seed%2]})
				}
				for i, family := range slices.Sorted(maps.Keys(families)) {
					p.context = fmt.Sprintf("seed %d, %s", seed, family)
					p.exercise(&generator{Rand: rand.New(rand.NewPCG(seed, protocol<<8|uint64(i)))}, family)
				}
			}
		})
	}
}

type pair struct {
	t            *testing.T
	ours, theirs *observed
	context      string
	history      [][]string
	diverged     bool
	reported     map[string]bool
	// peer is set if theirs is not the oracle.
	peer harness.Peer
}

func (p *pair) exercise(g *generator, family string) {
	p.reset()
	for range stepsPerFamily {
		var step [][]string
		for _, command := range g.step(family) {
			step = append(step, commonGround(command)...)
		}
		if p.run(step...); p.diverged {
			p.reset()
		}
	}
	p.compareContents()
	p.exchangeDumps()
	p.compareContents()
}

func (p *pair) reset() {
	p.run([]string{"SELECT", "0"}, []string{"FLUSHALL"})
	p.history, p.diverged = nil, false
}

// run sends commands to both servers, compares all that follows, and returns Redis's replies.
func (p *pair) run(step ...[]string) []resp.Value {
	p.ours.send(step)
	p.theirs.send(step)
	ours, theirs := p.ours.collect(step), p.theirs.collect(step)
	var queued [][]string
	for i, command := range step {
		a, b := ours.replies[i], theirs.replies[i]
		if b.Kind == resp.Status && b.Text == "QUEUED" {
			queued = append(queued, command)
		}
		if command[0] == "EXEC" && len(a.Items) == len(queued) && len(b.Items) == len(queued) && a.Kind == b.Kind {
			for j, inner := range queued {
				p.compareReplies(inner, a.Items[j], b.Items[j])
			}
		} else {
			p.compareReplies(command, a, b)
		}
	}
	whole := slices.Concat(step...)
	if p.peer != "" {
		// Our effects are plainer than a peer's, so replicas judge them instead.
		p.compare("events", whole, settlePeerEvents(ours), settlePeerEvents(theirs))
	} else {
		p.compare("events", whole, settleEvents(ours), settleEvents(theirs))
		alignClaims(ours.effects, theirs.effects, step)
		p.compare("effects", whole, commonEffects(whole, ours.effects), commonEffects(whole, theirs.effects))
	}
	p.history = append(p.history, step...)
	return theirs.replies
}

func (p *pair) compareReplies(command []string, ours, theirs resp.Value) {
	if p.peer != "" {
		alignLags(command, ours, theirs)
		ours, theirs = settleForPeer(command, ours), settleForPeer(command, theirs)
	} else if command[0] == "XINFO" {
		ours, theirs = withoutFields(ours, streamFieldsCorrected), withoutFields(theirs, streamFieldsCorrected)
	}
	p.compare("reply", command, settle(command, ours), settle(command, theirs))
}

func (p *pair) compare(what string, command []string, ours, theirs resp.Value) {
	if p.diverged || same(command, ours, theirs) {
		return
	}
	p.diverged = true
	if kind := what + command[0]; !p.reported[kind] {
		p.reported[kind] = true
		var earlier strings.Builder
		for _, before := range p.history {
			if len(before) > 1 && slices.ContainsFunc(before[1:], func(arg string) bool { return isKey(arg) && slices.Contains(command, arg) }) {
				fmt.Fprintf(&earlier, "\n  after %q", before)
			}
		}
		p.t.Errorf("%s: %s of %q\n     us: %s\n   them: %s%s", p.context, what, command, render(ours), render(theirs), &earlier)
	}
}

func isKey(arg string) bool { return slices.Contains(keyKinds, strings.TrimRight(arg, "123")) }

var readWhole = map[string]string{
	"string": "GET ?", "hash": "HGETALL ?", "list": "LRANGE ? 0 -1", "set": "SMEMBERS ?", "zset": "ZRANGE ? 0 -1 WITHSCORES", "stream": "XINFO STREAM ? FULL COUNT 0",
}

func (p *pair) eachKey(visit func(key string)) {
	for _, db := range []string{"0", "1"} {
		for _, key := range p.run([]string{"SELECT", db}, []string{"KEYS", "*"})[1].Items {
			visit(key.Text)
		}
	}
}

func (p *pair) compareContents() {
	p.eachKey(func(key string) {
		read := strings.Fields(readWhole[p.run([]string{"TYPE", key})[0].Text])
		read[slices.Index(read, "?")] = key
		p.run(read, []string{"PEXPIRETIME", key})
	})
}

// exchangeDumps replaces each key with what the other server dumped for it.
func (p *pair) exchangeDumps() {
	p.eachKey(func(key string) {
		if p.diverged {
			return
		}
		ours, theirs := p.ours.client.Must("DUMP", key).Text, p.theirs.client.Must("DUMP", key).Text
		for server, payload := range map[*observed]string{p.ours: theirs, p.theirs: ours} {
			restore := [][]string{{"RESTORE", key, "0", payload, "REPLACE"}}
			server.send(restore)
			if reply := server.collect(restore).replies[0]; reply.Text != "OK" {
				p.t.Errorf("%s: %q was answered with %s", p.context, restore, render(reply))
			}
		}
	})
}
