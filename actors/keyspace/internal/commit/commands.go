package commit

import (
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errAsynchronous = redis.Error("ERR This server does not have durability quorum")

func addCommands(e *engine.Engine, run func(*engine.Call) error) {
	const admin = redis.Admin | redis.NoScript | redis.NoMulti | redis.Stale | redis.Suspends
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "quorum", Arity: -2, Since: "7.2.0", Summary: "Manages the voters of a group with durability quorum.",
		Subcommands: []*engine.Spec{
			{Name: "remove", Arity: 3, Flags: admin, Run: run, Since: "7.2.0",
				Syntax: "node-id", Summary: "Takes a voter that is gone out of the group."},
			{Name: "stand", Arity: 2, Flags: admin, Run: run, Since: "7.2.0",
				Summary: "Becomes the master once a majority of the voters is pointed here, if none of them is further on."},
			{Name: "recover", Arity: 3, Flags: admin, Run: run, Since: "7.2.0",
				Syntax: "ACCEPT-DATA-LOSS", Summary: "Starts a new group from this node's data, when a majority of the voters is gone for good."},
			{Name: "leave", Arity: 3, Flags: admin, Run: run, Since: "7.2.0",
				Syntax: "ACCEPT-DATA-LOSS", Summary: "Makes this replica a new node, which gives up its data to follow a master of any group."},
			{Name: "fence", Arity: 5, Flags: admin, Run: run, Since: "7.2.0",
				Syntax: "group epoch token", Summary: "For sentinels: stops acknowledging the masters of earlier epochs."},
			{Name: "lead", Arity: 6, Flags: admin, Run: run, Since: "7.2.0",
				Syntax: "group epoch token milliseconds", Summary: "For sentinels: becomes the master that the fenced voters have elected."},
		},
	})
}

func (c *Commits) refer(call *engine.Call) error {
	link := c.stream.Link()
	c.e.Send(tree.Quorum, &pb.VoterFacts{HearsMaster: link.Up && link.Silence.Milliseconds() < quorum.LeaseMs})
	return call.Refer(tree.Quorum)
}
