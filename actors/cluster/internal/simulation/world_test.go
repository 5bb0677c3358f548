package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/cluster/internal/core"
	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const timeoutMs = 3000

type world struct {
	*sim.World
	t         testing.TB
	seed      uint64
	network   *sim.Network
	config    core.Config
	nodes     []*node
	byAddress map[string]*node
	byID      map[string]*node

	// overridden is set once an operator has taken an epoch without a vote, which may collide.
	overridden bool
	// large leaves out the files, the history and the log.
	large           bool
	claims          map[uint64][]*pb.ClusterNode
	votes           map[vote]string
	elections       int
	messages, bytes int64
	log             []string
	startedBy       int64
}

type vote struct {
	voter string
	epoch uint64
}

// node is a process: the core, its file, and a keyspace that is no more than an offset.
type node struct {
	*sim.Process
	w     *world
	index int
	ip    string
	core  *core.Core
	timer *sim.Timer
	file  *pb.ClusterState
	// voter is nil without durability quorum.
	voter *voter

	offset, syncedAt, pause int64
	stalled                 bool
	// data is the lineage and epoch, which a replica takes from its master and a promotion raises.
	data position.Report
}

func newWorld(t testing.TB, seed uint64) *world {
	w := &world{
		World: sim.NewWorld(seed), t: t, seed: seed, byAddress: map[string]*node{}, byID: map[string]*node{},
		claims: map[uint64][]*pb.ClusterNode{}, votes: map[vote]string{},
		config: core.Config{
			TimeoutMs: timeoutMs, ValidityFactor: 10, ReplicationPingMs: 10_000, MigrationBarrier: 1,
			AllowMigration: true, FullCoverage: true, Port: 6379, BusPort: 16379,
		},
	}
	w.network = w.NewNetwork()
	return w
}

func (w *world) fail(format string, args ...any) {
	w.t.Helper()
	var state strings.Builder
	for _, n := range w.nodes[:min(len(w.nodes), 12)] {
		if n.Up() && !w.large {
			fmt.Fprintf(&state, "node %d, ok %v:\n%s", n.index, n.core.OK(), nodetable.Encode(n.core.State()))
		}
	}
	w.t.Fatalf("%s\n%s\nUNDERSTUDY_SEED=%d: %s", strings.Join(w.log[max(0, len(w.log)-60):], "\n"), &state, w.seed, fmt.Sprintf(format, args...))
}

func (w *world) note(format string, args ...any) {
	if !w.large {
		w.log = append(w.log, fmt.Sprintf("%7d ", w.Now()%10_000_000)+fmt.Sprintf(format, args...))
	}
}

func (w *world) await(limitMs int64, what string, condition func() bool) {
	w.t.Helper()
	if !w.RunUntil(limitMs, 50, condition) {
		w.fail("no sign of %s after %d ms", what, limitMs)
	}
}

func (w *world) add() *node {
	index := len(w.nodes)
	n := &node{Process: w.NewProcess(), w: w, index: index, ip: fmt.Sprintf("10.0.%d.%d", index/250, index%250+1)}
	w.nodes, w.byAddress[n.ip+":16379"] = append(w.nodes, n), n
	return n
}

// form makes a cluster as an operator would. Node i is a replica of node i modulo masters.
func (w *world) form(masters, replicas int) {
	for i := range masters + replicas {
		n := w.add()
		n.boot()
		n.must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SET_EPOCH, Epoch: uint64(i % 2 * i)})
		if i < masters {
			n.must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_ADD_SLOTS, Slots: slices.Collect(share(i, masters).All())})
		}
		if i > 0 {
			n.meet(w.nodes[w.Rand.IntN(i)])
		}
	}
	w.await(20_000, "a cluster", w.converged)
	for i, n := range w.nodes[masters:] {
		n.must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_REPLICATE, Node: w.nodes[i%masters].id()})
	}
	w.Run(2 * timeoutMs)
	w.await(20_000, "replicas", w.converged)
}

func share(i, masters int) slots.Ranges {
	return slots.Ranges{uint32(i * slots.Count / masters), uint32((i+1)*slots.Count/masters - 1)}
}

// agreed reports whether every running node serves, and all hold the same records.
func (w *world) agreed() bool {
	var first *node
	for _, n := range w.nodes {
		if !n.Up() {
			continue
		}
		if first == nil {
			first = n
		}
		if !n.core.OK() || n.core.Size() != len(w.nodes) || n.core.Digest() != first.core.Digest() {
			return false
		}
	}
	return true
}

// converged also asks that all name the same owners, that owners and nobody else claim their slots,
// that no node is thought to be failing, and that replicas follow masters.
func (w *world) converged() bool {
	if !w.agreed() {
		return false
	}
	for _, n := range w.nodes {
		for _, member := range n.core.View().Members {
			if member.Handshake {
				return false
			}
			own := w.byID[member.Node.Id].core.Myself()
			master := w.byID[own.MasterId]
			if member.Failed || member.Suspected || own.Yielding ||
				!slices.Equal(member.Slots, own.Slots) || master != nil && !master.isMaster() {
				return false
			}
		}
	}
	return true
}

func (n *node) id() string     { return n.core.Myself().Id }
func (n *node) isMaster() bool { return n.core.Myself().MasterId == "" }
func (n *node) master() *node  { return n.w.byID[n.core.Myself().MasterId] }

func (n *node) serves() bool {
	return n.Up() && n.core.OK() && len(n.core.Myself().Slots) > 0 && (n.voter == nil || n.voter.leads())
}

func (n *node) boot() {
	w, stored := n.w, n.file
	if stored != nil && !w.large {
		var err error
		stored, err = nodetable.Decode(nodetable.Encode(stored))
		if err != nil {
			w.fail("node %d cannot read its file: %v", n.index, err)
		}
	}
	n.Start()
	config := w.config
	config.Quorum = n.voter != nil
	n.core = core.New(stored, config, rand.New(rand.NewPCG(w.Rand.Uint64(), 2)), w.Now())
	n.syncedAt, n.pause, n.stalled, w.byID[n.id()] = 0, 0, false, n
	n.timer = n.NewTimer(func() {
		if w.Now() >= n.core.NextTick() {
			n.core.Tick(w.Now())
		}
		n.flush()
	})
	var occupied []uint32
	own := n.core.Myself().Slots
	if n.offset > 0 && len(own) > 0 {
		occupied = own[:1]
	}
	n.core.Loaded(w.Now(), occupied)
	n.keepReporting()
	if n.voter != nil {
		n.voter.boot()
	}
}

func (n *node) keepReporting() {
	n.report()
	n.After(min(n.w.config.TimeoutMs/4, 1000), n.keepReporting)
}

// report plays the keyspace: a master that serves takes a write, and a replica copies its master.
func (n *node) report() {
	if n.stalled {
		return
	}
	w := n.w
	status := &pb.ClusterStatus{SilenceMs: -1}
	if !w.large {
		view := n.core.View()
		n.pause, status.Pause, status.Following = view.Pause, view.Pause, view.Following
	}
	master := n.master()
	if master == nil && n.serves() && n.pause == 0 {
		n.offset++
	} else if master != nil && master.Up() && master.core != nil && !master.stalled && !master.core.Myself().Yielding && master.data.Standing == position.Leading && w.network.Joined(n.Process, master.Process) {
		n.offset, n.syncedAt, status.LinkUp = master.offset, w.Now(), true
		n.data.Position = master.data.Position
	}
	if !w.large {
		status.Position = n.position()
	}
	status.Offset, status.HasKeys = n.offset, n.offset > 0
	if n.syncedAt != 0 {
		status.SilenceMs = w.Now() - n.syncedAt
	}
	n.core.Report(w.Now(), status)
	n.flush()
}

func (n *node) position() string {
	data := &n.data
	switch {
	case n.isMaster() && data.Lineage == "":
		data.Lineage, data.Epoch, data.Branches = n.id(), 1, []position.Branch{{ID: n.id()}}
	case n.isMaster() && data.Replica:
		data.Epoch++
	}
	data.Offset, data.Written, data.Empty, data.Replica = n.offset, n.offset, n.offset == 0, !n.isMaster()
	return data.String()
}

func (n *node) command(command *pb.ClusterCommand) error {
	_, err := n.core.Command(n.w.Now(), command)
	n.w.note("node %d: %s %.8s: %v", n.index, command.Verb, command.Node, err)
	n.flush()
	return err
}

func (n *node) must(command *pb.ClusterCommand) {
	err := n.command(command)
	if err != nil {
		n.w.fail("node %d refused %s: %v", n.index, command.Verb, err)
	}
}

func (n *node) meet(other *node) {
	n.must(&pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_MEET, Ip: other.ip, Port: 6379, BusPort: 16379, OwnIp: n.ip})
}

func (n *node) flush() {
	w, out := n.w, n.core.Flush()
	if (out.Save || out.SaveLater) && !w.large {
		n.file = n.core.State()
	}
	for _, notice := range out.Notices {
		w.note("node %d (%.8s): %s", n.index, n.id(), notice)
		if strings.HasPrefix(notice, "Elected in epoch") {
			w.elections++
		}
	}
	if out.Changed && !w.large {
		w.checkClaim(n)
	}
	for _, order := range out.Orders {
		n.After(0, func() { n.voter.obey(order) })
	}
	var sized *pb.ClusterMessage
	var size int
	for _, send := range out.Sends {
		message, to := send.Message, w.byAddress[send.Address]
		if message != sized {
			sized, size = message, proto.Size(message)
		}
		w.messages, w.bytes = w.messages+1, w.bytes+int64(size)
		if message.Kind == pb.ClusterKind_CLUSTER_KIND_VOTE {
			w.checkVote(n, send)
		}
		if to == nil {
			continue
		}
		w.network.Send(n.Process, to.Process, func() {
			if to.core != nil && (send.Node == "" || send.Node == to.id()) {
				to.core.Receive(w.Now(), message)
				to.flush()
			}
		})
	}
	n.timer.Set(n.core.NextTick())
}

// checkClaim holds every claim ever made against all others of its epoch, and against the file.
func (w *world) checkClaim(n *node) {
	own := n.core.Myself()
	stored := n.file.Nodes[slices.IndexFunc(n.file.Nodes, func(node *pb.ClusterNode) bool { return node.Id == own.Id })]
	if stored.ConfigEpoch != own.ConfigEpoch || stored.MasterId != own.MasterId || !slices.Equal(stored.Slots, own.Slots) {
		w.fail("node %d acts on a claim that is not on disk", n.index)
	}
	known := false
	for _, other := range w.claims[own.ConfigEpoch] {
		if other.Id == own.Id {
			known = known || slices.Equal(other.Slots, own.Slots)
		} else if !w.overridden && overlap(own.Slots, other.Slots) {
			w.fail("%s and %s both own a slot in epoch %d", own.Id, other.Id, own.ConfigEpoch)
		}
	}
	if !known {
		w.claims[own.ConfigEpoch] = append(w.claims[own.ConfigEpoch], own)
	}
}

func overlap(a, b slots.Ranges) bool {
	for first, last := range a.Spans() {
		for otherFirst, otherLast := range b.Spans() {
			if first <= otherLast && otherFirst <= last {
				return true
			}
		}
	}
	return false
}

func (w *world) checkVote(voter *node, send core.Send) {
	key := vote{voter.id(), send.Message.Epoch}
	earlier, voted := w.votes[key]
	if voted && earlier != send.Node {
		w.fail("node %d voted twice in epoch %d", voter.index, key.epoch)
	}
	w.votes[key] = send.Node
	if !w.large && voter.file.LastVoteEpoch < key.epoch {
		w.fail("node %d voted in epoch %d before storing that", voter.index, key.epoch)
	}
}

// isolate cuts some nodes off from all the others.
func (w *world) isolate(few ...*node) {
	var left, right []*sim.Process
	for _, n := range w.nodes {
		if slices.Contains(few, n) {
			left = append(left, n.Process)
		} else {
			right = append(right, n.Process)
		}
	}
	w.network.Split(left, right)
}
