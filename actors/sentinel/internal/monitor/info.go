package monitor

import (
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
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
		case "master_sync_refused":
			info.RefusesMaster = value != ""
		case "loading":
			info.Loading = value == "1"
		case "durability":
			info.Durability = word(value)
		case "quorum_state":
			info.QuorumState = word(value)
		case "quorum_status":
			info.QuorumStatus = value
		case "disk_failing":
			info.DiskFailing = value == "1"
		default:
			address := parseReplicaLine(field, value)
			if address != nil && len(info.Replicas) < maxInstances {
				info.Replicas = append(info.Replicas, address)
			}
		}
	}
	if role != "master" && role != "slave" {
		return nil
	}
	info.Replica = role == "slave"
	if info.Replica {
		info.Offset = replicaOffset
	}
	report, _, placed := position.FromInfo(text)
	if placed {
		info.Position = report.String()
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
	report, err := position.Parse(info.Position)
	member.info, member.infoLink, c.changed = info, member.links[commandLink].id, true
	member.report, member.placed = report, err == nil
	rebooted := previous != nil && previous.RunId != info.RunId
	if rebooted {
		c.rebooted(member)
	}
	if info.Replica != member.reportsReplica {
		c.roleChanged(member, rebooted)
	}
	if previous != nil && (previous.MasterHost != info.MasterHost || previous.MasterPort != info.MasterPort) {
		member.upstreamSince = c.now
	}
	if member == c.master {
		c.trackQuorum(info.QuorumState)
	} else {
		c.placeReplica(member)
	}
	if isInSync(member) {
		member.linkedAt = c.now
	}
	c.observePosition(member)
	c.observeDurability(member)
	c.noteStranger(member)
	c.noteStray(member)
	c.identify(member)
	c.supersede(member)
	if member == c.master && !info.Replica && member.placed && !c.isForeign(report) {
		c.discoverReplicas(info.Replicas)
	}
}

// rebooted drops all that was said of a server's last run, by it or by the other sentinels.
func (c *Core) rebooted(server *instance) {
	c.notice("+reboot", c.describe(server))
	server.detached, server.roleSince = false, c.now
	if server != c.master {
		return
	}
	c.masterRun = masterRun{}
	if server.waitingSince != 0 || server.loading {
		c.rebootedAt = c.now
	}
	for _, member := range c.peers {
		member.seesDown, member.reportedAt, member.askedAt = false, c.now, 0
	}
	c.refreshReplicas()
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
	replica.follows = info.GetReplica() && terms.Same(c.master.address, c.locate(upstreamOf(info)))
	replica.deposed = replica.deposed && !info.GetReplica()
}

func (c *Core) discoverReplicas(listed []*pb.SentinelAddress) {
	for _, announced := range listed {
		address := c.locate(announced)
		known := c.serverAt(address)
		if known != nil {
			c.reveal(known)
		} else if address.Ip != "" {
			c.addReplica(address)
		}
	}
}

// meet takes a replica's own word for where it is. What it then says of its data decides the rest.
func (c *Core) meet(announced *pb.SentinelAddress) (failure string) {
	switch {
	case !c.master.isDown():
		return "ERR The master is up, and lists its replicas itself; point the server at it with REPLICAOF"
	case terms.IsNamed(announced) && !c.watch.Globals.ResolveHostnames:
		return "ERR A host name needs 'sentinel resolve-hostnames yes'; give an IP address"
	case c.locate(announced).Ip == "":
		return "TRYAGAIN That name has not been resolved yet"
	}
	c.discoverReplicas([]*pb.SentinelAddress{announced})
	c.changed = true
	return ""
}

func (c *Core) addReplica(address *pb.SentinelAddress) {
	if len(c.replicas) < maxInstances {
		replica := c.newInstance(address)
		c.replicas, c.unsaved = append(c.replicas, replica), true
		c.notice("+slave", c.describe(replica))
	}
}

func (c *Core) refreshReplicas() {
	for _, replica := range c.replicas {
		c.askInfo(replica)
	}
}
