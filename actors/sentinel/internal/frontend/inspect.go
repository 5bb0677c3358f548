package frontend

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Inspect answers pb.Inspect. A sentinel that is not running yet says that it is loading.
func (f *Frontend) Inspect(running bool) {
	var info Info
	f.serverInfo(&info)
	f.clientsInfo(&info)
	f.statsInfo(&info)
	if running {
		f.Section(&info)
	} else {
		info.Int("loading", 1)
	}
	f.system.SendTo(tree.Admin, &pb.Inspection{Info: info.String()})
}
