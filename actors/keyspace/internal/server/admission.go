package server

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/debug"
)

// Admit checks a connection's command. The first check that fails gives the error, and clients
// expect that order. It runs for every command, so each check's usual case is a comparison or two.
func (s *Server) Admit(c *engine.Call) error {
	client := &c.Client.Client
	if c.Flags&redis.Protected != 0 && !s.sessions.MayDebug(client) {
		return debug.ErrNotAllowed
	}
	err := s.sessions.CheckAuthenticated(client, c.Flags)
	if err == nil {
		err = s.access.CheckPermitted(c)
	}
	if err == nil {
		err = s.checkKeys(c)
	}
	if err == nil {
		err = s.memory.Eviction.Check(c)
	}
	if err == nil {
		err = s.saving.CheckDisk(c)
	}
	if err == nil {
		err = s.checkReplicas(c)
	}
	if err == nil {
		err = s.checkReadOnly(c)
	}
	if err == nil {
		err = session.CheckSubscribed(client, c.Base())
	}
	if err == nil {
		err = s.stream.CheckStale(c)
	}
	if err == nil {
		err = s.loader.Check(c)
	}
	if err == nil {
		err = s.engine.CheckTurn(c)
	}
	return err
}

// checkKeys asks whether the command's keys are served here, and now.
func (s *Server) checkKeys(c *engine.Call) error {
	err := s.engine.CheckHeldKeys(c)
	if err == nil && s.cluster != nil {
		err = s.cluster.Route(c)
	}
	return err
}

// checkReplicas asks whether the replicas, or the voters, allow the command now.
func (s *Server) checkReplicas(c *engine.Call) error {
	err := s.stream.CheckWrites(c)
	if err == nil && s.commits != nil {
		err = s.commits.Check(c)
	}
	return err
}

// checkReadOnly refuses a write where the data is another server's.
func (s *Server) checkReadOnly(c *engine.Call) error {
	err := s.stream.CheckReadOnly(c)
	if err == nil && s.engine.Mode.Importing {
		err = s.imports.Check(c)
	}
	return err
}

// Check repeats one of Admit's checks.
func (s *Server) Check(stage engine.Stage, c *engine.Call) error {
	switch stage {
	case engine.StageACL:
		return s.access.CheckPermitted(c)
	case engine.StageCluster:
		return s.checkKeys(c)
	case engine.StageMemory:
		return s.memory.Eviction.Check(c)
	case engine.StageDisk:
		return s.saving.CheckDisk(c)
	case engine.StageReplicas:
		return s.checkReplicas(c)
	case engine.StageReadOnly:
		return s.checkReadOnly(c)
	case engine.StageStale:
		return s.stream.CheckStale(c)
	}
	return nil
}

// MayReadAllKeys is SORT's question before it follows a pattern.
func (s *Server) MayReadAllKeys(c *engine.Call) bool {
	return s.sessions.MayReadAllKeys(&c.Origin().Client, c.Client.DB.Index, c.Command, c.Args)
}
