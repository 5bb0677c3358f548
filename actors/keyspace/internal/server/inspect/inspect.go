// Package inspect is what the keyspace tells the admin port and "understudy status".
package inspect

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var sections = []string{
	"server", "clients", "memory", "persistence", "backup", "stats", "replication", "commandstats", "errorstats", "cluster", "keyspace",
}

// Install answers pb.Inspect, and adds INFO's config section.
func Install(e *engine.Engine, usersDiffer func(*pb.SecuritySettings) (bool, error)) {
	engine.Handle(e, func(*pb.Inspect) {
		var text strings.Builder
		for _, section := range sections {
			text.WriteString(e.InfoSection(section))
		}
		e.Send(tree.Admin, &pb.Inspection{Info: text.String(), Busy: e.Suspended()})
	})
	e.AddInfo("config", func(info *redis.Info) {
		names, err := drift(e.Settings, usersDiffer)
		// The error is left out, since it may quote a line of the file.
		info.Flag("config_loadable", err == nil)
		info.Text("config_drift", strings.Join(names, ","))
	})
}

// drift names the directives that a restart would change. It reads the config file.
func drift(running *pb.Settings, usersDiffer func(*pb.SecuritySettings) (bool, error)) ([]string, error) {
	saved, err := conf.Reload(running)
	if err != nil {
		return nil, err
	}
	names := conf.Differences(running, saved)
	differ, err := usersDiffer(saved.Security)
	if differ {
		names = append(names, "user")
	}
	return names, err
}
