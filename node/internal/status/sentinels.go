package status

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// watch is what one sentinel says of one master.
type watch struct {
	name            string
	master          dial.Info
	replicas, peers []dial.Info
	// verdict is the reply to SENTINEL CKQUORUM: OK or NOQUORUM, then the number of usable sentinels.
	verdict string
}

func hasFlag(instance dial.Info, flag string) bool {
	return slices.Contains(strings.Split(instance["flags"], ","), flag)
}

func (w watch) sees() string {
	switch {
	case hasFlag(w.master, "failover_in_progress"):
		return "failover"
	case hasFlag(w.master, "o_down"):
		return "odown"
	case hasFlag(w.master, "s_down"):
		return "sdown"
	}
	return "up"
}

// addWatchedGroup believes the sentinel with the highest epoch, as the sentinels themselves do,
// and within an epoch the most sentinels.
func (a *assembly) addWatchedGroup(name string) {
	set, views := &Sentinels{}, map[string]*SentinelView{}
	var newest *SentinelView
	var servers []string
	backers := map[string]int{}
	for _, node := range a.Nodes {
		index := slices.IndexFunc(node.reading.watches, func(w watch) bool { return w.name == name })
		if index < 0 {
			continue
		}
		w := node.reading.watches[index]
		locate := func(instance dial.Info) string {
			return a.canonical(node.reading.locate(instance["ip"], instance["port"]))
		}
		view := &SentinelView{Address: node.Address, Master: locate(w.master), Epoch: w.master.Int("config-epoch"), Sees: w.sees()}
		views[node.Address] = view
		backers[view.Master]++
		if newest == nil || cmp.Or(cmp.Compare(view.Epoch, newest.Epoch), cmp.Compare(backers[view.Master], backers[newest.Master])) > 0 {
			newest, set.Quorum = view, w.master.Int("quorum")
			set.Needed = max(set.Quorum, int64(len(w.peers)+1)/2+1)
		}
		for _, peer := range w.peers {
			address := locate(peer)
			if views[address] == nil {
				views[address] = &SentinelView{Address: address}
			}
		}
		for _, server := range append([]dial.Info{w.master}, w.replicas...) {
			servers = append(servers, locate(server))
		}
		words := strings.Fields(w.verdict)
		if len(words) > 1 {
			usable, _ := strconv.ParseInt(words[1], 10, 64) // zero if the command was refused
			set.Usable = max(set.Usable, usable)
			set.CanAuthorise = set.CanAuthorise || words[0] == "OK" && node.reading.info["sentinel_tilt"] != "1"
		}
	}
	if newest == nil {
		return
	}
	group := a.addGroup(name, newest.Master)
	group.Sentinels = set
	for _, address := range servers {
		a.join(group, address, roleReplica)
		a.watched[a.byAddress[address]] = true
	}
	for _, address := range slices.SortedFunc(maps.Keys(views), compareAddresses) {
		view := views[address]
		view.Agrees = view.Master == newest.Master
		set.Views = append(set.Views, view)
		node := a.byAddress[address]
		if node != nil && node.Stats == nil {
			node.Role = roleSentinel
		}
	}
}

// sentinelAddresses finds a sentinel's address by its id.
func (a *assembly) sentinelAddresses() map[string]string {
	addresses := map[string]string{}
	for _, node := range a.Nodes {
		for _, w := range node.reading.watches {
			addresses[node.ID] = node.Address
			for _, peer := range w.peers {
				addresses[peer["runid"]] = a.canonical(node.reading.locate(peer["ip"], peer["port"]))
			}
		}
	}
	// Events name the address that they were read from.
	for address, node := range a.byAddress {
		addresses[address] = node.Address
	}
	return addresses
}

func (a *assembly) judgeSentinels(group *Group) {
	set, name := group.Sentinels, group.Name
	hosts, down := map[string]bool{}, 0
	for _, view := range set.Views {
		host, _, _ := net.SplitHostPort(view.Address)
		hosts[host] = true
		if view.Sees != "" && view.Sees != "up" {
			down++
		}
		if view.Master != "" && !view.Agrees {
			a.judgeDissent(group, view)
		} else {
			node := a.byAddress[view.Address]
			if view.Master == "" && node != nil && node.State == stateOK {
				a.find(problem, "sentinels-disagree", view.Address, "does not watch %s, though the others count on its vote", name)
			}
		}
	}
	if down > 0 {
		a.find(problem, "master-down", name, "%d of %d sentinels find the master down or are replacing it", down, len(set.Views))
	}
	if !set.CanAuthorise {
		a.find(problem, "no-failover-quorum", name, "a failover could not be authorised now: %s", set.tally())
	}
	if len(set.Views) < 3 {
		a.find(warning, "too-few-sentinels", name, "has %s; it takes three to survive the loss of one", count(len(set.Views), "sentinel"))
	} else if set.Needed >= int64(len(set.Views)) && set.CanAuthorise {
		a.find(warning, "quorum-needs-all", name, "has a quorum of %d, so losing any sentinel rules out a failover", set.Quorum)
	}
	for host := range hosts {
		if len(hosts) == 1 && len(set.Views) > 1 && !isLoopback(host) {
			a.find(warning, "sentinels-on-one-host", name, "has all its sentinels on %s, so they fail together", host)
		}
	}
}
