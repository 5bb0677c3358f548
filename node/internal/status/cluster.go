package status

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const slotCount = 16384

// clusterMember is a line of CLUSTER NODES.
type clusterMember struct {
	id, address, master string
	flags               []string
	slots               [][2]int
	// moving holds the slots that are migrating or importing. Only a node's own line has any.
	moving []int
}

func (m clusterMember) has(flag string) bool { return slices.Contains(m.flags, flag) }

func (m clusterMember) role() string {
	if m.has("slave") {
		return roleReplica
	}
	return roleMaster
}

func parseClusterNodes(from *reading, text string) (members []clusterMember) {
	for line := range strings.Lines(text) {
		words := strings.Fields(line)
		if len(words) < 8 {
			continue
		}
		// An IPv6 address has no brackets here.
		endpoint, _, _ := strings.Cut(words[1], "@")
		colon := strings.LastIndexByte(endpoint, ':')
		member := clusterMember{id: words[0], flags: strings.Split(words[2], ","), master: words[3]}
		if colon < 0 || member.has("handshake") {
			continue
		}
		member.address = from.locate(endpoint[:colon], endpoint[colon+1:])
		if member.has("noaddr") {
			member.address = member.id
		}
		for _, word := range words[8:] {
			first, last, isRange := strings.Cut(strings.TrimPrefix(word, "["), "-")
			low, err := strconv.Atoi(first)
			high := low
			if isRange && word[0] != '[' {
				high, _ = strconv.Atoi(last) // zero fails the check below
			}
			switch {
			case err != nil || low < 0 || high < low || high >= slotCount:
			case word[0] == '[':
				member.moving = append(member.moving, low)
			default:
				member.slots = append(member.slots, [2]int{low, high})
			}
		}
		members = append(members, member)
	}
	return members
}

// slotMap is the same text on all nodes that agree on who owns what.
func (r *reading) slotMap() string {
	var owners []string
	for _, member := range r.members {
		if len(member.slots) > 0 {
			owners = append(owners, fmt.Sprint(member.id, member.slots))
		}
	}
	slices.Sort(owners)
	return strings.Join(owners, " ")
}

// clusterView returns the reading with the newest epoch and, among those, the commonest slot map.
func (a *assembly) clusterView() (best *reading, slotMaps map[*reading]string) {
	slotMaps = map[*reading]string{}
	holders := map[string]int{}
	for _, node := range a.Nodes {
		r := node.reading
		if len(r.members) > 0 {
			slotMaps[r] = r.slotMap()
			holders[slotMaps[r]]++
		}
	}
	for _, node := range a.Nodes {
		r := node.reading
		if len(r.members) > 0 && (best == nil || cmp.Or(
			cmp.Compare(r.clusterInfo.Int("cluster_current_epoch"), best.clusterInfo.Int("cluster_current_epoch")),
			cmp.Compare(holders[slotMaps[r]], holders[slotMaps[best]]), cmp.Compare(len(r.members), len(best.members))) > 0) {
			best = r
		}
	}
	return best, slotMaps
}

func (a *assembly) addShards() {
	view, slotMaps := a.clusterView()
	if view == nil {
		return
	}
	a.Cluster = &Cluster{State: view.clusterInfo["cluster_state"], Epoch: view.clusterInfo.Int("cluster_current_epoch")}
	members := slices.Clone(view.members)
	firstSlot := func(m clusterMember) int { return append(slices.Clip(m.slots), [2]int{slotCount})[0][0] }
	slices.SortFunc(members, func(x, y clusterMember) int {
		return cmp.Or(cmp.Compare(firstSlot(x), firstSlot(y)), compareAddresses(x.address, y.address))
	})
	shards := map[string]*Group{}
	for _, member := range members {
		node := a.byAddress[member.address]
		if node != nil {
			node.ID = member.id
		}
		if member.has("fail") {
			a.find(problem, "cluster-node-failed", a.canonical(member.address), "has been declared failed by the cluster")
		}
		if member.role() == roleMaster {
			shard := a.addGroup(fmt.Sprint("shard ", len(a.Groups)+1), member.address)
			shard.Slots, shards[member.id] = member.slots, shard
			a.Cluster.SlotsAssigned += countSlots(member.slots)
		}
	}
	for _, member := range members {
		shard := shards[member.master]
		if shard != nil {
			a.join(shard, member.address, roleReplica)
		}
	}
	a.judgeCluster(view, slotMaps)
}

func countSlots(ranges [][2]int) (total int) {
	for _, r := range ranges {
		total += r[1] - r[0] + 1
	}
	return total
}

func (a *assembly) judgeCluster(view *reading, slotMaps map[*reading]string) {
	moving, down := map[int]bool{}, 0
	for _, node := range a.Nodes {
		r := node.reading
		if len(r.members) == 0 {
			continue
		}
		for _, member := range r.members {
			for _, slot := range member.moving {
				moving[slot] = true
			}
		}
		if r.clusterInfo["cluster_state"] == "fail" {
			down++
		}
		if slotMaps[r] != slotMaps[view] {
			a.find(problem, "cluster-disagrees", node.Address, "does not agree with %s on who owns the slots", a.canonical(view.address))
		}
	}
	if down > 0 {
		a.find(problem, "cluster-down", "cluster", "is down for %d of the %d nodes that answered", down, len(slotMaps))
	}
	missing := slotCount - a.Cluster.SlotsAssigned
	if missing > 0 {
		a.find(problem, "slots-unassigned", "cluster", "has %s that no master owns", count(missing, "slot"))
	}
	a.Cluster.SlotsMoving = len(moving)
	if len(moving) > 0 {
		a.find(warning, "slots-moving", "cluster", "has %s half-way between masters; if nothing is resharding, run redis-cli --cluster fix", count(len(moving), "slot"))
	}
	owners := len(slices.DeleteFunc(slices.Clone(a.Groups), func(g *Group) bool { return len(g.Slots) == 0 }))
	electsByVoters := view.info["durability"] == "quorum"
	if owners > 0 && owners < 3 && !electsByVoters {
		a.find(warning, "too-few-masters", "cluster", "has %s with slots; it takes three to elect a replacement for one", count(owners, "master"))
	}
}
