package cluster

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errDisabled = redis.Error("ERR This instance has cluster support disabled")

func (s *Cluster) addCommands() {
	const (
		reads   = redis.Stale
		changes = redis.Admin | redis.Stale | redis.NoAsyncLoading | redis.Suspends
	)
	varies := []string{"nondeterministic_output"}
	container := &engine.Spec{Name: "cluster", Arity: -2, Since: "3.0.0", Summary: "Inspects and manages a cluster.", Subcommands: []*engine.Spec{
		{Name: "addslots", Arity: -3, Flags: changes, Run: s.ordering(clusterview.ParseSlots(pb.ClusterVerb_CLUSTER_VERB_ADD_SLOTS, 1)), Since: "3.0.0",
			Syntax: "slot [slot ...]", Summary: "Gives this node slots that have no owner."},
		{Name: "addslotsrange", Arity: -4, Flags: changes, Run: s.ordering(clusterview.ParseSlots(pb.ClusterVerb_CLUSTER_VERB_ADD_SLOTS, 2)), Since: "7.0.0",
			Syntax: "start-slot end-slot [start-slot end-slot ...]", Summary: "Gives this node ranges of slots that have no owner."},
		{Name: "bumpepoch", Arity: 2, Flags: changes, Tips: varies, Run: s.ordering(clusterview.ParsePlain(pb.ClusterVerb_CLUSTER_VERB_BUMP_EPOCH)), Since: "3.0.0",
			Summary: "Makes this node's config epoch the highest, without a vote."},
		{Name: "count-failure-reports", Arity: 3, Flags: reads | redis.Admin, Tips: varies, Run: s.describing(clusterview.Report.CountFailureReports), Since: "3.0.0",
			Syntax: "node-id", Summary: "Counts the other masters that cannot reach a node."},
		{Name: "countkeysinslot", Arity: 3, Flags: reads, Run: s.countKeysInSlot, Since: "3.0.0",
			Syntax: "slot", Summary: "Counts this node's keys in a slot."},
		{Name: "delslots", Arity: -3, Flags: changes, Run: s.ordering(clusterview.ParseSlots(pb.ClusterVerb_CLUSTER_VERB_DELETE_SLOTS, 1)), Since: "3.0.0",
			Syntax: "slot [slot ...]", Summary: "Makes this node forget who owns some slots."},
		{Name: "delslotsrange", Arity: -4, Flags: changes, Run: s.ordering(clusterview.ParseSlots(pb.ClusterVerb_CLUSTER_VERB_DELETE_SLOTS, 2)), Since: "7.0.0",
			Syntax: "start-slot end-slot [start-slot end-slot ...]", Summary: "Makes this node forget who owns ranges of slots."},
		{Name: "failover", Arity: -2, Flags: changes, Run: s.ordering(clusterview.ParseFailover), Since: "3.0.0",
			Syntax: "[FORCE|TAKEOVER]", Summary: "Has this replica replace its master."},
		{Name: "flushslots", Arity: 2, Flags: changes, Run: s.ordering(clusterview.ParsePlain(pb.ClusterVerb_CLUSTER_VERB_FLUSH_SLOTS)), Since: "3.0.0",
			Summary: "Gives up all of this node's slots."},
		{Name: "forget", Arity: 3, Flags: changes, Run: s.ordering(clusterview.ParseNode(pb.ClusterVerb_CLUSTER_VERB_FORGET)), Since: "3.0.0",
			Syntax: "node-id", Summary: "Removes a node from the cluster."},
		{Name: "getkeysinslot", Arity: 4, Flags: reads, Tips: varies, Run: s.getKeysInSlot, Since: "3.0.0",
			Syntax: "slot count", Summary: "Names some of this node's keys in a slot."},
		{Name: "info", Arity: 2, Flags: reads | redis.Loading, Tips: varies, Run: s.describing(clusterview.Report.Info), Since: "3.0.0",
			Summary: "Sums up the cluster's state."},
		{Name: "keyslot", Arity: 3, Flags: reads, Run: keySlot, Since: "3.0.0",
			Syntax: "key", Summary: "Gives a key's slot."},
		{Name: "links", Arity: 2, Flags: reads, Tips: varies, Run: s.describing(clusterview.Report.Links), Since: "7.0.0",
			Summary: "Lists the nodes that answer on the bus, and what waits for each."},
		{Name: "meet", Arity: -4, Flags: changes, Run: s.ordering(clusterview.ParseMeet), Since: "3.0.0",
			Syntax: "ip port [cluster-bus-port]", Summary: "Joins this node's cluster with another node's."},
		{Name: "myid", Arity: 2, Flags: reads | redis.Loading, Run: s.describing(clusterview.Report.MyID), Since: "3.0.0",
			Summary: "Gives this node's id."},
		{Name: "myshardid", Arity: 2, Flags: reads | redis.Loading, Tips: varies, Run: s.describing(clusterview.Report.MyShardID), Since: "7.2.0",
			Summary: "Gives the id that this node shares with its master or its replicas."},
		{Name: "nodes", Arity: 2, Flags: reads | redis.Loading, Tips: varies, Run: s.describing(clusterview.Report.Nodes), Since: "3.0.0",
			Summary: "Describes every known node, a line each."},
		{Name: "replicas", Arity: 3, Flags: reads | redis.Admin, Tips: varies, Run: s.describing(clusterview.Report.Replicas), Since: "5.0.0",
			Syntax: "node-id", Summary: "Describes a master's replicas."},
		{Name: "replicate", Arity: -3, Flags: changes, Run: s.leaving(clusterview.ParseReplicate), Since: "3.0.0",
			Syntax: "node-id|NO ONE", Summary: "Makes this node a replica of a master, or a replica an empty master."},
		{Name: "reset", Arity: -2, Flags: redis.Admin | redis.Stale | redis.NoScript | redis.Suspends, Run: s.leaving(clusterview.ParseReset), Since: "3.0.0",
			Syntax: "[HARD|SOFT]", Summary: "Takes this node out of its cluster."},
		{Name: "saveconfig", Arity: 2, Flags: changes, Run: s.ordering(clusterview.ParsePlain(pb.ClusterVerb_CLUSTER_VERB_SAVE)), Since: "3.0.0",
			Summary: "Writes the cluster's file now."},
		{Name: "set-config-epoch", Arity: 3, Flags: changes, Run: s.ordering(clusterview.ParseSetConfigEpoch), Since: "3.0.0",
			Syntax: "config-epoch", Summary: "Gives a new node its first config epoch."},
		{Name: "setslot", Arity: -4, Flags: changes, Run: s.setSlot, Since: "3.0.0",
			Syntax: "slot IMPORTING|MIGRATING|NODE|STABLE [node-id]", Summary: "Begins, finishes or calls off the move of a slot."},
		{Name: "shards", Arity: 2, Flags: reads | redis.Loading, Tips: varies, Run: s.describing(clusterview.Report.Shards), Since: "7.0.0",
			Summary: "Lists the shards, with their slots and nodes."},
		{Name: "slaves", Arity: 3, Flags: reads | redis.Admin, Tips: varies, Run: s.describing(clusterview.Report.Replicas), Since: "3.0.0",
			Syntax: "node-id", Summary: "The older name of REPLICAS."},
		{Name: "slots", Arity: 2, Flags: reads | redis.Loading, Tips: varies, Run: s.describing(clusterview.Report.Slots), Since: "3.0.0",
			Summary: "Lists the ranges of slots, with the nodes that serve each."},
	}}
	container.Subcommands = append(container.Subcommands, s.moveCommands()...)
	container.Subcommands = append(container.Subcommands, s.slotStatsSpec())
	slices.SortFunc(container.Subcommands, func(a, b *engine.Spec) int { return strings.Compare(a.Name, b.Name) })
	trim, scan := s.trimSlotsCommand(), s.scanSpec()
	const anytime = redis.Loading | redis.Stale | redis.Fast
	modes := []*engine.Spec{
		{Name: "asking", Arity: 1, Flags: redis.Fast, Run: setFlag(engine.AskingOnce, true), Since: "3.0.0",
			Summary: "Lets the next command use a slot that this node is importing."},
		{Name: "readonly", Arity: 1, Flags: anytime, Run: setFlag(engine.ReadsFromReplica, true), Since: "3.0.0",
			Summary: "Lets this connection read from a cluster's replica."},
		{Name: "readwrite", Arity: 1, Flags: anytime, Run: setFlag(engine.ReadsFromReplica, false), Since: "3.0.0",
			Summary: "Undoes READONLY."},
	}
	s.e.Commands.Add("cluster", 0, container)
	s.e.Commands.Add("cluster", redis.CatConnection, modes...)
	s.e.Commands.Add("server", redis.CatKeyspace, trim)
	s.e.Commands.Add("cluster", 0, scan)
	drop := engine.DebugCommand{Name: "drop-cluster-packet-filter", Arity: 3, Run: s.dropMessages,
		Syntax: "type", Summary: "Ignores bus messages of a type, by Redis's numbers. -1 ends that."}
	if !s.e.Settings.Cluster.Enabled {
		drop.Run, trim.Run, scan.Run = disabled, disabled, disabled
		for _, spec := range append(modes, container.Subcommands...) {
			spec.Run = disabled
		}
		modes[1].Run, modes[2].Run = setFlagIfRedirected(true), setFlagIfRedirected(false)
	}
	s.e.Commands.AddDebug(drop)
}

func disabled(*engine.Call) error { return errDisabled }

// setFlagIfRedirected is READONLY and READWRITE outside a cluster, where they matter after CLIENT CAPA redirect.
func setFlagIfRedirected(on bool) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if !c.Client.Has(session.FollowsRedirects) {
			return errDisabled
		}
		return setFlag(engine.ReadsFromReplica, on)(c)
	}
}

func setFlag(flag session.Flags, on bool) func(*engine.Call) error {
	return func(c *engine.Call) error {
		c.Client.Set(flag, on)
		c.OK()
		return nil
	}
}

func (s *Cluster) dropMessages(c *engine.Call) error {
	drop, err := clusterview.ParseDrop(c.Args[2])
	if err != nil {
		return err
	}
	s.e.Send(tree.Cluster, drop)
	c.OK()
	return nil
}

// reportFor returns the layout as a client is told of it.
func (s *Cluster) reportFor(client *engine.Client) clusterview.Report {
	settings := s.e.Settings
	return clusterview.Report{
		Layout:       &s.Layout,
		EndpointType: settings.Cluster.PreferredEndpointType,
		OverTLS:      client.Peer.Tls || client.Kind != engine.Connection && settings.Tls.Cluster,
		Offset:       s.e.Effects.Stream.Offset,
		Overflows:    s.traffic.overflows,
	}
}

func (s *Cluster) describing(write func(clusterview.Report, *redis.Call) error) func(*engine.Call) error {
	return func(c *engine.Call) error { return write(s.reportFor(c.Client), c.Base()) }
}
