package info

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var inspected = []string{
	"server", "clients", "memory", "persistence", "backup", "stats", "replication", "commandstats", "errorstats", "cluster", "keyspace",
}

// inspect tells the admin port what its pages and metrics show.
func inspect(e *engine.Engine) {
	var text strings.Builder
	for _, section := range inspected {
		text.WriteString(e.InfoSection(section))
	}
	e.Send(tree.Admin, &pb.Inspection{Info: text.String(), Busy: e.Suspended()})
}
