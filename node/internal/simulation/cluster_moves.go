package simulation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

type moveKind string

const (
	// byKey is the way of redis-cli --cluster reshard.
	byKey      moveKind = "by key"
	atomically moveKind = "atomically"

	nameDirective = "cluster-announce-human-nodename"

	movePause = 1500 * time.Millisecond
	// stepPause lets clients and faults in between the steps of a move by key.
	stepPause = 100 * time.Millisecond
)

// move is that of a slot between two shards.
type move struct {
	slot     *slot
	from, to []*machine
}

// mover is an operator who moves slots. It runs beside the story, so it knows machines by name alone.
type mover struct {
	*cluster
	stack *simnet.Stack
}

func (m mover) run(ctx context.Context, random *rand.Rand, kinds []moveKind) {
	for sleep(ctx, time.Duration(random.Int64N(int64(movePause)))) {
		var err error
		if m.move == nil {
			err = m.begin(pick(random, m.slots), pick(random, m.shards), pick(random, kinds))
		} else {
			err = m.finish()
		}
		if err != nil {
			m.world.journal.notef("the mover is held up: %v", err)
		}
	}
}

// master returns the own line of a shard's only master that answers and serves.
func (m mover) master(shard []*machine) (member, error) {
	var masters []member
	for _, node := range shard {
		members := m.membersOf(node)
		if len(members) > 1 && members[0].is("master") {
			masters = append(masters, members[0])
		}
	}
	if len(masters) != 1 {
		return member{}, fmt.Errorf("%v have %d masters", shard, len(masters))
	}
	return masters[0], nil
}

// membersOf returns nothing unless the node itself answers. Its name may lead to an address that another has taken.
func (m mover) membersOf(node *machine) []member {
	connection, err := connect(m.stack, node.named(), replyTimeout)
	if err != nil {
		return nil
	}
	defer connection.Close()
	name, err := connection.Do("CONFIG", "GET", nameDirective)
	if err != nil || pairs(name)[nameDirective] != node.name {
		return nil
	}
	reply, err := connection.Do("CLUSTER", "NODES")
	if err != nil {
		return nil
	}
	return parseMembers(reply.Text)
}

func (m mover) do(on member, command ...string) (resp.Value, error) {
	reply, err := ask(m.stack, on.address, command...)
	if err != nil {
		err = fmt.Errorf("%v at %s: %w", command, on.address, err)
	}
	return reply, err
}

// begin starts a move, unless the slot is in that shard already. One by key must then be finished.
func (m mover) begin(s *slot, to []*machine, kind moveKind) error {
	target, err := m.master(to)
	if err != nil || target.owns(s) {
		return err
	}
	for _, from := range m.shards {
		source, err := m.master(from)
		if err != nil || !source.owns(s) {
			continue
		}
		m.world.journal.notef("slot %v moves %s from %v to %v", s, kind, from, to)
		m.world.journal.count("moves begun "+string(kind), 1)
		if kind == atomically {
			s.movedAtomically = true
			_, err = m.do(source, "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", s.String(), s.String(), "NODE", target.id)
			return err
		}
		s.movedByKey, m.move = true, &move{s, from, to}
		return m.finish()
	}
	return fmt.Errorf("no master that answers owns slot %v", s)
}

// finish takes a move by key from wherever it stands to its end, as redis-cli --cluster fix would.
func (m mover) finish() error {
	s := m.move.slot
	source, sourceErr := m.master(m.move.from)
	target, targetErr := m.master(m.move.to)
	err := errors.Join(sourceErr, targetErr)
	switch {
	case err != nil:
		return err
	case target.owns(s):
	case source.owns(s):
		err = m.carryKeys(s, source, target)
	case !m.isAbandoned(s, source):
		return m.callOff(s, source, target)
	}
	for _, on := range []member{target, source} {
		if err == nil {
			time.Sleep(stepPause)
			_, err = m.do(on, "CLUSTER", "SETSLOT", s.String(), "NODE", target.id)
		}
	}
	if err == nil {
		m.world.journal.notef("slot %v has moved by key", s)
		m.move = nil
	}
	return err
}

// isAbandoned reports whether the source has given way to a claim that has not lasted.
func (m mover) isAbandoned(s *slot, source member) bool {
	// Only a master that serves counts its keys, and it then knows its slots.
	count, err := m.do(source, "CLUSTER", "COUNTKEYSINSLOT", s.String())
	return err == nil && count.Int == 0 && !slices.ContainsFunc(m.shards, func(shard []*machine) bool {
		master, err := m.master(shard)
		return err != nil || master.owns(s)
	})
}

// callOff ends a move whose slot has gone to a third shard, by an atomic move that was ahead of it.
func (m mover) callOff(s *slot, source, target member) error {
	taken := slices.ContainsFunc(m.shards, func(shard []*machine) bool {
		master, err := m.master(shard)
		return err == nil && master.owns(s) && master.id != source.id && master.id != target.id
	})
	if !taken {
		return fmt.Errorf("no master that answers owns slot %v", s)
	}
	for _, on := range []member{target, source} {
		_, err := m.do(on, "CLUSTER", "SETSLOT", s.String(), "STABLE")
		if err != nil {
			return err
		}
	}
	m.move = nil
	return nil
}

func (m mover) carryKeys(s *slot, source, target member) error {
	_, err := m.do(target, "CLUSTER", "SETSLOT", s.String(), "IMPORTING", source.id)
	if err == nil {
		_, err = m.do(source, "CLUSTER", "SETSLOT", s.String(), "MIGRATING", target.id)
	}
	host, port, _ := net.SplitHostPort(target.address)
	for err == nil {
		var keys resp.Value
		keys, err = m.do(source, "CLUSTER", "GETKEYSINSLOT", s.String(), "1")
		if len(keys.Items) == 0 {
			break
		}
		time.Sleep(stepPause)
		// While the source has a key, its copy is the one that clients see.
		_, err = m.do(source, "MIGRATE", host, port, "", "0", "1000", "REPLACE", "KEYS", keys.Items[0].Text)
	}
	return err
}
