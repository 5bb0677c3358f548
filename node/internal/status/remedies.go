package status

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/conf"
)

// A finding that needs an operator carries a command to paste. Nodes supply some of its words, so
// each is quoted for the shell, and none can be taken for a flag.

// What a sentinel leaves in a command where it knows of no server to name.
const hostPlaceholder, portPlaceholder = "<host>", "<port>"

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellLine(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plainWord.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// accessFlags are the client's flags for the way in that the survey took. A password is never
// among them: it is asked for, unless the client will find it in the environment.
func (l *link) accessFlags() (flags []string) {
	t := l.target
	for _, flag := range [][2]string{{"--sni", t.ServerName}, {"--cacert", t.CACert}, {"--cacertdir", t.CACertDir}, {"--cert", t.Cert}, {"--key", t.Key}, {"--user", l.login.User}} {
		if flag[1] != "" {
			flags = append(flags, flag[0], flag[1])
		}
	}
	if t.TLS {
		flags = append(flags, "--tls")
	}
	if t.Insecure {
		flags = append(flags, "--insecure")
	}
	if l.login.Password != "" && l.login.Password != os.Getenv("REDISCLI_AUTH") {
		flags = append(flags, "--askpass")
	}
	return flags
}

// advise adds to the last finding a command for a node.
func (a *assembly) advise(node *Node, command ...string) {
	if node == nil || len(command) == 0 || strings.HasPrefix(command[0], "-") {
		return
	}
	where := []string{"-s", node.Address}
	host, port, err := net.SplitHostPort(node.Address)
	if err == nil {
		where = []string{"-h", host, "-p", port}
	}
	a.Findings[len(a.Findings)-1].Command = shellLine(slices.Concat([]string{"understudy", "cli"}, where, node.reading.access, command)...)
}

func commandWords(line string) []string {
	words, _ := conf.Split(line) // a line that does not split is no command
	return words
}

func (n *Node) lineage() string { return n.reading.info.Parts("position")["lineage"] }

// leads reports whether a node answers as a master.
func (n *Node) leads() bool { return n != nil && n.Replication != nil && n.Role == roleMaster }

// outranks is false unless both servers give a position.
func outranks(one, another *Node) bool {
	known := one != nil && another != nil && one.reading.info.Has("position") && another.reading.info.Has("position")
	return known && actors.Outranks(one.reading.info["position"], another.reading.info["position"])
}

func (a *assembly) judgeRefusal(node *Node) {
	info := node.reading.info
	code := "refusal"
	if info.Has("master_sync_refused") {
		code = "master-refused"
	}
	a.find(problem, code, node.Address, "%s", info["refusal"])
	a.advise(node, commandWords(info["refusal_way_out"])...)
}

func (a *assembly) judgeRescues(node *Node) {
	at, info := node.Address, node.reading.info
	adviseListing := func() {
		if info["rescue_dir"] != "" {
			a.Findings[len(a.Findings)-1].Command = shellLine("understudy", "rescue", "list", "--dir", filepath.Dir(info["rescue_dir"]))
		}
	}
	if info.Int("rescue_waiting") > 0 {
		a.find(problem, "rescue-waiting", at, "holds writes that its master lacks only in memory, until its disk takes them: %s", info["rescue_last_error"])
	}
	if info.Int("rescue_failures") > 0 {
		a.find(warning, "rescue-failed", at, "lost writes that its master lacked, because it could not keep them: %s", cmp.Or(info["rescue_last_error"], "its log says why"))
		adviseListing()
	}
	if node.Rescue != nil {
		a.find(warning, "rescued-writes", at, "gave up writes %s ago, in a sync or with a slot, and keeps %s (%s); on its machine:",
			span(node.Rescue.AgeSeconds), count(int(node.Rescue.Files), "rescue file"), size(node.Rescue.Bytes))
		adviseListing()
	}
	if info.Int("rescue_skipped") > 0 {
		a.find(warning, "writes-dropped", at, "dropped writes that its master lacked in %s, and is set to keep no rescue files", count(int(info.Int("rescue_skipped")), "sync"))
	}
}

func describeRescue(info dial.Info) *Rescue {
	if info.Int("rescue_files") <= 0 {
		return nil
	}
	return &Rescue{Files: info.Int("rescue_files"), Bytes: info.Int("rescue_bytes"), AgeSeconds: age(info, "rescue_last_time"), Dir: info["rescue_dir"]}
}

// override returns the command that has a sentinel make the server at an address its master.
func override(name, address string) []string {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil
	}
	return []string{"SENTINEL", "FAILOVER", name, "TO", host, port, "ACCEPT-DATA-LOSS"}
}

// takesOverrides is false for Redis's sentinels and for earlier releases.
func (w watch) takesOverrides() bool { return w.master.Has("way-out") }

func (n *Node) watchOf(name string) watch {
	if n != nil {
		for _, w := range n.reading.watches {
			if w.name == name {
				return w
			}
		}
	}
	return watch{}
}

// judgeSecondMaster has the master whose data loses follow the other, and so keep a rescue file.
func (a *assembly) judgeSecondMaster(group *Group, second *Node) {
	if second.reading.info["refusal"] != "" {
		return
	}
	a.find(problem, "two-masters", second.Address, "takes writes as a master, though the master of %s is %s", group.Name, group.Master)
	first := a.byAddress[group.Master]
	switch {
	case a.Cluster != nil:
	case first.leads() && !outranks(second, first):
		a.adviseFollowing(second, first)
	case group.Sentinels != nil:
		index := slices.IndexFunc(a.Nodes, func(n *Node) bool { return n.watchOf(group.Name).takesOverrides() })
		if index >= 0 {
			a.advise(a.Nodes[index], override(group.Name, second.Address)...)
		}
	case first.leads():
		a.adviseFollowing(first, second)
	}
}

func (a *assembly) adviseFollowing(replica, master *Node) {
	host, port, err := net.SplitHostPort(master.Address)
	if err == nil {
		a.advise(replica, "REPLICAOF", host, port)
	}
}

// judgeStrayMasters finds masters of one lineage that no sentinel or cluster puts in one group.
func (a *assembly) judgeStrayMasters() {
	first := map[string]*Group{}
	for _, group := range a.Groups {
		master := a.byAddress[group.Master]
		if !master.leads() || master.lineage() == "" || a.Cluster != nil {
			continue
		}
		earlier := first[master.lineage()]
		switch {
		case earlier == nil:
			first[master.lineage()] = group
		case group.Sentinels == nil:
			a.judgeSecondMaster(earlier, master)
		}
	}
}

// judgeSentinelRefusals reports each refusal once, however many sentinels make it. While the group's
// master serves, one that names another is left to judgeDissent, so that no two commands conflict.
func (a *assembly) judgeSentinelRefusals(group *Group) {
	reported := map[string]bool{}
	for _, view := range group.Sentinels.Views {
		node := a.byAddress[view.Address]
		w := node.watchOf(group.Name)
		refusal, command := w.master["refusal"], commandWords(w.master["way-out"])
		if refusal == "" || reported[refusal] || !view.Agrees && a.byAddress[group.Master].leads() {
			continue
		}
		reported[refusal] = true
		if slices.Contains(command, hostPlaceholder) {
			refusal += a.nameServer(command, w)
		}
		a.find(problem, "sentinel-refusal", view.Address, "for %s: %s", group.Name, refusal)
		a.advise(node, command...)
	}
}

// nameServer fills in the furthest server of a sentinel's group that the survey has reached, or
// returns advice on that.
func (a *assembly) nameServer(command []string, w watch) (advice string) {
	lineage := w.master.Parts("position")["lineage"]
	var best *Node
	for _, node := range a.Nodes {
		if lineage == "" || node.lineage() != lineage {
			continue
		}
		if best == nil || outranks(node, best) || node.Role == roleMaster && !outranks(best, node) {
			best = node
		}
	}
	if best == nil {
		return fmt.Sprintf(". Put a server's new address for %s %s, or give status the servers' addresses too, and it picks one", hostPlaceholder, portPlaceholder)
	}
	host, port, _ := net.SplitHostPort(best.Address) // a socket leaves the placeholders
	for i, word := range command {
		command[i] = cmp.Or(map[string]string{hostPlaceholder: host, portPlaceholder: port}[word], word)
	}
	return ""
}

// judgeDissent reports a sentinel that names another master than the newest view. Gossip soon ends
// that, unless neither has the higher epoch or they watch different data.
func (a *assembly) judgeDissent(group *Group, view *SentinelView) {
	node, own, agreed := a.byAddress[view.Address], a.byAddress[view.Master], a.byAddress[group.Master]
	foreign := own != nil && agreed != nil && own.lineage() != "" && agreed.lineage() != "" && own.lineage() != agreed.lineage()
	tied := !slices.ContainsFunc(group.Sentinels.Views, func(other *SentinelView) bool { return other.Epoch > view.Epoch })
	if !foreign && !tied {
		a.find(problem, "sentinels-disagree", view.Address, "takes %s for the master of %s, and the newest epoch says %s", view.Master, group.Name, group.Master)
		return
	}
	a.find(problem, "sentinels-disagree", view.Address, "takes %s for the master of %s, and other sentinels take %s, which no epoch will settle",
		view.Master, group.Name, group.Master)
	if agreed.leads() && node.watchOf(group.Name).takesOverrides() {
		a.advise(node, override(group.Name, group.Master)...)
	}
}

// adviseLostReplica points a replica whose master is gone at the one master of its lineage, where no
// sentinel knows the replica and would do so.
func (a *assembly) adviseLostReplica(replica *Node) {
	followed := a.byAddress[replica.Replication.Master]
	masterIsGone := followed == nil || followed.State == stateUnreachable
	if !masterIsGone || a.watched[replica] || replica.lineage() == "" || a.Cluster != nil {
		return
	}
	masters := slices.DeleteFunc(slices.Clone(a.Nodes), func(n *Node) bool { return n.Role != roleMaster || n.lineage() != replica.lineage() })
	if len(masters) == 1 && !outranks(replica, masters[0]) {
		a.adviseFollowing(replica, masters[0])
	}
}
