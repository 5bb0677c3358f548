package cluster

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func portOf(node *pb.ClusterNode, overTLS bool) int64 {
	if overTLS {
		return cmp.Or(node.TlsPort, node.Port)
	}
	return cmp.Or(node.Port, node.TlsPort)
}

// portFor gives a client the kind of port that it is connected to.
func (s *cluster) portFor(client *engine.Client, node *pb.ClusterNode) int64 {
	return portOf(node, client.Peer.Tls || client.Kind != engine.Connection && s.e.Settings.Tls.Cluster)
}

func (s *cluster) endpoint(node *pb.ClusterNode) string {
	switch s.e.Settings.Cluster.PreferredEndpointType {
	case "hostname":
		return cmp.Or(node.Hostname, "?")
	case "unknown-endpoint":
		return ""
	}
	return node.Ip
}

// epochOf is the master's for a replica.
func (s *cluster) epochOf(member *pb.ClusterMember) uint64 {
	if id := member.Node.MasterId; id != "" {
		member = cmp.Or(s.member(id), member)
	}
	return member.Node.ConfigEpoch
}

func (s *cluster) myID(c *engine.Call) error {
	c.BulkString(s.me.Node.Id)
	return nil
}

func (s *cluster) myShardID(c *engine.Call) error {
	c.BulkString(s.me.Node.ShardId)
	return nil
}

func (s *cluster) line(c *engine.Call, member *pb.ClusterMember) nodetable.Line {
	return nodetable.Line{
		ClusterMember: member, Myself: member == s.me, Port: s.portFor(c.Client, member.Node), Epoch: s.epochOf(member),
		Migrating: s.view.Migrating, Importing: s.view.Importing,
	}
}

func (s *cluster) nodes(c *engine.Call) error {
	var text []byte
	for _, member := range s.view.Members {
		text = append(s.line(c, member).Append(text), '\n')
	}
	c.Verbatim("txt", string(text))
	return nil
}

func (s *cluster) named(arg []byte) (*pb.ClusterMember, error) {
	if member := s.member(string(arg)); member != nil {
		return member, nil
	}
	return nil, engine.Errorf("Unknown node %s", excerpt(arg))
}

func (s *cluster) replicas(c *engine.Call) error {
	master, err := s.named(c.Args[2])
	if err != nil {
		return err
	}
	if master.Node.MasterId != "" {
		return engine.Errorf("The specified node is not a master")
	}
	replicas := s.replicasOf(master)
	c.Array(len(replicas))
	for _, replica := range replicas {
		c.Bulk(s.line(c, replica).Append(nil))
	}
	return nil
}

func (s *cluster) countFailureReports(c *engine.Call) error {
	member, err := s.named(c.Args[2])
	if err == nil {
		c.Int(member.FailureReports)
	}
	return err
}

func (s *cluster) info(c *engine.Call) error {
	var assigned, suspected, failed, size int
	for _, member := range s.view.Members {
		count := slots.Ranges(member.Slots).Len()
		assigned, size = assigned+count, size+min(count, 1)
		if member.Failed {
			failed += count
		} else if member.Suspected {
			suspected += count
		}
	}
	state := "fail"
	if s.view.Ok {
		state = "ok"
	}
	text := fmt.Appendf(nil, "cluster_state:%s\r\ncluster_slots_assigned:%d\r\ncluster_slots_ok:%d\r\ncluster_slots_pfail:%d\r\n"+
		"cluster_slots_fail:%d\r\ncluster_known_nodes:%d\r\ncluster_size:%d\r\ncluster_current_epoch:%d\r\ncluster_my_epoch:%d\r\n",
		state, assigned, assigned-suspected-failed, suspected, failed, len(s.view.Members), size, s.view.CurrentEpoch, s.epochOf(s.me))
	text = appendCounts(appendCounts(text, "sent", s.view.Sent), "received", s.view.Received)
	text = fmt.Appendf(text, "total_cluster_links_buffer_limit_exceeded:%d\r\n", s.view.Overflows+s.traffic.overflows)
	c.Verbatim("txt", string(text))
	return nil
}

func appendCounts(text []byte, direction string, counts []int64) []byte {
	for _, message := range messageTypes {
		if count := counts[message.kind]; count > 0 {
			text = fmt.Appendf(text, "cluster_stats_messages_%s_%s:%d\r\n", message.name, direction, count)
		}
	}
	var total int64
	for _, count := range counts {
		total += count
	}
	return fmt.Appendf(text, "cluster_stats_messages_%s:%d\r\n", direction, total)
}

func (s *cluster) slotMap(c *engine.Call) error {
	// Slots may be scattered, so each shard's nodes are encoded once.
	type shard struct {
		nodes   int
		encoded []byte
	}
	shards := map[*pb.ClusterMember]shard{}
	mark, count := c.Mark(), 0
	for first, last := range slots.Runs(s.owners[:]) {
		owner := s.owner(first)
		if owner == nil {
			continue
		}
		if _, known := shards[owner]; !known {
			serving := slices.DeleteFunc(s.replicasOf(owner), func(replica *pb.ClusterMember) bool { return replica.Failed || replica.Node.Loading })
			start := c.Mark()
			for _, member := range slices.Insert(serving, 0, owner) {
				s.writeEndpoint(c, member.Node)
			}
			shards[owner], c.Buf = shard{1 + len(serving), slices.Clone(c.Buf[start:])}, c.Buf[:start]
		}
		c.Array(2 + shards[owner].nodes)
		c.Count(first)
		c.Count(last)
		c.Raw(shards[owner].encoded)
		count++
	}
	c.ArrayAt(mark, count)
	return nil
}

func (s *cluster) writeEndpoint(c *engine.Call, node *pb.ClusterNode) {
	preferred := s.e.Settings.Cluster.PreferredEndpointType
	c.Array(4)
	if preferred == "unknown-endpoint" {
		c.Null()
	} else {
		c.BulkString(s.endpoint(node))
	}
	c.Int(s.portFor(c.Client, node))
	c.BulkString(node.Id)
	others := fields{c: c, mark: c.Mark()}
	if preferred != "ip" {
		others.text("ip", node.Ip)
	}
	if preferred != "hostname" && node.Hostname != "" {
		others.text("hostname", node.Hostname)
	}
	others.end()
}

// fields writes a map whose size is not known beforehand.
type fields struct {
	c           *engine.Call
	mark, count int
}

func (f *fields) text(name, value string) {
	f.c.BulkString(name)
	f.c.BulkString(value)
	f.count++
}

func (f *fields) number(name string, value int64) {
	f.c.BulkString(name)
	f.c.Int(value)
	f.count++
}

func (f *fields) end() { f.c.MapAt(f.mark, f.count) }

func (s *cluster) shards(c *engine.Call) error {
	var order []string
	shards := map[string][]*pb.ClusterMember{}
	for _, member := range s.view.Members {
		if member.Handshake {
			continue
		}
		id := member.Node.ShardId
		if len(member.Slots) > 0 && slices.ContainsFunc(shards[id], func(other *pb.ClusterMember) bool { return len(other.Slots) > 0 }) {
			// A failover that missed some slots leaves two owners with one shard id.
			id = member.Node.Id
		}
		if shards[id] == nil {
			order = append(order, id)
		}
		if shards[id] = append(shards[id], member); len(member.Slots) > 0 {
			last := len(shards[id]) - 1
			shards[id][0], shards[id][last] = member, shards[id][0]
		}
	}
	c.Array(len(order))
	for _, id := range order {
		c.Map(2)
		c.BulkString("slots")
		c.Array(len(shards[id][0].Slots))
		for _, slot := range shards[id][0].Slots {
			c.Int(int64(slot))
		}
		c.BulkString("nodes")
		c.Array(len(shards[id]))
		for _, member := range shards[id] {
			s.writeShardNode(c, member)
		}
	}
	return nil
}

func (s *cluster) writeShardNode(c *engine.Call, member *pb.ClusterMember) {
	node, f := member.Node, fields{c: c, mark: c.Mark()}
	f.text("id", node.Id)
	if node.Port != 0 {
		f.number("port", node.Port)
	}
	if node.TlsPort != 0 {
		f.number("tls-port", node.TlsPort)
	}
	f.text("ip", node.Ip)
	f.text("endpoint", s.endpoint(node))
	if node.Hostname != "" {
		f.text("hostname", node.Hostname)
	}
	role, health, offset := "master", "online", member.Offset
	if node.MasterId != "" {
		role = "replica"
	}
	if member.Failed {
		health = "fail"
	} else if node.Loading {
		health = "loading"
	}
	if member == s.me {
		offset = s.replication.Offset()
	}
	f.text("role", role)
	f.number("replication-offset", offset)
	f.text("health", health)
	f.end()
}

// links has no connections to show, since the bus keeps none. A node that answers stands for one each way.
func (s *cluster) links(c *engine.Call) error {
	mark, count := c.Mark(), 0
	for _, member := range s.view.Members {
		if member == s.me || member.ConnectedAtMs == 0 {
			continue
		}
		for _, direction := range []string{"to", "from"} {
			queued, events := int64(0), "r"
			if direction == "to" && member.QueuedBytes > 0 {
				queued, events = member.QueuedBytes, "rw"
			}
			f := fields{c: c, mark: c.Mark()}
			f.text("direction", direction)
			f.text("node", member.Node.Id)
			f.number("create-time", member.ConnectedAtMs)
			f.text("events", events)
			f.number("send-buffer-allocated", queued)
			f.number("send-buffer-used", queued)
			f.end()
			count++
		}
	}
	c.ArrayAt(mark, count)
	return nil
}
