// Package info is the INFO command, and the sections that belong to no other feature.
package info

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// reach is the narrowest group that a section is in.
type reach int

const (
	inDefault reach = iota + 1
	inAll
	byNameOnly
)

var sections = []struct {
	title string
	reach reach
}{
	{"Server", inDefault}, {"Clients", inDefault}, {"Memory", inDefault}, {"Persistence", inDefault}, {"Backup", inDefault},
	{"Stats", inDefault}, {"Replication", inDefault}, {"CPU", inDefault}, {"Modules", inDefault}, {"Commandstats", inAll},
	{"Errorstats", inDefault}, {"Latencystats", inAll}, {"Cluster", inDefault}, {"Keyspace", inDefault}, {"Debug", byNameOnly},
	{"Config", byNameOnly},
}

var groups = map[string]reach{"default": inDefault, "all": inAll, "everything": inAll}

// Install adds INFO.
func Install(e *engine.Engine) {
	e.Commands.Add("server", redis.CatDangerous, &engine.Spec{
		Name: "info", Arity: -1, Flags: redis.Loading | redis.Stale, Run: info, Since: "1.0.0",
		Tips:   []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"},
		Syntax: "[section [section ...]]", Summary: "Reports the server's state and counters.",
	})
	installServer(e)
	installStats(e)
	for section, write := range map[string]func(*engine.Engine, *redis.Info){
		"cpu": writeCPU, "commandstats": writeCommands, "errorstats": writeErrors, "latencystats": writeLatencies, "keyspace": writeKeyspace,
	} {
		e.AddInfo(section, func(info *redis.Info) { write(e, info) })
	}
	e.AddInfo("cluster", func(info *redis.Info) { info.Flag("cluster_enabled", e.Settings.Cluster.Enabled) })
}

func info(c *engine.Call) error {
	var group reach
	if len(c.Args) == 1 {
		group = inDefault
	}
	for _, arg := range c.Args[1:] {
		group = max(group, groups[strings.ToLower(string(arg))])
	}
	var parts []string
	for _, section := range sections {
		if section.reach <= group || slices.ContainsFunc(c.Args[1:], func(arg []byte) bool { return redis.Is(arg, section.title) }) {
			parts = append(parts, "# "+section.title+"\r\n"+c.Engine().InfoSection(strings.ToLower(section.title)))
		}
	}
	c.Verbatim("txt", strings.Join(parts, "\r\n"))
	return nil
}

func writeKeyspace(e *engine.Engine, info *redis.Info) {
	for _, db := range e.Databases() {
		if db.Data.Len() == 0 {
			continue
		}
		var averageTTL int64
		if db.Data.Volatile() > 0 {
			averageTTL = max(0, db.Data.AverageExpireAt()-e.NowMs())
		}
		info.Format("db"+string(redis.Digits(int64(db.Index))), "keys=%d,expires=%d,avg_ttl=%d", db.Data.Len(), db.Data.Volatile(), averageTTL)
	}
}
