package chaos_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	movePause = 50 * time.Millisecond
	// A frozen node must not hold the mover up for long.
	moverTimeout = 1500 * time.Millisecond
)

// mover keeps moving the clients' slots between shards, in turn atomically and key by key.
type mover struct {
	cluster           *cluster
	atomically, byKey atomic.Int64
	held              atomic.Pointer[error]
	stop              context.CancelFunc
	running           sync.WaitGroup
}

// master is a shard's, as it describes itself.
type master struct {
	id, addr, announced string
	slots               []string
}

func (m master) owns(slot string) bool {
	number, _ := strconv.Atoi(slot)
	return slices.ContainsFunc(m.slots, func(span string) bool {
		from, to, _ := strings.Cut(span, "-")
		first, err := strconv.Atoi(from)
		last, _ := strconv.Atoi(cmp.Or(to, from))
		return err == nil && first <= number && number <= last
	})
}

func startMover(c *cluster) *mover {
	ctx, stop := context.WithCancel(context.Background())
	m := &mover{cluster: c, stop: stop}
	var slots []string
	for i := range keyCount {
		slots = append(slots, c.nodes[0].Do("CLUSTER", "KEYSLOT", keyName(i)).Text)
	}
	m.running.Go(func() {
		for turn := 0; ctx.Err() == nil; turn++ {
			m.move(ctx, slots[turn%len(slots)], rand.IntN(shardCount), rand.IntN(2) == 0)
			time.Sleep(movePause)
		}
	})
	c.t.Cleanup(func() {
		m.finish()
		m.explain(c.t)
	})
	return m
}

func (m *mover) explain(t *testing.T) {
	held := m.held.Load()
	if t.Failed() && held != nil {
		t.Logf("the mover was last held up by: %v", *held)
	}
}

func (m *mover) finish() {
	m.stop()
	m.running.Wait()
}

// awaitMove makes sure that the resharding has not got stuck.
func (m *mover) awaitMove() {
	moved := func() int64 { return m.atomically.Load() + m.byKey.Load() }
	before := moved()
	harness.Eventually(m.cluster.t, "a slot to move", func() bool { return moved() > before })
}

func ask(addr string, command ...string) (resp.Value, error) {
	conn, err := net.DialTimeout("tcp", addr, moverTimeout)
	if err != nil {
		return resp.Value{}, err
	}
	client := resp.NewClient(conn, moverTimeout)
	defer client.Close()
	reply, err := client.Do(command...)
	if err != nil {
		err = fmt.Errorf("%v at %s: %w", command, addr, err)
	}
	return reply, err
}

func (m *mover) master(shard int) (master, error) {
	var found []master
	for _, i := range members(shard) {
		addr := m.cluster.nodes[i].Addr
		reply, _ := ask(addr, "CLUSTER", "NODES")
		for line := range strings.Lines(reply.Text) {
			words := strings.Fields(line)
			if strings.HasPrefix(words[2], "myself,master") {
				announced, _, _ := strings.Cut(words[1], "@")
				found = append(found, master{words[0], addr, announced, words[8:]})
			}
		}
	}
	if len(found) != 1 {
		return master{}, fmt.Errorf("shard %d has %d masters", shard, len(found))
	}
	return found[0], nil
}

func (m *mover) move(ctx context.Context, slot string, to int, atomically bool) {
	target, err := m.master(to)
	if err != nil || target.owns(slot) {
		return
	}
	for from := range shardCount {
		source, err := m.master(from)
		switch {
		case err != nil || !source.owns(slot):
		case atomically:
			m.moveAtomically(slot, source, target)
			return
		default:
			m.moveByKey(ctx, slot, from, to)
			return
		}
	}
}

func (m *mover) moveAtomically(slot string, source, target master) {
	_, err := ask(source.addr, "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", target.id)
	if err != nil {
		m.held.Store(&err)
		return
	}
	taken := within(moverTimeout, func() bool {
		reply, _ := ask(target.addr, "CLUSTER", "NODES")
		_, own, _ := strings.Cut(reply.Text, "myself,master")
		own, _, _ = strings.Cut(own, "\n")
		words := strings.Fields(own)
		return len(words) > 5 && master{slots: words[5:]}.owns(slot)
	})
	if taken {
		m.atomically.Add(1)
	}
}

// moveByKey takes redis-cli's steps, and after a failure takes them again, as its fix does.
func (m *mover) moveByKey(ctx context.Context, slot string, from, to int) {
	for ctx.Err() == nil {
		source, sourceErr := m.master(from)
		target, targetErr := m.master(to)
		err := errors.Join(sourceErr, targetErr)
		if err == nil && !target.owns(slot) {
			err = carryKeys(slot, source, target)
		}
		for _, node := range []master{target, source} {
			if err == nil {
				_, err = ask(node.addr, "CLUSTER", "SETSLOT", slot, "NODE", target.id)
			}
		}
		if err == nil {
			m.byKey.Add(1)
			return
		}
		m.held.Store(&err)
		if m.calledOff(slot, from, to) {
			return
		}
		time.Sleep(movePause)
	}
}

// calledOff ends a move whose slot has gone to the third shard, by an atomic move that was ahead of it.
func (m *mover) calledOff(slot string, from, to int) bool {
	third, err := m.master(others(others([]int{0, 1, 2}, from), to)[0])
	if err != nil || !third.owns(slot) {
		return false
	}
	for _, shard := range []int{to, from} {
		node, err := m.master(shard)
		if err == nil {
			_, err = ask(node.addr, "CLUSTER", "SETSLOT", slot, "STABLE")
		}
		if err != nil {
			return false
		}
	}
	return true
}

func carryKeys(slot string, source, target master) error {
	_, err := ask(target.addr, "CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
	if err == nil {
		_, err = ask(source.addr, "CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
	}
	host, port, _ := net.SplitHostPort(target.announced)
	for err == nil {
		var keys resp.Value
		keys, err = ask(source.addr, "CLUSTER", "GETKEYSINSLOT", slot, "1")
		time.Sleep(movePause)
		if len(keys.Items) == 0 {
			break
		}
		// While the source has a key, its copy is the one that clients see.
		_, err = ask(source.addr, "MIGRATE", host, port, "", "0", "1000", "REPLACE", "KEYS", keys.Items[0].Text)
	}
	return err
}
