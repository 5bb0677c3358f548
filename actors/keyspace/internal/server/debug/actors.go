package debug

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/observe"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func installActors(e *engine.Engine, system *tree.System) {
	showTree := func(c *engine.Call) error {
		observe.WriteTree(c.Writer, system.Tree())
		return nil
	}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "actor", Arity: -2, Since: "7.2.0", Summary: "Looks inside the process.",
		Subcommands: []*engine.Spec{{
			Name: "tree", Arity: 2, Flags: redis.Admin | redis.NoScript | redis.Loading | redis.Stale | redis.AllowBusy,
			Run: showTree, Since: "7.2.0", Tips: []string{"nondeterministic_output"},
			Summary: "Lists the actors with their states, mailboxes and restarts.",
		}},
	})
	e.Commands.AddDebug(engine.DebugCommand{
		Name: "actor-panic", Arity: 3, Syntax: "path", Summary: "Makes an actor fail, to exercise its supervision.",
		Run: func(c *engine.Call) error {
			path := string(c.Args[2])
			if !system.Has(path) {
				return redis.Errorf("no actor at '%s'. ACTOR TREE lists them.", path)
			}
			// Later, so that the reply is on its way first.
			e.After(0, func() { e.Send(path, &pb.InjectPanic{}) })
			c.OK()
			return nil
		},
	})
}
