package engine

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// migration is the last that the migrate actor has said. MIGRATE stops all other commands, so only
// one exchange is under way at a time.
type migration struct {
	replies     *pb.MigrateReplies
	connections int64
	// transfers counts those that run beside commands.
	transfers uint64
}

func (e *Engine) installMigration() {
	m := &e.migration
	Handle(e, func(replies *pb.MigrateReplies) { m.replies = replies })
	Handle(e, func(kept *pb.MigrateConnections) { m.connections = kept.Count })
	e.AddInfo("stats", func(info *redis.Info) { info.Int("migrate_cached_sockets", m.connections) })
}

func (v dataView) Exchange(request *pb.MigrateRequest) (*pb.MigrateReplies, error) {
	e := v.call.engine
	if !v.call.CanSuspend() {
		return nil, errCannotRefer
	}
	e.migration.replies = nil
	e.Send(tree.Migrate, request)
	v.call.Await(func() bool { return e.migration.replies != nil })
	return e.migration.replies, nil
}

// NewTransferID names a transfer of the migrate actor's.
func (e *Engine) NewTransferID() uint64 {
	e.migration.transfers++
	return e.migration.transfers
}

func (v dataView) NewDB() *store.DB { return v.call.engine.Store.NewDB() }
