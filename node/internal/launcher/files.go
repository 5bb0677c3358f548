package launcher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/proto/conf"
)

const (
	fileHeader = `# 'understudy up' sets the ports, dir and who follows whom at each start.
# Everything else is yours to edit.
bind 127.0.0.1
`
	serverTemplate = fileHeader + "appendonly yes\nbackup-dir backups\nrepl-diskless-sync-delay 0\n"
)

// members lays out a group. Servers are numbered, not named by role, because roles change.
func (o Options) members() (servers, sentinels []*member) {
	add := func(kind string, index, firstPort int) *member {
		name := fmt.Sprintf("%s-%d", kind, index+1)
		return &member{name: name, dir: filepath.Join(o.Dir, name), port: firstPort + index, sentinel: kind == "sentinel"}
	}
	for i := range o.serverCount() {
		servers = append(servers, add("server", i, o.Port))
	}
	for i := 0; i < o.Sentinels && !o.Cluster; i++ {
		sentinels = append(sentinels, add("sentinel", i, o.SentinelPort))
	}
	return servers, sentinels
}

// prepare gives a member its file, and points that at its directory, which may have been moved.
func (m *member) prepare() error {
	err := os.MkdirAll(m.dir, 0o700)
	if err != nil {
		return err
	}
	_, err = os.Stat(m.configPath())
	if errors.Is(err, fs.ErrNotExist) {
		template := serverTemplate
		if m.sentinel {
			template = fileHeader
		}
		err := os.WriteFile(m.configPath(), []byte(template), 0o600)
		if err != nil {
			return err
		}
	}
	err = conf.SetLines(m.configPath(), []string{"dir", m.dir}, []string{"port", strconv.Itoa(m.port)}, []string{"admin-port", strconv.Itoa(m.adminPort)})
	if err != nil {
		return err
	}
	config, err := m.load()
	if err == nil {
		m.password = config.Settings.Security.Requirepass
	}
	return err
}

func (m *member) load() (*conf.Config, error) {
	return conf.Load(conf.Source{File: m.configPath(), Sentinel: m.sentinel})
}

// follow makes a server start as a replica of the master, unless it is the master.
func (m *member) follow(master *member) error {
	if m == master {
		return conf.SetLines(m.configPath(), []string{"replicaof", "no", "one"})
	}
	return conf.SetLines(m.configPath(), []string{"replicaof", host, strconv.Itoa(master.port)})
}

// recordedMaster returns the index of the server that the files name as master. The sentinel with
// the newest epoch knows best; without sentinels it is the first server that follows none.
func (o Options) recordedMaster() int {
	servers, sentinels := o.members()
	master, newest := -1, int64(-1)
	for _, sentinel := range sentinels {
		port, epoch := o.monitored(sentinel)
		index := port - o.Port
		if index >= 0 && index < len(servers) && epoch > newest {
			master, newest = index, epoch
		}
	}
	if master < 0 {
		master = slices.IndexFunc(servers, func(server *member) bool {
			config, err := server.load()
			return err == nil && config.Settings.Replication.MasterHost == ""
		})
	}
	return max(master, 0)
}

// monitored returns zeros for a sentinel whose file does not say.
func (o Options) monitored(sentinel *member) (port int, epoch int64) {
	config, err := sentinel.load()
	if err != nil {
		return 0, 0
	}
	for _, line := range config.SentinelLines {
		words := line.Words
		switch {
		case len(words) == 6 && words[1] == "monitor" && words[2] == o.Name:
			port, _ = strconv.Atoi(words[4])
		case len(words) == 4 && words[1] == "config-epoch" && words[2] == o.Name:
			epoch, _ = strconv.ParseInt(words[3], 10, 64)
		}
	}
	return port, epoch
}

// writeFiles brings every member's files into line with the options, and finds the last master.
func (g *group) writeFiles() error {
	previous, err := Saved(g.Dir)
	if err != nil {
		return err
	}
	oldServers, oldSentinels := previous.members()
	for _, m := range slices.Concat(oldServers, oldSentinels) {
		_, err := os.Stat(m.configPath())
		if err == nil {
			err := m.prepare()
			if err != nil {
				return err
			}
		}
	}
	recorded := previous.recordedMaster()
	index := recorded
	if previous.Durability != "quorum" {
		index = furthest(oldServers, recorded)
	}
	if index != recorded {
		g.console.event("up", fmt.Sprintf("%s was the master, but the data of %s wins over its own, so that one leads", oldServers[recorded].name, oldServers[index].name))
	}
	if index >= len(g.servers) {
		return fmt.Errorf("%s has the newest data, so --replicas must be at least %d", oldServers[index].name, index)
	}
	g.master = g.servers[index]
	for _, server := range g.servers {
		err := errors.Join(server.prepare(), server.follow(g.master))
		if err != nil {
			return err
		}
		if g.Durability == "quorum" || previous.Durability == "quorum" {
			err := conf.SetLines(server.configPath(), []string{"durability", g.Durability})
			if err != nil {
				return err
			}
		}
	}
	previous.DownAfter, previous.AdminPort, previous.Durability = g.DownAfter, g.AdminPort, g.Durability
	for _, sentinel := range g.sentinels {
		err := g.writeSentinel(sentinel, previous != g.Options || index != recorded)
		if err != nil {
			return err
		}
	}
	return g.save()
}

// writeSentinel keeps what a sentinel has learnt, unless the group's shape has changed under it.
func (g *group) writeSentinel(sentinel *member, reshaped bool) error {
	err := sentinel.prepare()
	if err != nil {
		return err
	}
	option := func(name string, values ...string) []string {
		return append([]string{"sentinel", name, g.Name}, values...)
	}
	milliseconds := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
	port, _ := g.monitored(sentinel)
	if port == 0 || reshaped {
		lines := [][]string{
			option("monitor", host, strconv.Itoa(g.master.port), strconv.Itoa(g.Sentinels/2+1)),
			option("failover-timeout", milliseconds(max(5*g.DownAfter, 10*time.Second))),
		}
		if g.master.password != "" {
			lines = append(lines, option("auth-pass", g.master.password))
		}
		err := conf.RewriteSentinelLines(sentinel.configPath(), lines)
		if err != nil {
			return err
		}
	}
	peers := []string{"gossip-join", ""}
	for _, peer := range g.sentinels {
		if peer != sentinel {
			peers = append(slices.DeleteFunc(peers, func(word string) bool { return word == "" }), peer.address())
		}
	}
	return conf.SetLines(sentinel.configPath(), peers, option("down-after-milliseconds", milliseconds(g.DownAfter)))
}
