package gateway

import (
	"fmt"
	"log/slog"

	"github.com/understudy-db/understudy/actors/internal/descriptors"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// FitClients lowers maxclients to what the limit on open files leaves room for. Call it before
// any actor has its copy of the settings.
func FitClients(log *slog.Logger, settings *pb.Settings, sentinel bool) {
	network, room := settings.Network, descriptors.MakeRoom(settings, sentinel)
	if room.Clients == network.Maxclients {
		return
	}
	log.Warn(fmt.Sprintf("maxclients is lowered from %d to %d: the process may open only %d files, and keeps some for its own work. "+
		"Raise 'ulimit -n' (LimitNOFILE under systemd) to %d, or set maxclients yourself.", network.Maxclients, room.Clients, room.Limit, room.Needed))
	network.Maxclients, network.FittedClients = room.Clients, room.Clients
}
