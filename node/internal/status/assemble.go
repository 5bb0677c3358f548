package status

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// assembly turns readings into a report. It does no I/O.
type assembly struct {
	*Report
	// byAddress finds a node by any of its addresses.
	byAddress map[string]*Node
	grouped   map[*Node]bool
	// watched has the servers that a sentinel lists.
	watched map[*Node]bool
}

func assemble(readings map[string]*reading, mentioned, names map[string]bool, events []event) *Report {
	a := &assembly{
		Report:    &Report{Time: time.Now(), Mode: "standalone", Findings: []Finding{}, Groups: []*Group{}},
		byAddress: map[string]*Node{}, grouped: map[*Node]bool{}, watched: map[*Node]bool{},
	}
	a.addNodes(readings, mentioned)
	a.addShards()
	for _, name := range slices.Sorted(maps.Keys(names)) {
		a.addWatchedGroup(name)
	}
	a.addOtherServers()
	for _, group := range a.Groups {
		slices.SortFunc(group.Replicas, compareAddresses)
		a.addQuorum(group)
	}
	switch {
	case a.Cluster != nil:
		a.Mode = "cluster"
	case slices.ContainsFunc(a.Nodes, func(n *Node) bool { return n.Role == roleSentinel }):
		a.Mode = "sentinel"
	case len(a.Nodes) > 1:
		a.Mode = "replication"
	}
	a.Failovers = failovers(slices.DeleteFunc(events, func(e event) bool { return !names[e.group] }), a.sentinelAddresses(), a.Time.UnixMilli())
	a.judge()
	return a.Report
}

// compareAddresses orders by host, then by port as a number.
func compareAddresses(a, b string) int {
	hostA, portA, _ := net.SplitHostPort(a)
	hostB, portB, _ := net.SplitHostPort(b)
	return cmp.Or(cmp.Compare(hostA, hostB), cmp.Compare(len(portA), len(portB)), cmp.Compare(a, b))
}

// addNodes merges readings of one process, under an address that the other nodes use.
func (a *assembly) addNodes(readings map[string]*reading, mentioned map[string]bool) {
	addresses, byRun := slices.SortedFunc(maps.Keys(readings), compareAddresses), map[string]*Node{}
	for _, wanted := range []bool{true, false} {
		for _, address := range addresses {
			r := readings[address]
			if mentioned[address] != wanted {
				continue
			}
			node := byRun[r.info["run_id"]]
			if node == nil {
				node = describe(r)
				a.Nodes = append(a.Nodes, node)
			}
			a.byAddress[address] = node
			if r.info["run_id"] != "" {
				byRun[r.info["run_id"]] = node
			}
		}
	}
	slices.SortFunc(a.Nodes, func(x, y *Node) int { return compareAddresses(x.Address, y.Address) })
	for _, node := range a.Nodes {
		if node.Replication != nil && node.Replication.Master != "" {
			node.Replication.Master = a.canonical(node.Replication.Master)
			a.measureLag(node)
		}
	}
}

func (a *assembly) canonical(address string) string {
	node := a.byAddress[address]
	if node != nil {
		return node.Address
	}
	return address
}

func describe(r *reading) *Node {
	node, info := &Node{Address: r.address, Role: r.role, State: r.state, Error: r.failure, Via: r.via, Actors: r.actors, reading: r}, r.info
	if info == nil {
		return node
	}
	node.Software = "Redis " + info["redis_version"]
	if info.Has("understudy_version") {
		node.Software = "Understudy " + info["understudy_version"]
	}
	node.Stats = &Stats{
		UptimeSeconds: info.Int("uptime_in_seconds"), Clients: info.Int("connected_clients"), OpsPerSecond: info.Int("instantaneous_ops_per_sec"),
		MemoryBytes: info.Int("used_memory"), MaxMemoryBytes: info.Int("maxmemory"),
	}
	if info["tls_certificate_days_left"] != "" {
		node.CertificateDaysLeft = new(info.Int("tls_certificate_days_left"))
	}
	if r.isSentinel() {
		node.Role, node.ID = roleSentinel, r.sentinelID
		return node
	}
	for _, db := range info.Databases() {
		node.Stats.Keys += db.Int("keys")
	}
	node.Role, node.ID, node.Replication = roleMaster, info["node_id"], &Replication{Offset: info.Int("master_repl_offset")}
	node.Replication.Epoch, node.Rescue = info.Parts("position").Int("epoch"), describeRescue(info)
	if info["role"] == "slave" {
		node.Role, node.Replication.Master = roleReplica, r.locate(info["master_host"], info["master_port"])
		node.Replication.Link = info["master_link_status"]
		if info["master_sync_in_progress"] == "1" {
			node.Replication.Link = "syncing"
		}
	}
	node.Persistence, node.Backup = describePersistence(info, r.config), describeBackup(info, "backup_")
	drift := r.config["config_drift"]
	if drift != "" {
		node.ConfigDrift = strings.Split(drift, ",")
	}
	return node
}

// age goes by the node's own clock, if it tells it.
func age(info dial.Info, field string) int64 {
	return max(0, cmp.Or(info.Int("server_time_usec")/1e6, time.Now().Unix())-info.Int(field))
}

func describePersistence(info, config dial.Info) *Persistence {
	p := &Persistence{
		AOF: info["aof_enabled"] == "1", LastSaveAgeSeconds: age(info, "rdb_last_save_time"), UnsavedChanges: info.Int("rdb_changes_since_last_save"),
		Failing: info["disk_failing"] == "1" || info["aof_last_write_status"] == "err" || info["rdb_last_bgsave_status"] == "err",
	}
	if p.AOF {
		p.Fsync = config["appendfsync"]
	}
	save, known := config["save"]
	if known {
		p.Save = &save
	}
	return p
}

func describeBackup(info dial.Info, prefix string) *Backup {
	if info[prefix+"enabled"] != "1" {
		return nil
	}
	b := &Backup{Failing: info[prefix+"last_status"] == "err", Error: info[prefix+"last_error"], S3: describeBackup(info, prefix+"s3_")}
	if info.Int(prefix+"last_time") > 0 {
		b.AgeSeconds = new(age(info, prefix+"last_time"))
	}
	return b
}

// measureLag takes the later of what the replica has applied and what it has acknowledged, since
// the two nodes are not read at one instant.
func (a *assembly) measureLag(replica *Node) {
	master := a.byAddress[replica.Replication.Master]
	if master == nil || master.Replication == nil || replica.Replication.Link != "up" {
		return
	}
	reached := replica.Replication.Offset
	for _, line := range master.reading.info.Series("slave") {
		if a.byAddress[master.reading.locate(line["ip"], line["port"])] == replica {
			reached, replica.Replication.LagSeconds = max(reached, line.Int("offset")), new(line.Int("lag"))
		}
	}
	replica.Replication.LagBytes = new(max(0, master.Replication.Offset-reached))
}

// join puts a node in a group, unless it is in one. One that is silent gets its role from that.
func (a *assembly) join(group *Group, address, role string) {
	node := a.byAddress[address]
	if node == nil || a.grouped[node] {
		return
	}
	a.grouped[node] = true
	if node.Replication == nil {
		node.Role = role
	}
	if role == roleReplica {
		group.Replicas = append(group.Replicas, node.Address)
	}
}

func (a *assembly) addGroup(name, master string) *Group {
	group := &Group{Name: name, Master: a.canonical(master), Replicas: []string{}}
	a.Groups = append(a.Groups, group)
	a.join(group, master, roleMaster)
	return group
}

// addOtherServers groups the servers that no sentinel or cluster accounts for by whom they follow.
func (a *assembly) addOtherServers() {
	for _, node := range a.Nodes {
		if node.Role == roleSentinel || a.grouped[node] {
			continue
		}
		top, index := node, -1
		// Replicas may follow one another in a circle.
		for range a.Nodes {
			index = slices.IndexFunc(a.Groups, func(g *Group) bool { return g.Master == top.Address || slices.Contains(g.Replicas, top.Address) })
			next := a.upstream(top)
			if index >= 0 || next == nil {
				break
			}
			top = next
		}
		if index < 0 {
			index = len(a.Groups)
			role := top.Role
			a.addGroup(top.Address, top.Address)
			if top == node {
				top.Role = role
			}
		}
		a.join(a.Groups[index], node.Address, roleReplica)
	}
}

// upstream returns the node that a server follows, by its own word or by that node's.
func (a *assembly) upstream(node *Node) *Node {
	if node.Replication != nil {
		return a.byAddress[node.Replication.Master]
	}
	for _, other := range a.Nodes {
		for _, line := range other.reading.info.Series("slave") {
			if a.byAddress[other.reading.locate(line["ip"], line["port"])] == node {
				return other
			}
		}
	}
	return a.byAddress[node.reading.formerMaster]
}

func (a *assembly) members(group *Group) (nodes []*Node) {
	for _, address := range append([]string{group.Master}, group.Replicas...) {
		node := a.byAddress[address]
		if node != nil {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// addQuorum takes the master's word, or while that is silent a replica's.
func (a *assembly) addQuorum(group *Group) {
	members := a.members(group)
	index := slices.IndexFunc(members, func(n *Node) bool { return n.reading.info["durability"] == "quorum" })
	if index < 0 {
		return
	}
	info := members[index].reading.info
	group.Quorum = &Quorum{State: info["quorum_state"], Epoch: info.Int("quorum_epoch"), CommitOffset: info.Int("quorum_commit_offset"), Voters: []Voter{}}
	if members[index].Address != group.Master {
		group.Quorum.State = "unknown"
	}
	for _, line := range info.Series("quorum_voter") {
		voter := Voter{ID: line["id"], State: line["state"]}
		i := slices.IndexFunc(members, func(n *Node) bool { return n.reading.info["node_id"] == voter.ID })
		if i >= 0 {
			voter.Address = members[i].Address
		}
		synced, err := strconv.ParseInt(line["synced"], 10, 64)
		if err == nil {
			voter.SyncedOffset = &synced
		}
		group.Quorum.Voters = append(group.Quorum.Voters, voter)
	}
}
