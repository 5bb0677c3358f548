package server

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// EndMessage hands on what a message has done. The journal must come before the cursor, which may
// open a snapshot here. Clients are weighed after tracking, once all that they are to be sent has been written.
func (s *Server) EndMessage() {
	s.feedJournal()
	s.cursor.EndMessage()
	s.saving.EndMessage()
	s.stream.EndMessage()
	if s.cluster != nil {
		s.cluster.EndMessage()
	}
	if s.tracking.Active() {
		s.tracking.EndMessage()
	}
	s.clients.EndMessage()
	s.stats.EndMessage()
}

func (s *Server) feedJournal() {
	if !s.journal.Enabled() {
		return
	}
	began := s.engine.Elapsed()
	s.journal.EndMessage()
	s.stats.InAOF += s.engine.Elapsed() - began
}

// Tick is the periodic work.
func (s *Server) Tick() {
	s.memory.Tick()
	s.journal.Tick()
	s.loader.Tick()
	s.saving.Tick()
	s.backup.Tick()
	s.clients.Tick()
	s.stats.Tick()
	if s.cluster != nil {
		s.cluster.Tick()
		s.imports.Tick()
	}
}

// BeforeScript shows a script to monitors ahead of the commands that it calls.
func (s *Server) BeforeScript(c *engine.Call) {
	if s.monitors.Active() {
		s.monitors.Show(c)
	}
	if s.cluster != nil {
		s.cluster.BeforeScript(c)
	}
}

// AfterCommand follows every command, so each step's usual case is one comparison.
func (s *Server) AfterCommand(c *engine.Call) {
	if s.tracking.Active() {
		s.tracking.AfterCommand(c)
	}
	s.slowlog.AfterCommand(c)
	s.latency.AfterCommand(c)
	if s.hotkeys.Active() {
		s.hotkeys.AfterCommand(c)
	}
	if s.cluster.CountsSlots() {
		s.cluster.CountCommand(c)
	}
	if s.monitors.Active() {
		s.monitors.AfterCommand(c)
	}
}

// KeyModified follows the engine's own word to watchers and waiting clients.
func (s *Server) KeyModified(db *command.Database, key []byte, by *engine.Client) {
	if s.engine.Mode.Replica {
		s.memory.Expiry.KeyModified(db, key, by)
		s.imports.DataChanged()
	}
	if s.tracking.Active() {
		s.tracking.KeyModified(key, by)
	}
}

// DataReplaced empties the clients' caches.
func (s *Server) DataReplaced() {
	s.tracking.InvalidateAll()
	if s.cluster != nil {
		s.cluster.DataReplaced()
	}
	s.imports.DataChanged()
}

// FlushedAll empties the files too.
func (s *Server) FlushedAll(c *engine.Call) { s.saving.FlushedAll(c) }

// serving follows the first load.
func (s *Server) serving() {
	s.saving.SendReport()
	if s.cluster != nil {
		s.cluster.Start()
	}
}

// ClientOpened starts a connection's session.
func (s *Server) ClientOpened(client *engine.Client) { s.access.Open(client) }

// ClientClosed has every feature let go of a client.
func (s *Server) ClientClosed(client *engine.Client) {
	s.tracking.Disable(client)
	s.monitors.Stop(client)
	s.sessions.LeaveAll(&client.Client)
	s.stream.ClientClosed(client)
}

// ClientReset is the features' part of RESET.
func (s *Server) ClientReset(client *engine.Client) {
	s.tracking.Disable(client)
	s.monitors.Stop(client)
	s.sessions.Reset(&client.Client)
}

// CheckSettings refuses what the quorum or the cluster could not work with.
func (s *Server) CheckSettings() (err error) {
	if s.commits != nil {
		err = s.commits.CheckSettings()
	}
	if err == nil && s.cluster != nil {
		err = s.cluster.CheckSettings()
	}
	return err
}

// ApplySettings tells the cluster last, since that step cannot fail and need never be undone.
func (s *Server) ApplySettings(c *engine.Call, previous *pb.Settings) error {
	s.followSettings()
	err := s.saving.ApplySettings(c, previous)
	if err == nil && s.cluster != nil {
		s.cluster.ApplySettings(c, previous)
	}
	return err
}

// followSettings updates what features derive from the settings: at the start, and on every change.
func (s *Server) followSettings() {
	s.memory.FollowSettings()
	s.journal.FollowSettings()
	s.stream.CountGoodReplicas()
	s.clients.FollowSettings()
	s.pubsub.FollowSettings()
	s.slowlog.FollowSettings(s.engine.Settings.Keyspace)
	s.latency.FollowSettings(s.engine.Settings.Keyspace)
	if s.cluster != nil {
		s.cluster.FollowSettings()
	}
}

// RoleChanged follows a promotion or a demotion.
func (s *Server) RoleChanged() {
	s.memory.Expiry.RoleChanged()
	s.imports.RoleChanged()
	if s.commits != nil {
		s.commits.RoleChanged()
	}
}

// ResetStats is CONFIG RESETSTAT. Features pass it on to the actors that keep counters.
func (s *Server) ResetStats() {
	s.memory.ResetStats()
	s.journal.ResetStats()
	s.saving.ResetStats()
	s.stream.ResetStats()
	s.cluster.ResetStats()
	s.stats.Reset()
	clear(s.sessions.Denials.Counts[:])
}

// Close sends the backup actor the last of its copy of the log.
func (s *Server) Close() { s.backup.Close() }
