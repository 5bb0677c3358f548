package keyspace

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/cluster"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/bitmaps"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/geo"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hashes"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hyperloglog"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/lists"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sorting"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/streams"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/transfer"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/commit"
	"github.com/understudy-db/understudy/actors/keyspace/internal/cursor"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/loader"
	"github.com/understudy-db/understudy/actors/keyspace/internal/logcopy"
	"github.com/understudy-db/understudy/actors/keyspace/internal/memory"
	"github.com/understudy-db/understudy/actors/keyspace/internal/saving"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	"github.com/understudy-db/understudy/actors/keyspace/internal/stream"
)

// install gives the engine every command and feature. A feature may use those before it.
func install(e *engine.Engine, system *tree.System, aclText []byte) error {
	for _, family := range []func(command.Table){
		strings.Install, keys.Install, bitmaps.Install, hyperloglog.Install, streams.Install,
		hashes.Install, lists.Install, sets.Install, zsets.Install, sorting.Install, geo.Install, transfer.Install,
	} {
		family(e)
	}
	memory.Install(e)
	functions := script.Install(e)
	log := journal.Install(e)
	loads := loader.Install(e, functions, log)
	snapshots := cursor.Install(e, functions, log, loads.HalfLoaded)
	saving.Install(e, log, snapshots, loads)
	taps := logcopy.Install(e)
	log.Hooks.Logged, log.Hooks.LogInterrupted, log.Hooks.LogCut = taps.Logged, taps.Interrupted, taps.Cut
	general := server.Install(e, system)
	peers := stream.Install(e, general.Hub)
	snapshots.FlushStream = peers.Flush
	commits := commit.Install(e, peers, system.Uptime)
	if commits != nil {
		log.Hooks.Gathers = commits.Gathers
	}
	cluster.Install(e, loads, peers, general.Hub)
	// Last, since ACL rules and rename-command name commands.
	return general.Access.Start(aclText)
}
