// Package server assembles the keyspace. This file installs every family of commands and every
// feature. admission.go has the checks that a command passes, and events.go all else that the
// features do, each as one function in the order in which it happens.
//
// The packages below this one are the features that are not about data.
package server

import (
	"github.com/understudy-db/understudy/actors/internal/session"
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
	"github.com/understudy-db/understudy/actors/keyspace/internal/foreign"
	"github.com/understudy-db/understudy/actors/keyspace/internal/importing"
	"github.com/understudy-db/understudy/actors/keyspace/internal/journal"
	"github.com/understudy-db/understudy/actors/keyspace/internal/loader"
	"github.com/understudy-db/understudy/actors/keyspace/internal/logcopy"
	"github.com/understudy-db/understudy/actors/keyspace/internal/memory"
	"github.com/understudy-db/understudy/actors/keyspace/internal/moving"
	"github.com/understudy-db/understudy/actors/keyspace/internal/saving"
	"github.com/understudy-db/understudy/actors/keyspace/internal/script"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/access"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/clients"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/config"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/connection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/debug"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/hotkeys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/info"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/latency"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/monitor"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/slowlog"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/tracking"
	"github.com/understudy-db/understudy/actors/keyspace/internal/stream"
)

// Server implements engine.Features.
type Server struct {
	engine    *engine.Engine
	memory    *memory.Memory
	functions *script.Functions

	journal *journal.Journal
	loader  *loader.Loader
	cursor  *cursor.Cursor
	saving  *saving.Saving
	backup  logcopy.Taps

	stream *stream.Stream
	// commits is nil unless durability is quorum, and cluster unless cluster-enabled.
	commits *commit.Commits
	cluster *cluster.Cluster
	imports *importing.Imports

	sessions *session.Sessions
	access   *access.Access
	clients  *clients.Clients
	tracking *tracking.Tracking
	pubsub   *pubsub.Hub

	stats    *info.Stats
	slowlog  *slowlog.Log
	latency  *latency.Monitor
	monitors *monitor.Monitors
	hotkeys  *hotkeys.Tracker
}

// Install gives the engine every command and feature. The text is that of the ACL file, if any.
// Commands are listed, and fields of INFO appear, in the order of installing.
func Install(e *engine.Engine, system *tree.System, aclText []byte) (*Server, error) {
	for _, family := range []func(command.Table){
		strings.Install, keys.Install, bitmaps.Install, hyperloglog.Install, streams.Install,
		hashes.Install, lists.Install, sets.Install, zsets.Install, sorting.Install, geo.Install, transfer.Install,
	} {
		family(e)
	}
	s := &Server{engine: e, memory: memory.Install(e)}
	s.installPersistence(script.Install(e))
	s.installSessions()
	s.installIntrospection(system)
	s.installReplication(system)
	s.installHotkeys()
	// Last, since ACL rules and rename-command name commands.
	err := s.access.Start(aclText)
	if err != nil {
		return nil, err
	}
	s.followSettings()
	e.Features = s
	return s, nil
}

func (s *Server) installPersistence(functions *script.Functions) {
	e := s.engine
	s.functions = functions
	s.journal = journal.Install(e)
	s.loader = loader.Install(e, functions, s.journal)
	s.cursor = cursor.Install(e, functions, s.journal, s.loader.HalfLoaded)
	s.saving = saving.Install(e, s.journal, s.cursor, s.loader)
	s.backup = logcopy.Install(e)
	s.loader.Serving = s.serving
	s.journal.Hooks.Logged = s.backup.Logged
	s.journal.Hooks.LogInterrupted = s.backup.Interrupted
	s.journal.Hooks.LogCut = s.backup.Cut
}

func (s *Server) installSessions() {
	e := s.engine
	s.tracking = tracking.Install(e)
	s.clients = clients.Install(e, s.tracking)
	s.sessions = s.clients.Sessions
	s.pubsub = pubsub.Install(e, &s.sessions.Hub)
	s.access = access.Install(e, s.sessions)
	connection.Install(e, s.sessions)
}

func (s *Server) installIntrospection(system *tree.System) {
	e := s.engine
	s.stats = info.Install(e, s.sessions.UsersDiffer)
	s.slowlog = slowlog.Install(e)
	s.latency = latency.Install(e)
	s.monitors = monitor.Install(e)
	debug.Install(e, system)
	config.Install(e, s.sessions.FollowSettings)
}

func (s *Server) installHotkeys() {
	if s.cluster == nil {
		s.hotkeys = hotkeys.Install(s.engine, nil)
	} else {
		s.hotkeys = hotkeys.Install(s.engine, s.cluster.ShardSlots)
	}
}

func (s *Server) installReplication(system *tree.System) {
	e := s.engine
	foreign.Install(e)
	s.stream = stream.Install(e, s.pubsub)
	s.cursor.FlushStream = s.stream.Flush
	s.commits = commit.Install(e, s.stream, system.Uptime)
	if s.commits != nil {
		s.journal.Hooks.Gathers = s.commits.Gathers
		e.ShipOnlyCommitted(s.commits.Committed)
	}
	s.cluster = cluster.Install(e, s.pubsub, moving.Parts{Stream: s.stream, Journal: s.journal, Functions: s.functions, Commits: s.commits})
	s.imports = importing.Install(e, s.cluster)
	if s.cluster != nil {
		s.saving.HoldsSlots = s.cluster.HoldsSlots
	}
}
