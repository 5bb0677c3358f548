package replication

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/lineage"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxPort      = 65535
	maxHostBytes = 255
)

func (r *Replication) addCommands() {
	const (
		admin  = engine.Admin | engine.NoScript
		follow = admin | engine.Stale | engine.NoAsyncLoading
		sync   = admin | engine.NoAsyncLoading | engine.NoMulti
	)
	r.e.Commands.Add("server", 0,
		&engine.Spec{Name: "replicaof", Arity: 3, Flags: follow, Run: r.replicaOf, Since: "5.0.0",
			Syntax: "host port", Summary: "Follows another server, or with NO ONE becomes a master."},
		&engine.Spec{Name: "slaveof", Arity: 3, Flags: follow, Run: r.replicaOf, Since: "1.0.0",
			Syntax: "host port", Summary: "The old name of REPLICAOF."},
		&engine.Spec{Name: "sync", Arity: 1, Flags: sync, Run: r.syncCommand, Since: "1.0.0",
			Summary: "Turns the connection into a replica that starts from a snapshot."},
		&engine.Spec{Name: "psync", Arity: -3, Flags: sync, Run: r.syncCommand, Since: "2.8.0",
			Syntax: "replicationid offset", Summary: "Turns the connection into a replica that resumes where it can."},
		&engine.Spec{Name: "replconf", Arity: -1, Flags: admin | engine.Loading | engine.Stale | engine.AllowBusy, Run: r.replconf, Since: "3.0.0",
			Summary: "Carries options and acknowledgements between a replica and its master."},
		&engine.Spec{Name: "role", Arity: 1, Flags: engine.NoScript | engine.Loading | engine.Stale | engine.Fast,
			Categories: engine.CatAdmin | engine.CatDangerous, Run: r.role, Since: "2.8.12",
			Summary: "Describes the server's place in replication."},
		&engine.Spec{Name: "failover", Arity: -1, Flags: admin | engine.Stale, Run: r.failoverCommand, Since: "6.2.0",
			Syntax: "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]", Summary: "Swaps roles with a replica without losing a write."},
	)
	r.e.Commands.Add("generic", engine.CatConnection,
		&engine.Spec{Name: "wait", Arity: 3, Run: r.wait, Since: "3.0.0",
			Tips:   []string{"request_policy:all_shards", "response_policy:agg_min"},
			Syntax: "numreplicas timeout", Summary: "Waits until replicas have this connection's writes."},
		&engine.Spec{Name: "waitaof", Arity: 4, Flags: engine.NoScript, Run: r.waitAOF, Since: "7.2.0",
			Tips:   []string{"request_policy:all_shards", "response_policy:agg_min"},
			Syntax: "numlocal numreplicas timeout", Summary: "Waits until this connection's writes are synced to the AOF here and on replicas."},
	)
	r.e.Commands.AddDebug(
		engine.DebugCommand{Name: "change-repl-id", Arity: 2, Run: r.debugChangeID,
			Summary: "Takes a new replication id, so that replicas need a full sync."},
		engine.DebugCommand{Name: "replicate", Arity: -3, Run: r.debugReplicate,
			Syntax: "command [arg ...]", Summary: "Sends a command to the replicas without running it."},
	)
}

func (r *Replication) debugChangeID(c *engine.Call) error {
	r.notice("Changing replication IDs after receiving DEBUG change-repl-id")
	r.history.renew()
	r.files.NotePosition()
	c.OK()
	return nil
}

func (r *Replication) debugReplicate(c *engine.Call) error {
	r.e.Propagate(engine.AnyDB, engine.ToStream, c.Args[2:]...)
	c.OK()
	return nil
}

// Sentinels, ours and Redis's, name their connections sentinel-<id>-cmd and sentinel-<id>-pubsub.
func isSentinel(client *engine.Client) bool {
	return strings.HasPrefix(client.Name, "sentinel-") && (strings.HasSuffix(client.Name, "-cmd") || strings.HasSuffix(client.Name, "-pubsub"))
}

func describe(client *engine.Client) string {
	return fmt.Sprintf("id=%d addr=%s name=%s user=%s", client.ID, client.Peer.RemoteAddress, client.Name, client.User)
}

func (r *Replication) replicaOf(c *engine.Call) error {
	switch {
	case r.e.Settings.Cluster.Enabled:
		return engine.Errorf("REPLICAOF not allowed in cluster mode.")
	case r.failover.stage != noFailover:
		return engine.Errorf("REPLICAOF not allowed while failing over.")
	case r.voter != nil && c.Caller != nil && c.Caller.Flags&(seesData|engine.MayReplicate) != 0:
		return engine.Errorf("Under durability quorum REPLICAOF can't share a transaction with data commands.")
	case engine.Is(c.Args[1], "no") && engine.Is(c.Args[2], "one"):
		if r.e.Mode.Replica {
			if err := r.promoteOnRequest(); err != nil {
				return err
			}
			r.notice("MASTER MODE enabled (user request from '%s')", describe(c.Client))
		}
		c.OK()
		return nil
	case c.Client.Has(engine.IsReplica):
		return engine.Errorf("Command is not valid when client is a replica.")
	}
	port, err := engine.IntegerIn(c.Args[2], 0, maxPort, engine.Errorf("Invalid master port"))
	if err != nil {
		return err
	}
	if !plausibleHost(c.Args[1]) {
		return engine.Errorf("Invalid master host")
	}
	host, trust := string(c.Args[1]), pb.Trust_TRUST_EXPLICIT
	if isSentinel(c.Client) {
		trust = pb.Trust_TRUST_AUTOMATIC
	}
	if u := &r.upstream; strings.EqualFold(u.host, host) && u.port == port && (u.refusal == "" || trust != pb.Trust_TRUST_EXPLICIT) {
		if u.stage != connected {
			u.trust = max(u.trust, trust)
		}
		r.notice("REPLICAOF would result into synchronization with the master we are already connected with. No operation performed.")
		c.Status("OK Already connected to specified master")
		return nil
	}
	if !r.e.Mode.Replica && c.Caller != nil && c.Caller.Flags&engine.Write != 0 {
		// The transaction's writes will be in the data and not in the stream.
		r.endBacklog()
	}
	r.Follow(host, port, trust)
	r.notice("REPLICAOF %s:%d enabled (user request from '%s')", host, port, describe(c.Client))
	c.OK()
	return nil
}

// plausibleHost keeps out what would break a line of INFO or of the log.
func plausibleHost(host []byte) bool {
	return len(host) > 0 && len(host) <= maxHostBytes &&
		!strings.ContainsFunc(string(host), func(char rune) bool { return char <= ' ' || char == ',' || char == '=' })
}

func (r *Replication) syncCommand(c *engine.Call) error {
	if c.Client.Kind != engine.Connection || c.Client.Has(engine.IsReplica|engine.IsMonitor) {
		return nil
	}
	if len(c.Args) > 3 && engine.Is(c.Args[3], "failover") {
		if err := r.takeOver(c); err != nil {
			return err
		}
	}
	to := r.peer(c.Client)
	if r.voter != nil {
		if err := r.voter.checkSync(to); err != nil {
			return err
		}
	}
	switch {
	case r.failover.stage != noFailover:
		return engine.Error("NOMASTERLINK Can't SYNC while failing over")
	case r.e.Mode.Replica && r.upstream.stage != connected:
		return engine.Error("NOMASTERLINK Can't SYNC while not connected with my master")
	case to.toldLineage != nil && *to.toldLineage != r.identity.lineage:
		return engine.Error("TRYAGAIN The dataset was replaced during the handshake")
	case to.filter != filter{} && !to.canEndMark:
		return engine.Errorf("Filtered replica requires EOF capability")
	}
	if to.legacy = len(c.Args) == 1; to.legacy {
		r.notice("Replica %s asks for synchronization", to.name())
		r.addReplica(to)
		r.queueFullSync(to)
		return nil
	}
	next, err := engine.Integer(c.Args[2])
	if err != nil {
		r.warn("Replica %s asks for synchronization but with a wrong offset", to.name())
		return err
	}
	r.notice("Replica %s asks for synchronization", to.name())
	r.addReplica(to)
	switch id := string(c.Args[1]); {
	case r.stream.recorded && next > 0 && r.history.includes(id, next-1) && !to.snapshotOnly:
		to.stage, to.resumeFrom = resuming, next-1
		r.openFeed(to, &pb.FeedOpen{Offset: to.resumeFrom})
		return nil
	case id == "?":
		r.notice("Full resync requested by replica %s", to.name())
	default:
		r.counters.partialRefused++
		r.notice("Partial resynchronization not accepted: Replica asked for %.40q at offset %d, my replication IDs are '%s' and '%s' (up to %d)",
			id, next, r.history.id, r.previousID(), r.secondOffset())
	}
	r.queueFullSync(to)
	return nil
}

func (r *Replication) replconf(c *engine.Call) error {
	if len(c.Args)%2 == 0 {
		return engine.ErrSyntax
	}
	reply := "OK"
	for i := 1; i < len(c.Args); i += 2 {
		switch option, value := c.Args[i], c.Args[i+1]; {
		case engine.Is(option, "ack"):
			r.replconfAck(c.Client, c.Args[i+1:])
			return nil
		case engine.Is(option, "getack"):
			if r.upstream.ackDue = true; r.voter != nil && c.Client.Kind == engine.Master {
				r.voter.told(c.Args[i+2:])
			}
			return nil
		case engine.Is(option, "quorum") && r.voter != nil:
			var err error
			if reply, err = r.voter.greet(c, value); err != nil {
				return err
			}
		case engine.Is(option, "capa") && engine.Is(value, lineage.Capability):
			if r.e.Mode.Loading || !r.started {
				return engine.Error("LOADING Redis is loading the dataset in memory")
			}
			origin := r.origin()
			r.peer(c.Client).toldLineage, reply = &origin.Lineage, lineage.Describe(origin)
		default:
			if err := r.peer(c.Client).setOption(option, value); err != nil {
				return err
			}
		}
	}
	c.Status(reply)
	return nil
}

func (r *Replication) replconfAck(client *engine.Client, args [][]byte) {
	offset, ok := resp.ParseInt(args[0])
	synced := int64(-1)
	if ok && len(args) >= 3 && engine.Is(args[1], "fack") {
		synced, ok = resp.ParseInt(args[2])
	}
	if ok && client.Has(engine.IsReplica) {
		r.acknowledged(r.peer(client), offset, synced)
		if r.voter != nil {
			r.voter.acknowledged(r.peer(client), args[1:])
		}
	}
}

func (to *replica) setOption(option, value []byte) error {
	switch {
	case engine.Is(option, "listening-port"):
		port, err := engine.Integer(value)
		to.port = port
		return err
	case engine.Is(option, "ip-address"):
		if len(value) > maxHostBytes {
			return engine.Errorf("REPLCONF ip-address provided by replica instance is too long: %d bytes", len(value))
		}
		if !plausibleHost(value) {
			return engine.Errorf("REPLCONF ip-address provided by replica instance is not a host name")
		}
		to.host = string(value)
	case engine.Is(option, "capa"):
		to.canEndMark = to.canEndMark || engine.Is(value, "eof")
		to.canRename = to.canRename || engine.Is(value, "psync2")
	case engine.Is(option, "rdb-only"):
		only, err := engine.IntegerIn(value, 0, 1, nil)
		to.snapshotOnly = only == 1
		return err
	case engine.Is(option, "rdb-filter-only"):
		wanted := filter{noKeys: true, noFunctions: true}
		for word := range strings.FieldsSeq(string(value)) {
			if !strings.EqualFold(word, "functions") {
				return engine.Errorf("Unsupported rdb-filter-only option: %.128s", word)
			}
			wanted.noFunctions = false
		}
		to.filter = wanted
	default:
		return engine.Errorf("Unrecognized REPLCONF option: %.128s", option)
	}
	return nil
}
