package stream

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	helloChannel  = "__sentinel__:hello"
	maxHelloBytes = 2 << 10

	errUnelected = redis.Error("ERR Under durability quorum only an election makes a master. Use SENTINEL FAILOVER on an Understudy sentinel, " +
		"or QUORUM STAND here. If a majority of the voters is gone for good, see QUORUM HELP.")
)

// owners is the paths of the actors that have answered a connection's commands.
type owners []string

func (s *Stream) addCommands() {
	const (
		admin  = redis.Admin | redis.NoScript | redis.Suspends
		follow = admin | redis.Stale | redis.NoAsyncLoading
		sync   = admin | redis.NoAsyncLoading | redis.NoMulti
	)
	s.e.Commands.Add("server", 0,
		&engine.Spec{Name: "replicaof", Arity: 3, Flags: follow, Run: s.replicaOf, Since: "5.0.0",
			Syntax: "host port", Summary: "Follows another server, or with NO ONE becomes a master."},
		&engine.Spec{Name: "slaveof", Arity: 3, Flags: follow, Run: s.replicaOf, Since: "1.0.0",
			Syntax: "host port", Summary: "The old name of REPLICAOF."},
		&engine.Spec{Name: "sync", Arity: 1, Flags: sync, Run: s.sync, Since: "1.0.0",
			Summary: "Turns the connection into a replica that starts from a snapshot."},
		&engine.Spec{Name: "psync", Arity: -3, Flags: sync, Run: s.sync, Since: "2.8.0",
			Syntax: "replicationid offset", Summary: "Turns the connection into a replica that resumes where it can."},
		&engine.Spec{Name: "replconf", Arity: -1, Flags: admin | redis.Loading | redis.Stale | redis.AllowBusy, Run: s.replconf, Since: "3.0.0",
			Summary: "Carries options and acknowledgements between a replica and its master."},
		&engine.Spec{Name: "role", Arity: 1, Flags: redis.NoScript | redis.Loading | redis.Stale | redis.Fast,
			Categories: redis.CatAdmin | redis.CatDangerous, Run: s.role, Since: "2.8.12",
			Summary: "Describes the server's place in replication."},
		&engine.Spec{Name: "failover", Arity: -1, Flags: admin | redis.Stale, Run: s.failover, Since: "6.2.0",
			Syntax: "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]", Summary: "Swaps roles with a replica without losing a write."},
	)
	s.e.Commands.Add("generic", redis.CatConnection,
		&engine.Spec{Name: "wait", Arity: 3, Run: s.wait, Since: "3.0.0",
			Tips:   []string{"request_policy:all_shards", "response_policy:agg_min"},
			Syntax: "numreplicas timeout", Summary: "Waits until replicas have this connection's writes."},
		&engine.Spec{Name: "waitaof", Arity: 4, Flags: redis.NoScript, Run: s.waitAOF, Since: "7.2.0",
			Tips:   []string{"request_policy:all_shards", "response_policy:agg_min"},
			Syntax: "numlocal numreplicas timeout", Summary: "Waits until this connection's writes are synced to the AOF here and on replicas."},
	)
	s.e.Commands.AddDebug(
		engine.DebugCommand{Name: "change-repl-id", Arity: 2, Run: s.referToReplication,
			Summary: "Takes a new replication id, so that replicas need a full sync."},
		engine.DebugCommand{Name: "replicate", Arity: -3, Run: s.debugReplicate,
			Syntax: "command [arg ...]", Summary: "Sends a command to the replicas without running it."},
	)
}

func (s *Stream) referToReplication(c *engine.Call) error { return s.refer(c, tree.Replication) }

// refer lets the owner know the stream up to the command, and later that the connection has closed.
func (s *Stream) refer(c *engine.Call, owner string) error {
	if c.Client.Kind != engine.Connection {
		return nil
	}
	interested := s.owners.Of(c.Client)
	if !slices.Contains(*interested, owner) {
		*interested = append(*interested, owner)
	}
	s.Flush()
	return c.Refer(owner)
}

func (s *Stream) debugReplicate(c *engine.Call) error {
	s.e.Propagate(engine.AnyDB, command.ToStream, c.Args[2:]...)
	c.OK()
	return nil
}

func (s *Stream) replicaOf(c *engine.Call) error {
	const usesData = redis.Write | redis.ReadOnly | redis.Scripted | redis.Blocking | redis.MayReplicate
	promotes := redis.Is(c.Args[1], "no") && redis.Is(c.Args[2], "one")
	switch {
	case s.e.Settings.Cluster.Enabled:
		return redis.Errorf("REPLICAOF not allowed in cluster mode.")
	case s.Voter != nil && c.Caller != nil && c.Caller.Flags&usesData != 0:
		return redis.Errorf("Under durability quorum REPLICAOF can't share a transaction with data commands.")
	case s.Voter != nil && promotes:
		return s.refer(c, tree.Quorum)
	case c.Client.Has(engine.IsReplica) && !promotes:
		return redis.Errorf("Command is not valid when client is a replica.")
	}
	return s.referToReplication(c)
}

func (s *Stream) failover(c *engine.Call) error {
	switch {
	case s.e.Settings.Cluster.Enabled:
		return redis.Errorf("FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")
	case s.Voter != nil:
		return errUnelected
	}
	return s.referToReplication(c)
}

func (s *Stream) sync(c *engine.Call) error {
	if c.Client.Kind != engine.Connection || c.Client.Has(engine.IsReplica|engine.IsMonitor) {
		return nil
	}
	if s.Voter != nil && len(c.Args) > 3 && redis.Is(c.Args[3], "failover") {
		return errUnelected
	}
	// The replication actor writes to the connection itself, and must come after earlier replies.
	s.e.SendRepliesNow(c.Client)
	return s.referToReplication(c)
}

func (s *Stream) replconf(c *engine.Call) error {
	if len(c.Args)%2 == 0 {
		return redis.ErrSyntax
	}
	for i := 1; i < len(c.Args); i += 2 {
		switch option := c.Args[i]; {
		case redis.Is(option, "ack"):
			s.acknowledged(c.Client, c.Args[i+1:])
			return nil
		case redis.Is(option, "getack"):
			text, isEntry := ledger.InCommand(c.Args)
			if isEntry && c.Obeyed() && s.e.Ledger.Adopt != nil {
				s.e.AdoptLedger(text)
				s.e.Propagate(engine.AnyDB, command.ToLog, c.Args...)
			}
			s.link.ackDue = true
			if s.Voter != nil && c.Client.Kind == engine.Master {
				s.Voter.Told(c.Args[i+2:])
			}
			return nil
		case redis.Is(option, "quorum") && s.Voter != nil:
			return s.refer(c, tree.Quorum)
		}
	}
	return s.referToReplication(c)
}

// overhear passes a sentinel's hello on. A server goes by hellos after a restart, so they count
// only from a client that could tell it whom to follow anyway.
func (s *Stream) overhear(c *engine.Call) {
	isHello := string(c.Args[1]) == helloChannel && len(c.Args[2]) <= maxHelloBytes
	if !isHello || c.Client.Kind != engine.Connection {
		return
	}
	for _, name := range []string{"slaveof", "replicaof"} {
		spec := s.e.Commands.Named(name)
		if spec != nil && c.Permits(c.Client, spec, [][]byte{[]byte(name), []byte("no"), []byte("one")}) {
			s.e.Send(tree.Replication, &pb.HelloHeard{Text: string(c.Args[2])})
			return
		}
	}
}
