package monitor

import (
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const defaultPriority = 100

// parseInfo reads a server's INFO. It returns nil if the text names no role.
func parseInfo(text string) *pb.SentinelServerInfo {
	info := &pb.SentinelServerInfo{Text: text, Priority: defaultPriority, Announced: true}
	var role string
	var replicaOffset int64
	for line := range strings.Lines(text) {
		field, value, _ := strings.Cut(strings.TrimRight(line, "\r\n"), ":")
		switch field {
		case "run_id":
			info.RunId = word(value)
		case "role":
			role = value
		case "master_replid":
			info.ReplicationId = word(value)
		case "master_repl_offset":
			info.Offset = number(value)
		case "slave_repl_offset":
			replicaOffset = number(value)
		case "master_host":
			info.MasterHost = word(value)
		case "master_port":
			info.MasterPort = number(value)
		case "master_link_status":
			info.LinkUp = value == "up"
		case "master_link_down_since_seconds":
			info.LinkDownMs = 1000 * min(max(number(value), -1), terms.MaxMs)
		case "slave_priority":
			info.Priority = number(value)
		case "replica_announced":
			info.Announced = value != "0"
		case "node_id":
			info.NodeId = word(value)
		case "lineage_id":
			if terms.IsID(value) {
				info.Lineage = value
			}
		case "master_sync_refused":
			info.RefusesMaster = value == "lineage"
		case "quorum_state":
			info.QuorumState = word(value)
		case "quorum_status":
			info.QuorumStatus = value
		case "disk_failing":
			info.DiskFailing = value == "1"
		default:
			info.HasKeys = info.HasKeys || strings.HasPrefix(field, "db") && strings.HasPrefix(value, "keys=")
			if address := parseReplicaLine(field, value); address != nil && len(info.Replicas) < maxInstances {
				info.Replicas = append(info.Replicas, address)
			}
		}
	}
	if role != "master" && role != "slave" {
		return nil
	}
	if info.Replica = role == "slave"; info.Replica {
		info.Offset = replicaOffset
	}
	return info
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64) // what is not a number counts as zero
	return n
}

// word keeps a value only if it is safe to repeat in events and replies.
func word(text string) string {
	if !terms.IsHost(text) {
		return ""
	}
	return text
}

func parseReplicaLine(field, value string) *pb.SentinelAddress {
	index, ok := strings.CutPrefix(field, "slave")
	if !ok || index == "" || index[0] < '0' || index[0] > '9' {
		return nil
	}
	var host, port string
	for pair := range strings.SplitSeq(value, ",") {
		switch key, text, _ := strings.Cut(pair, "="); key {
		case "ip":
			host = text
		case "port":
			port = text
		}
	}
	if port == "0" {
		return nil // redis-cli --rdb and the like
	}
	return terms.ParseAddress(host, port)
}

func (c *Core) infoAnswered(member *instance, sent call, reply *pb.SentinelLinkEvent) {
	var info *pb.SentinelServerInfo
	if reply.Kind == pb.SentinelLinkEvent_KIND_REPLY {
		info = parseInfo(reply.Text)
	}
	if info != nil {
		info.AskedAt, info.ReceivedAt = sent.at, c.now
		c.learn(member, info)
	}
	if sent.purpose == forPausedInfo {
		paused := &pb.SentinelPaused{Epoch: sent.epoch, Info: info}
		if info == nil {
			paused.Error = "it gave no INFO"
		}
		c.toFailover(paused)
	}
}

func (c *Core) learn(member *instance, info *pb.SentinelServerInfo) {
	previous := member.info
	member.info, c.changed = info, true
	rebooted := previous != nil && previous.RunId != info.RunId
	if rebooted {
		c.notice("+reboot", c.describe(member))
		member.detached = false
	}
	if rebooted && member == c.master {
		c.leaving = false
		if member.waitingSince != 0 || member.loading {
			c.rebootedAt = c.now
		}
	}
	if info.Replica != member.reportsReplica {
		c.roleChanged(member, rebooted)
	}
	if previous != nil && (previous.MasterHost != info.MasterHost || previous.MasterPort != info.MasterPort) {
		member.upstreamSince = c.now
	}
	if member == c.master {
		c.trackQuorum(info.QuorumState)
	}
	if member != c.master {
		c.placeReplica(member)
		c.dropOldAddress(member)
	} else if !info.Replica && !c.isForeign(member) {
		c.discoverReplicas(info.Replicas)
	}
}

func (c *Core) roleChanged(member *instance, rebooted bool) {
	member.reportsReplica, member.roleSince, member.upstreamSince = member.info.Replica, c.now, c.now
	member.detached = member.follows && !member.reportsReplica && !rebooted
	kind, role := "-role-change", "master"
	if member.reportsReplica {
		role = "slave"
	}
	if member.reportsReplica == (member != c.master) {
		kind = "+role-change"
	}
	c.notice(kind, c.describe(member)+" new reported role is "+role)
}

func (c *Core) placeReplica(replica *instance) {
	info := replica.info
	replica.follows = info.GetReplica() &&
		terms.Same(c.master.address, c.locate(&pb.SentinelAddress{Host: info.MasterHost, Port: info.MasterPort}))
	replica.deposed = replica.deposed && !info.GetReplica()
}

func (c *Core) discoverReplicas(listed []*pb.SentinelAddress) {
	for _, announced := range listed {
		address := c.locate(announced)
		if known := c.serverAt(address); known != nil {
			c.reveal(known)
		} else if address.Ip != "" {
			c.addReplica(address)
		}
	}
}

func (c *Core) addReplica(address *pb.SentinelAddress) {
	if len(c.replicas) < maxInstances {
		replica := c.newInstance(address)
		c.replicas, c.unsaved = append(c.replicas, replica), true
		c.notice("+slave", c.describe(replica))
	}
}

// dropOldAddress recognises a server that has come back elsewhere. A copied data directory shares
// its node id, so only an address that is down is given up.
func (c *Core) dropOldAddress(current *instance) {
	for _, old := range c.replicas {
		if id := current.info.NodeId; id != "" && old != current && old.isDown() && old.info.GetNodeId() == id && !current.isDown() {
			c.notice("+slave-address-switch", c.describe(current)+" #was "+terms.Spaced(c.watch.Globals, old.address))
			c.drop(old)
		}
	}
}
