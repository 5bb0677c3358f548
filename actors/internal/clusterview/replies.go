package clusterview

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// epochOf is the master's for a replica.
func (r Report) epochOf(member *pb.ClusterMember) uint64 {
	id := member.Node.MasterId
	if id != "" {
		member = cmp.Or(r.Member(id), member)
	}
	return member.Node.ConfigEpoch
}

// MyID is CLUSTER MYID.
func (r Report) MyID(c *redis.Call) error {
	c.BulkString(r.Me.Node.Id)
	return nil
}

// MyShardID is CLUSTER MYSHARDID.
func (r Report) MyShardID(c *redis.Call) error {
	c.BulkString(r.Me.Node.ShardId)
	return nil
}

func (r Report) line(member *pb.ClusterMember) nodetable.Line {
	return nodetable.Line{
		ClusterMember: member, Myself: member == r.Me, Port: Port(member.Node, r.OverTLS), Epoch: r.epochOf(member),
		Migrating: r.View.Migrating, Importing: r.View.Importing,
	}
}

// Nodes is CLUSTER NODES.
func (r Report) Nodes(c *redis.Call) error {
	var text []byte
	for _, member := range r.View.Members {
		text = append(r.line(member).Append(text), '\n')
	}
	c.Verbatim("txt", string(text))
	return nil
}

func (r Report) named(arg []byte) (*pb.ClusterMember, error) {
	member := r.Member(string(arg))
	if member != nil {
		return member, nil
	}
	return nil, redis.Errorf("Unknown node %s", excerpt(arg))
}

// Replicas is CLUSTER REPLICAS.
func (r Report) Replicas(c *redis.Call) error {
	master, err := r.named(c.Args[2])
	if err != nil {
		return err
	}
	if master.Node.MasterId != "" {
		return redis.Errorf("The specified node is not a master")
	}
	replicas := r.replicasOf(master)
	c.Array(len(replicas))
	for _, replica := range replicas {
		c.Bulk(r.line(replica).Append(nil))
	}
	return nil
}

// CountFailureReports is CLUSTER COUNT-FAILURE-REPORTS.
func (r Report) CountFailureReports(c *redis.Call) error {
	member, err := r.named(c.Args[2])
	if err == nil {
		c.Int(member.FailureReports)
	}
	return err
}

// Info is CLUSTER INFO.
func (r Report) Info(c *redis.Call) error {
	var assigned, suspected, failed, size int
	for _, member := range r.View.Members {
		count := slots.Ranges(member.Slots).Len()
		assigned, size = assigned+count, size+min(count, 1)
		if member.Failed {
			failed += count
		} else if member.Suspected {
			suspected += count
		}
	}
	state := "fail"
	if r.View.Ok && !r.View.Forming {
		state = "ok"
	}
	text := fmt.Appendf(nil, "cluster_state:%s\r\ncluster_slots_assigned:%d\r\ncluster_slots_ok:%d\r\ncluster_slots_pfail:%d\r\n"+
		"cluster_slots_fail:%d\r\ncluster_known_nodes:%d\r\ncluster_size:%d\r\ncluster_current_epoch:%d\r\ncluster_my_epoch:%d\r\n",
		state, assigned, assigned-suspected-failed, suspected, failed, len(r.View.Members), size, r.View.CurrentEpoch, r.epochOf(r.Me))
	text = appendCounts(appendCounts(text, "sent", r.View.Sent), "received", r.View.Received)
	text = fmt.Appendf(text, "total_cluster_links_buffer_limit_exceeded:%d\r\n", r.View.Overflows+r.Overflows)
	c.Verbatim("txt", string(text))
	return nil
}

func appendCounts(text []byte, direction string, counts []int64) []byte {
	for _, message := range messageTypes {
		count := counts[message.kind]
		if count > 0 {
			text = fmt.Appendf(text, "cluster_stats_messages_%s_%s:%d\r\n", message.name, direction, count)
		}
	}
	var total int64
	for _, count := range counts {
		total += count
	}
	return fmt.Appendf(text, "cluster_stats_messages_%s:%d\r\n", direction, total)
}

// Slots is CLUSTER SLOTS.
func (r Report) Slots(c *redis.Call) error {
	// Slots may be scattered, so each shard's nodes are encoded once.
	type shard struct {
		nodes   int
		encoded []byte
	}
	shards := map[*pb.ClusterMember]shard{}
	mark, count := c.Mark(), 0
	for first, last := range slots.Runs(r.owners[:]) {
		owner := r.Owner(first)
		if owner == nil {
			continue
		}
		_, known := shards[owner]
		if !known {
			serving := slices.DeleteFunc(r.replicasOf(owner), func(replica *pb.ClusterMember) bool { return replica.Failed || replica.Node.Loading })
			start := c.Mark()
			for _, member := range slices.Insert(serving, 0, owner) {
				r.writeEndpoint(c, member.Node)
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

func (r Report) writeEndpoint(c *redis.Call, node *pb.ClusterNode) {
	preferred := r.EndpointType
	c.Array(4)
	if preferred == "unknown-endpoint" {
		c.Null()
	} else {
		c.BulkString(r.endpoint(node))
	}
	c.Int(Port(node, r.OverTLS))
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
	c           *redis.Call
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

// Shards is CLUSTER SHARDS.
func (r Report) Shards(c *redis.Call) error {
	var order []string
	shards := map[string][]*pb.ClusterMember{}
	for _, member := range r.View.Members {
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
		shards[id] = append(shards[id], member)
		if len(member.Slots) > 0 {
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
			r.writeShardNode(c, member)
		}
	}
	return nil
}

func (r Report) writeShardNode(c *redis.Call, member *pb.ClusterMember) {
	node, f := member.Node, fields{c: c, mark: c.Mark()}
	f.text("id", node.Id)
	if node.Port != 0 {
		f.number("port", node.Port)
	}
	if node.TlsPort != 0 {
		f.number("tls-port", node.TlsPort)
	}
	f.text("ip", node.Ip)
	f.text("endpoint", r.endpoint(node))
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
	if member == r.Me {
		offset = r.Offset
	}
	f.text("role", role)
	f.number("replication-offset", offset)
	f.text("health", health)
	f.end()
}

// Links is CLUSTER LINKS. It has no connections to show, since the bus keeps none. A node that answers stands for one each way.
func (r Report) Links(c *redis.Call) error {
	mark, count := c.Mark(), 0
	for _, member := range r.View.Members {
		if member == r.Me || member.ConnectedAtMs == 0 {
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
