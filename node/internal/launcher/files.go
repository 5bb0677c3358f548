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
	if err := os.MkdirAll(m.dir, 0o700); err != nil {
		return err
	}
	if _, err := os.Stat(m.configPath()); errors.Is(err, fs.ErrNotExist) {
		template := serverTemplate
		if m.sentinel {
			template = fileHeader
		}
		if err := os.WriteFile(m.configPath(), []byte(template), 0o600); err != nil {
			return err
		}
	}
	if err := conf.SetLines(m.configPath(), []string{"dir", m.dir}, []string{"port", strconv.Itoa(m.port)}, []string{"admin-port", strconv.Itoa(m.adminPort)}); err != nil {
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
		if index := port - o.Port; index >= 0 && index < len(servers) && epoch > newest {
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
		switch words := line.Words; {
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
		if _, err := os.Stat(m.configPath()); err == nil {
			if err := m.prepare(); err != nil {
				return err
			}
		}
	}
	index := previous.recordedMaster()
	if index >= len(g.servers) {
		return fmt.Errorf("%s was the last master and has the newest data, so --replicas must be at least %d", oldServers[index].name, index)
	}
	g.master = g.servers[index]
	for _, server := range g.servers {
		if err := errors.Join(server.prepare(), server.follow(g.master)); err != nil {
			return err
		}
		if g.Durability == "quorum" || previous.Durability == "quorum" {
			if err := conf.SetLines(server.configPath(), []string{"durability", g.Durability}); err != nil {
				return err
			}
		}
	}
	previous.DownAfter, previous.AdminPort, previous.Durability = g.DownAfter, g.AdminPort, g.Durability
	for _, sentinel := range g.sentinels {
		if err := g.writeSentinel(sentinel, previous != g.Options); err != nil {
			return err
		}
	}
	return g.save()
}

// writeSentinel keeps what a sentinel has learnt, unless the group's shape has changed under it.
func (g *group) writeSentinel(sentinel *member, reshaped bool) error {
	if err := sentinel.prepare(); err != nil {
		return err
	}
	option := func(name string, values ...string) []string {
		return append([]string{"sentinel", name, g.Name}, values...)
	}
	milliseconds := func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }
	if port, _ := g.monitored(sentinel); port == 0 || reshaped {
		lines := [][]string{
			option("monitor", host, strconv.Itoa(g.master.port), strconv.Itoa(g.Sentinels/2+1)),
			option("failover-timeout", milliseconds(max(5*g.DownAfter, 10*time.Second))),
		}
		if g.master.password != "" {
			lines = append(lines, option("auth-pass", g.master.password))
		}
		if err := conf.RewriteSentinelLines(sentinel.configPath(), lines); err != nil {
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
