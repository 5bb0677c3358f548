package logcopy

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// requests holds the clients that wait in BACKUP NOW. It is no referral, which would hold up
// every other client for as long as a backup takes.
type requests struct {
	e          *engine.Engine
	conditions *conditions
	lastID     uint64
	waiting    map[uint64]*engine.Client
}

func installCommand(e *engine.Engine, reporter *conditions) {
	r := &requests{e: e, conditions: reporter, waiting: map[uint64]*engine.Client{}}
	engine.Handle(e, r.answer)
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "backup", Alias: "understudy.backup", Arity: 2, Flags: redis.Admin | redis.NoScript | redis.NoMulti | redis.NoAsyncLoading, Run: r.command,
		Since: "7.2.0", Syntax: "NOW", Summary: "Takes a backup, and returns its name once it is verified and copied.",
	})
}

func (r *requests) command(c *engine.Call) error {
	switch {
	case !redis.Is(c.Args[1], "now"):
		return redis.ErrSyntax
	case r.e.Settings.Backup.Dir == "":
		return redis.Error("ERR Backups are off: set backup-dir.")
	case !c.CanWait():
		return redis.Error("ERR this command cannot run here, since it has to wait")
	}
	r.lastID++
	id := r.lastID
	r.waiting[id] = c.Client
	r.conditions.report()
	r.e.Send(tree.Backup, &pb.BackupRequest{Id: id})
	withdraw := func() {
		delete(r.waiting, id)
		r.e.Send(tree.Backup, &pb.BackupRequest{Id: id, Withdrawn: true})
	}
	return c.Wait(engine.Wait{SurvivesDemotion: true, OnAbandon: withdraw, OnTimeout: func(*engine.Call) error {
		withdraw()
		return redis.Error("UNBLOCKED client unblocked via CLIENT UNBLOCK")
	}})
}

func (r *requests) answer(answer *pb.BackupAnswer) {
	ids := []uint64{answer.Id}
	if answer.Id == 0 {
		ids = slices.Sorted(maps.Keys(r.waiting))
	}
	for _, id := range ids {
		client := r.waiting[id]
		if client == nil {
			continue
		}
		delete(r.waiting, id)
		r.e.Resume(client, func(c *engine.Call) error {
			if answer.Error != "" {
				return redis.Error("ERR " + answer.Error)
			}
			c.Status(answer.Name)
			return nil
		})
	}
}
