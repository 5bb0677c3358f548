// Package info is the INFO command, and the sections that belong to no other feature.
//
// Features add their fields with AddInfo, and other actors send theirs ahead, so INFO waits for no one.
// Only the config section needs the disk, and it appears only when asked for by name.
package info

import (
	"fmt"
	"github.com/understudy-db/understudy/actors/internal/process"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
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
	{"Errorstats", inDefault}, {"Latencystats", inAll}, {"Hotkeys", inAll}, {"Cluster", inDefault}, {"Keyspace", inDefault}, {"Debug", byNameOnly},
}

var groups = map[string]reach{"default": inDefault, "all": inAll, "everything": inAll}

// Install adds INFO, and answers pb.Inspect.
func Install(e *engine.Engine, usersDiffer UsersDiffer) *Stats {
	e.Commands.Add("server", redis.CatDangerous, &engine.Spec{
		Name: "info", Arity: -1, Flags: redis.Loading | redis.Stale, Run: usersDiffer.info, Since: "1.0.0",
		Tips:   []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"},
		Syntax: "[section [section ...]]", Summary: "Reports the server's state and counters.",
	})
	installServer(e)
	counted := installStats(e)
	e.AddInfo("cpu", process.WriteCPU)
	engine.Handle(e, func(*pb.Inspect) { inspect(e) })
	for section, write := range map[string]func(*engine.Engine, *redis.Info){
		"commandstats": writeCommands, "errorstats": writeErrors, "latencystats": writeLatencies, "keyspace": writeKeyspace,
	} {
		e.AddInfo(section, func(info *redis.Info) { write(e, info) })
	}
	e.AddInfo("cluster", func(info *redis.Info) { info.Flag("cluster_enabled", e.Settings.Cluster.Enabled) })
	return counted
}

func names(c *engine.Call, title string) bool {
	return slices.ContainsFunc(c.Args[1:], func(arg []byte) bool { return redis.Is(arg, title) })
}

// info waits for the disk only if the config section is asked for.
func (usersDiffer UsersDiffer) info(c *engine.Call) error {
	if !names(c, "config") {
		reply(c, "")
		return nil
	}
	return c.UseFile(&pb.FileRequest{Task: pb.FileTask_FILE_TASK_REREAD_CONFIG}, func(c *engine.Call, reread *pb.FileAnswer) error {
		reply(c, configSection(c.Settings(), reread, usersDiffer))
		return nil
	})
}

func reply(c *engine.Call, config string) {
	var group reach
	if len(c.Args) == 1 {
		group = inDefault
	}
	for _, arg := range c.Args[1:] {
		group = max(group, groups[strings.ToLower(string(arg))])
	}
	var parts []string
	for _, section := range sections {
		if section.reach <= group || names(c, section.title) {
			parts = append(parts, "# "+section.title+"\r\n"+c.Engine().InfoSection(strings.ToLower(section.title)))
		}
	}
	if config != "" {
		parts = append(parts, "# Config\r\n"+config)
	}
	c.Verbatim("txt", strings.Join(parts, "\r\n"))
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
		line := fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", db.Data.Len(), db.Data.Volatile(), averageTTL)
		// Only when there are some, since older monitors refuse a fourth item.
		if db.Data.ExpiringHashes() > 0 {
			line += fmt.Sprintf(",subexpiry=%d", db.Data.ExpiringHashes())
		}
		info.Text("db"+string(redis.Digits(int64(db.Index))), line)
	}
}
