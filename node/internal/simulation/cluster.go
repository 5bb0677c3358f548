package simulation

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	slotCount    = 16384
	listsPerSlot = 3
)

// clusterLayout describes a cluster to deploy.
type clusterLayout struct {
	shards, nodesPerShard int
	storage               storage
	// byName has the nodes announce their host names.
	byName      bool
	nodeTimeout time.Duration
	directives  []string
}

// cluster is a group whose servers are the nodes of several shards. A machine stays in its shard.
type cluster struct {
	*group
	shards [][]*machine
	// slots are the few that have keys.
	slots []*slot
	// founding are the writes that every node of their shard had synced before the story began.
	founding writeSet
	// move is the one that was begun and has not been finished.
	move *move
}

// slot is a hash slot and its lists.
type slot struct {
	number int
	keys   []string
	// The ways in which a move of it has been begun.
	movedAtomically, movedByKey bool
}

func (s *slot) String() string { return strconv.Itoa(s.number) }

// tags name slots in every third and every half of the range.
var tags = []struct {
	name string
	slot int
}{{"b", 3300}, {"c", 7365}, {"d", 11298}, {"a", 15495}}

func (w *world) deployCluster(l clusterLayout) *cluster {
	l.nodeTimeout = cmp.Or(l.nodeTimeout, time.Second)
	w.journal.notef("a cluster of %+v", l)
	g := &group{world: w, quorum: l.storage == voter, endClients: func() {}}
	g.layout = layout{servers: []storage{l.storage}, byName: l.byName, downAfter: l.nodeTimeout}
	c := &cluster{group: g, shards: make([][]*machine, l.shards)}
	for shard := range c.shards {
		for i := range l.nodesPerShard {
			c.addNode(shard, fmt.Sprintf("%c%d", 'a'+shard, i), l)
		}
	}
	for _, tag := range tags {
		s := &slot{number: tag.slot}
		for i := range listsPerSlot {
			s.keys = append(s.keys, fmt.Sprintf("{%s}%d", tag.name, i))
		}
		c.slots = append(c.slots, s)
	}
	w.groups = append(w.groups, g)
	return c
}

func (c *cluster) addNode(shard int, name string, l clusterLayout) *machine {
	m := c.world.addMachine(name, false)
	lines := []string{
		string(l.storage), "rdbcompression no", "enable-debug-command yes", "repl-diskless-sync-delay 0", "cluster-enabled yes",
		fmt.Sprintf("cluster-node-timeout %d", c.layout.downAfter.Milliseconds()), nameDirective + " " + name,
	}
	if !c.quorum {
		lines = append(lines, "cluster-allow-replica-migration no")
	}
	if l.byName {
		lines = append(lines, "cluster-announce-hostname "+name)
	}
	m.setConfig(append(lines, l.directives...))
	c.servers, c.shards[shard] = append(c.servers, m), append(c.shards[shard], m)
	return m
}

// formCluster takes the steps of redis-cli --cluster create, and gives every list its first write.
func (w *world) formCluster(l clusterLayout) *cluster {
	c := w.deployCluster(l)
	start(c.servers...)
	for _, m := range c.servers {
		w.await(formTime, m.name+" answers", func() bool { return m.info("persistence")["loading"] == "0" })
	}
	for i, shard := range c.shards {
		first, last := i*slotCount/l.shards, (i+1)*slotCount/l.shards-1
		shard[0].do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		shard[0].do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(first), strconv.Itoa(last))
	}
	for _, m := range c.servers[1:] {
		m.do("CLUSTER", "MEET", c.servers[0].address.String(), strconv.Itoa(serverPort))
	}
	for _, shard := range c.shards {
		for _, m := range shard[1:] {
			c.replicate(m, shard[0])
		}
	}
	var err error
	formed := within(formTime, func() bool {
		err = c.checkSettled()
		return err == nil
	})
	if !formed {
		w.failf("the cluster has not formed: %v", err)
	}
	c.founding = acknowledgedIn(c.history.all())
	if l.storage == logEverysec {
		time.Sleep(1100 * time.Millisecond)
	}
	return c
}

// replicate waits until a node knows a master, and makes it that one's replica.
func (c *cluster) replicate(m, master *machine) {
	id := master.clusterID()
	c.world.journal.notef("%s is to be a replica of %s", m, master)
	c.world.await(formTime, m.name+" replicates "+master.name, func() bool {
		_, err := m.ask("CLUSTER", "REPLICATE", id)
		return err == nil
	})
}

func (c *cluster) keys() (keys []string) {
	for _, s := range c.slots {
		keys = append(keys, s.keys...)
	}
	return keys
}

func (c *cluster) shardOf(m *machine) []*machine {
	return c.shards[slices.IndexFunc(c.shards, func(shard []*machine) bool { return slices.Contains(shard, m) })]
}

// sharesFate returns the machines of which one may lose its disk: a quorum shard's voters, or else
// all nodes, since a majority of the masters must be left to elect a replica.
func (c *cluster) sharesFate(m *machine) []*machine {
	if c.quorum {
		return c.shardOf(m)
	}
	return c.servers
}

// masterOf returns the first running node of a shard that says it is a master, or nil.
func masterOf(shard []*machine) *machine {
	for _, m := range shard {
		if m.running() && m.info("replication")["role"] == "master" {
			return m
		}
	}
	return nil
}

func (m *machine) clusterID() string {
	reply, _ := m.ask("CLUSTER", "MYID")
	return reply.Text
}

// member is a line of CLUSTER NODES.
type member struct {
	id, address, master string
	flags, ranges       []string
	// open are the marks of moves by key.
	open []string
}

// parseMembers returns the node's own line first.
func parseMembers(text string) (members []member) {
	for entry := range strings.Lines(text) {
		words := strings.Fields(entry)
		address, _, _ := strings.Cut(words[1], "@")
		next := member{id: words[0], address: address, flags: strings.Split(words[2], ","), master: strings.TrimPrefix(words[3], "-")}
		for _, word := range words[8:] {
			if word[0] == '[' {
				next.open = append(next.open, word)
			} else {
				next.ranges = append(next.ranges, word)
			}
		}
		at := len(members)
		if next.is("myself") {
			at = 0
		}
		members = slices.Insert(members, at, next)
	}
	return members
}

func (m *machine) members() []member {
	reply, err := m.ask("CLUSTER", "NODES")
	if err != nil {
		return nil
	}
	return parseMembers(reply.Text)
}

func (m member) is(flag string) bool { return slices.Contains(m.flags, flag) }

func (m member) owns(s *slot) bool {
	return slices.ContainsFunc(m.ranges, func(span string) bool {
		from, to, _ := strings.Cut(span, "-")
		first, _ := strconv.Atoi(from)
		last, _ := strconv.Atoi(cmp.Or(to, from))
		return first <= s.number && s.number <= last
	})
}

// named returns an address that leads to a machine wherever it is.
func (m *machine) named() string { return net.JoinHostPort(m.name, strconv.Itoa(serverPort)) }
