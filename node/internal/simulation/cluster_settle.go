package simulation

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// settle waits for the cluster to become whole. The operator finishes the open move, and replaces the
// nodes that have lost their identity. An asynchronous cluster may also need a printed command.
func (c *cluster) settle() {
	c.stopClients()
	var err error
	for commands := 0; ; commands++ {
		settled := within(operatorPatience, func() bool {
			err = cmp.Or(c.readmit(), c.finishMove())
			if err == nil {
				err = c.checkSettled()
			}
			return err == nil
		})
		if settled {
			return
		}
		c.describe()
		if time.Duration(commands+1)*operatorPatience >= settleTime {
			c.world.failf("the cluster has not settled: %v", err)
		}
		if !c.quorum {
			c.override(err)
		}
	}
}

// finishMove tries every open slot, since one without an owner holds up the moves of all others.
func (c *cluster) finishMove() (err error) {
	var open []*move
	if c.move != nil {
		open = append(open, c.move)
	}
	if !c.quorum {
		open = append(open, c.findOpenMoves()...)
	}
	var unfinished *move
	for _, c.move = range open {
		err = cmp.Or(err, mover{c, c.world.operator}.finish())
		unfinished = cmp.Or(unfinished, c.move)
	}
	c.move = unfinished
	return err
}

// findOpenMoves looks for the marks of other moves by key, whose last steps a failure has undone, as it
// can without durability quorum. A slot that is importing alone has only stale copies.
func (c *cluster) findOpenMoves() (open []*move) {
	var importers []func()
	for _, shard := range c.shards {
		master := masterOf(shard)
		for _, s := range c.slots {
			mark := c.markOn(master, s)
			target, migrates := strings.CutPrefix(mark, "->-")
			other := strings.TrimPrefix(target, "-<-")
			at := slices.IndexFunc(c.servers, func(m *machine) bool { return other != "" && m.clusterID() == other })
			switch {
			case c.move != nil && s == c.move.slot || slices.ContainsFunc(open, func(m *move) bool { return m.slot == s }):
			case at >= 0 && migrates:
				open = append(open, &move{s, shard, c.shardOf(c.servers[at])})
			case at >= 0 && !c.isClaimed(s):
				open = append(open, &move{s, c.shardOf(c.servers[at]), shard})
			case mark != "" && !migrates:
				importers = append(importers, func() {
					c.world.journal.notef("%s is left importing slot %v", master, s)
					_, _ = master.ask("CLUSTER", "FLUSHSLOT", s.String()) // it is tried until the mark is gone
					_, _ = master.ask("CLUSTER", "SETSLOT", s.String(), "STABLE")
				})
			}
		}
	}
	whole := c.move == nil && len(open) == 0 && !slices.ContainsFunc(c.servers, func(m *machine) bool {
		state, _ := m.ask("CLUSTER", "INFO")
		return !strings.Contains(state.Text, "cluster_state:ok") || m.info("replication")["master_link_status"] == "down"
	})
	for _, closeSlot := range importers {
		if whole {
			closeSlot()
		}
	}
	return open
}

// isClaimed goes by each node's own line, since others show a slot with its last owner until it has a new one.
func (c *cluster) isClaimed(s *slot) bool {
	return slices.ContainsFunc(c.servers, func(m *machine) bool {
		members := m.members()
		return len(members) > 0 && members[0].owns(s)
	})
}

// markOn returns "->-" or "-<-" and the other node's id, or nothing.
func (c *cluster) markOn(master *machine, s *slot) string {
	if master == nil || !s.movedByKey && !s.movedAtomically {
		return ""
	}
	for _, own := range master.members() {
		for _, word := range own.open {
			mark, found := strings.CutPrefix(word, "["+s.String()+"-")
			if found {
				return "-" + strings.TrimSuffix(mark, "]")
			}
		}
	}
	return ""
}

// readmit has a node that knows no other take the place of the one that it was.
func (c *cluster) readmit() error {
	for _, m := range c.servers {
		members := m.members()
		isStranger := len(members) == 1 || len(members) > 1 && members[0].is("master") && !c.hasBeenMember(m, members)
		if !isStranger {
			continue
		}
		master := masterOf(without(c.shardOf(m), m))
		if master == nil || len(master.members()) < 2 {
			return fmt.Errorf("%s is a new node, and its shard has no master", m)
		}
		_, err := m.ask("CLUSTER", "MEET", master.address.String(), strconv.Itoa(serverPort))
		if err == nil && !c.quorum && m.info("replication")["connected_slaves"] == "0" {
			// It may have copied the data back from a replica that took it for its former self.
			_, err = m.ask("FLUSHALL")
		}
		if err == nil {
			_, err = m.ask("CLUSTER", "REPLICATE", master.clusterID())
		}
		if err != nil {
			return fmt.Errorf("%s does not replicate %s: %w", m, master, err)
		}
		c.world.journal.notef("%s has replaced its former self, as a replica of %s", m, master)
		c.world.journal.count("nodes replaced", 1)
	}
	c.forgetReplaced()
	return nil
}

// hasBeenMember reports whether a master has slots or replicas.
func (c *cluster) hasBeenMember(m *machine, members []member) bool {
	own := members[0]
	return m.ledger.disksLost == 0 || len(own.ranges) > 0 || slices.ContainsFunc(members, func(other member) bool { return other.master == own.id })
}

func (c *cluster) forgetReplaced() {
	if !slices.ContainsFunc(c.servers, func(m *machine) bool { return m.ledger.disksLost > 0 }) {
		return
	}
	var ids []string
	for _, m := range c.servers {
		ids = append(ids, m.clusterID())
	}
	for _, m := range c.servers {
		for _, known := range m.members() {
			if !slices.Contains(ids, "") && !slices.Contains(ids, known.id) && len(known.ranges) == 0 && !known.is("handshake") {
				_, _ = m.ask("CLUSTER", "FORGET", known.id) // refused while it is that node's master
			}
		}
	}
}

// override runs the commands that the nodes print when they refuse.
func (c *cluster) override(cause error) {
	run := func(m *machine, command string) {
		c.world.journal.notef("the operator is needed: %v", cause)
		c.world.journal.count("printed commands pasted", 1)
		c.overridden = true
		m.do(strings.Fields(command)...)
	}
	const force = "CLUSTER FAILOVER FORCE"
	for _, m := range c.servers {
		command, members := m.info("replication")["refusal_way_out"], m.members()
		orphaned := slices.ContainsFunc(members, func(other member) bool { return other.id == members[0].master && other.is("fail") })
		switch {
		case command != "":
			run(m, command)
		case orphaned && c.world.journal.mentions(c.world.journal.began, force):
			run(m, force)
			return
		}
	}
}

func (c *cluster) describe() {
	for _, m := range c.servers {
		info := m.info("replication")
		reply, _ := m.ask("CLUSTER", "NODES")
		c.world.journal.notef("%s on %s shows role=%s link=%s refusal=%q quorum_state=%s quorum_refusal=%q quorum_status=%s\n%s", m, m.address,
			info["role"], info["master_link_status"], info["refusal"], info["quorum_state"], info["quorum_refusal"], info["quorum_status"], reply.Text)
	}
}

// checkSettled wants all nodes to agree on one layout without open moves, every list to take a
// write, and every replica to hold what its master does.
func (c *cluster) checkSettled() error {
	var agreed string
	for _, m := range c.servers {
		layout, err := c.layoutOf(m)
		if err != nil {
			return fmt.Errorf("%s: %w", m, err)
		}
		agreed = cmp.Or(agreed, layout)
		if layout != agreed {
			return fmt.Errorf("%s has the layout %s, and %s has %s", m, layout, c.servers[0], agreed)
		}
	}
	for _, shard := range c.shards {
		err := c.checkRoles(shard)
		if err != nil {
			return err
		}
	}
	r := c.newRouter(c.world.operator, c.servers[0].endpoint())
	defer r.close()
	for _, key := range c.keys() {
		err := r.append(key, 0)
		if err != nil {
			return fmt.Errorf("%s takes no write: %w", key, err)
		}
	}
	const lag = 10 * time.Millisecond
	time.Sleep(lag)
	for _, shard := range c.shards {
		err := checkDigests(shard)
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) layoutOf(m *machine) (string, error) {
	members := m.members()
	if len(members) != len(c.servers) {
		return "", fmt.Errorf("it knows %d nodes", len(members))
	}
	var lines []string
	for _, known := range members {
		if known.is("fail") || known.is("fail?") || len(known.open) > 0 {
			return "", fmt.Errorf("it shows %v", known)
		}
		lines = append(lines, fmt.Sprintf("%.6s<%.6s%v", known.id, known.master, known.ranges))
	}
	state, _ := m.ask("CLUSTER", "INFO")
	if !strings.Contains(state.Text, "cluster_state:ok") {
		return "", errors.New("its cluster_state is not ok")
	}
	slices.Sort(lines)
	return strings.Join(lines, " "), nil
}

func (c *cluster) checkRoles(shard []*machine) error {
	master := masterOf(shard)
	if master == nil {
		return fmt.Errorf("%v have no master", shard)
	}
	for _, m := range shard {
		info := m.info("replication")
		switch {
		case c.quorum && info["quorum_voters"] != strconv.Itoa(len(shard)):
			return fmt.Errorf("%s counts %s voters", m, info["quorum_voters"])
		case m == master:
		case info["master_host"] != master.address.String() || info["master_link_status"] != "up":
			return fmt.Errorf("%s has no link to %s", m, master)
		}
	}
	return nil
}

func checkDigests(shard []*machine) error {
	var first string
	for _, m := range shard {
		digest, err := m.ask("DEBUG", "DIGEST")
		if err != nil {
			return fmt.Errorf("%s: %w", m, err)
		}
		first = cmp.Or(first, digest.Text)
		if digest.Text != first {
			return fmt.Errorf("%s and %s hold different data", m, shard[0])
		}
	}
	return nil
}

func without(machines []*machine, m *machine) []*machine {
	return slices.DeleteFunc(slices.Clone(machines), func(other *machine) bool { return other == m })
}
