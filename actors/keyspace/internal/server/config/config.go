// Package config is the CONFIG command.
//
// CONFIG SET changes all of its directives or none. It tries them on a copy of the settings, has the
// gateway move its listeners, and only then makes the copy current; a later failure moves them back.
// CONFIG REWRITE saves the settings as they were when it ran, by way of the files actor.
package config

import (
	"errors"
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/descriptors"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type setter struct {
	gateway *listeners
	applied func()
}

// Install adds CONFIG. It calls applied after each CONFIG SET that succeeds.
func Install(e *engine.Engine, applied func()) {
	const admin = redis.Admin | redis.NoScript | redis.Loading | redis.Stale
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	s := setter{newListeners(e), applied}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "config", Arity: -2, Since: "2.0.0", Summary: "Reads and changes the running configuration.",
		Subcommands: []*engine.Spec{
			{Name: "get", Arity: -3, Flags: admin, Run: get, Since: "2.0.0",
				Syntax: "parameter [parameter ...]", Summary: "Gives the directives whose names match the patterns."},
			{Name: "set", Arity: -4, Flags: admin | redis.Suspends, Run: s.set, Since: "2.0.0", Tips: everywhere,
				Syntax: "parameter value [parameter value ...]", Summary: "Changes all of the directives, or none."},
			{Name: "rewrite", Arity: 2, Flags: admin, Run: rewrite(pb.FileTask_FILE_TASK_REWRITE_CONFIG), Since: "2.8.0", Tips: everywhere,
				Summary: "Makes the config file say what is running, keeping its comments."},
			{Name: "resetstat", Arity: 2, Flags: admin, Run: resetStats, Since: "2.0.0", Tips: everywhere,
				Summary: "Sets INFO's counters to zero."},
		},
	})
	e.Commands.AddDebug(engine.DebugCommand{
		Name: "config-rewrite-force-all", Arity: 2, Run: rewrite(pb.FileTask_FILE_TASK_REWRITE_WHOLE_CONFIG),
		Summary: "Rewrites the config file with every directive, even those at their defaults.",
	})
}

func words(args [][]byte) []string {
	texts := make([]string, len(args))
	for i, arg := range args {
		texts[i] = string(arg)
	}
	return texts
}

func get(c *engine.Call) error {
	pairs := conf.Get(c.Engine().Settings, words(c.Args[2:])...)
	c.Map(len(pairs) / 2)
	for _, text := range pairs {
		c.BulkString(text)
	}
	return nil
}

func (s setter) set(c *engine.Call) error {
	e, pairs := c.Engine(), words(c.Args[2:])
	for i, word := range pairs {
		if conf.IsSensitive(word) {
			c.Redact(i + 3)
		}
	}
	proposed, err := prepare(c, pairs)
	if err != nil {
		return err
	}
	next, names, err := proposed.settings(c)
	if err != nil {
		return err
	}
	err = checkRoomForClients(e.Settings, next)
	if err != nil {
		return err
	}
	moved := slices.IndexFunc(names, func(name string) bool { return needsRelisten(name, e.Settings, next) })
	if moved >= 0 {
		relistenErr := s.gateway.relisten(c, next)
		if relistenErr != nil {
			return listenFailure(e, names[moved], relistenErr)
		}
		// Messages were handled meanwhile, and a failover may have changed other settings.
		next, _, err = proposed.settings(c)
	}
	if err == nil {
		err = c.ApplySettings(next)
	}
	if err == nil {
		s.applied()
		c.OK()
		return nil
	}
	if moved >= 0 {
		undoErr := s.gateway.relisten(c, e.Settings)
		if undoErr != nil {
			e.Log.Warn("Could not go back to the previous listeners: " + undoErr.Error())
		}
	}
	_, worded := errors.AsType[redis.Error](err)
	if worded {
		return err
	}
	return setFailed(names[0], err.Error())
}

func checkRoomForClients(current, next *pb.Settings) error {
	if next.Network.Maxclients <= current.Network.Maxclients {
		return nil
	}
	room := descriptors.MakeRoom(next, false)
	if room.Clients == next.Network.Maxclients {
		return nil
	}
	// Scripts match these words.
	return setFailed("maxclients", fmt.Sprintf("The operating system is not able to handle the specified number of clients, try with %d", room.Clients))
}

func setFailed(name, reason string) error { return redis.Error(conf.SetFailed(name, reason).Error()) }

func resetStats(c *engine.Call) error {
	c.Engine().ResetStats()
	c.OK()
	return nil
}
