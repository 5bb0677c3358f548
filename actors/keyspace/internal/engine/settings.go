package engine

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ApplySettings makes next the settings and tells the other actors, or changes nothing.
func (c *Call) ApplySettings(next *pb.Settings) error {
	e, previous := c.engine, c.engine.Settings
	e.useSettings(next)
	err := e.Features.CheckSettings()
	if err != nil {
		e.useSettings(previous)
		return err
	}
	err = e.Features.ApplySettings(c, previous)
	if err == nil {
		e.AnnounceSettings()
		return nil
	}
	e.useSettings(previous)
	undoErr := e.Features.ApplySettings(c, next)
	if undoErr != nil {
		e.Log.Warn("Could not put a setting back: " + undoErr.Error())
	}
	return err
}

func (e *Engine) useSettings(settings *pb.Settings) {
	e.Settings, e.Store.Limits = settings, settings.Keyspace
}

// AnnounceSettings gives every other actor a copy of the settings.
func (e *Engine) AnnounceSettings() {
	for _, path := range []string{tree.Node, tree.Admin, tree.Gateway, tree.AOF, tree.Snapshot, tree.Backup, tree.Replication, tree.Quorum, tree.Rescue, tree.Cluster} {
		e.Send(path, &pb.Reconfigure{Settings: proto.CloneOf(e.Settings)})
	}
	// Directly, so that a loop has new limits before it has the reply to CONFIG SET.
	for _, loop := range e.output.loops {
		e.Send(loop.path, &pb.Reconfigure{Settings: proto.CloneOf(e.Settings)})
	}
}

// SetReplica changes the server's role. Clients waiting on keys of a demoted master are let go.
func (e *Engine) SetReplica(replica bool) {
	if e.Mode.Replica == replica {
		return
	}
	e.Mode.Replica = replica
	if replica {
		e.abandonShipments()
		for _, client := range e.Clients() {
			if client.wait != nil && !client.wait.SurvivesDemotion {
				e.Resume(client, func(*Call) error { return errDemoted })
				e.CloseAfterReply(client)
			}
		}
	}
	e.Send(tree.Node, &pb.RoleChanged{Replica: replica})
	e.Features.RoleChanged()
}

const errDemoted = redis.Error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
