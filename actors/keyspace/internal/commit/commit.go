// Package commit is the part of durability quorum that must be ordered with commands. It holds
// replies until the quorum actor says that their writes are committed, lets commands run only under
// that actor's lease, and puts its entries and beats into the stream. It decides nothing.
//
// Two invariants make the promise. A reply that has seen a write leaves only after the write has
// committed, or never. A master without a term leaves its data and its stream exactly as they are.
package commit

import (
	"errors"
	"time"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/stream"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const pauseOwner = "quorum"

// Commits is the keyspace's stream.Voter.
type Commits struct {
	e      *engine.Engine
	stream *stream.Stream
	// uptime is the clock that the quorum actor has too.
	uptime func() time.Duration
	// dir is where the server started.
	dir string

	// view is the quorum actor's last word on itself, and status and log are read from it.
	view   *pb.VoterView
	status quorum.Status
	log    quorum.Entry

	kept    kept
	term    term
	replies replies
	replica replica
	reports reports
	batch   sentBatch
	paused  bool
	// postponed says that commands wait for a lease.
	postponed bool
	// demoted lasts from when a cluster's master becomes a replica until it has synced.
	demoted bool
}

// Install adds the QUORUM command, and under durability quorum all the rest. Otherwise it returns nil.
func Install(e *engine.Engine, s *stream.Stream, uptime func() time.Duration) *Commits {
	if !quorum.Enabled(e.Settings) {
		addCommands(e, func(*engine.Call) error { return errAsynchronous })
		return nil
	}
	c := &Commits{e: e, stream: s, uptime: uptime, view: &pb.VoterView{State: "standing"}}
	s.Voter = c
	c.reports.votes = engine.NewAttachment[vote](e)
	addCommands(e, c.refer)
	c.installReplies()
	c.dir = e.Settings.Process.Dir
	e.AddInfo("replication", c.writeInfo)
	engine.Handle(e, c.viewed)
	engine.Handle(e, c.committed)
	engine.HandleInOrder(e, c.appendEntry)
	engine.HandleInOrder(e, func(*pb.CommitEnd) { c.endTerm() })
	c.pause()
	c.beatRegularly()
	return c
}

func (c *Commits) nowMs() int64 { return c.uptime().Milliseconds() }

func (c *Commits) viewed(view *pb.VoterView) {
	// The quorum actor wrote both.
	c.status, _ = quorum.ParseStatus(view.Status)
	c.log, _ = quorum.ParseEntry(view.Entry)
	c.view = view
}

// RoleChanged ends the term of a master that has become a replica.
func (c *Commits) RoleChanged() {
	c.demoted = c.e.Mode.Replica && c.e.Settings.Cluster.Enabled && c.view.Status != ""
	if c.e.Mode.Replica {
		c.endTerm()
		c.resumePostponed()
	}
	c.pause()
}

// pause stops all that could move the data of a master without a term, expiry and eviction too.
func (c *Commits) pause() {
	wanted := !c.leads() && !c.e.Mode.Replica
	if wanted == c.paused {
		return
	}
	c.paused = wanted
	level := engine.NotPaused
	if wanted {
		level = engine.PauseWrites
	}
	c.e.Pause(pauseOwner, level)
}

// EndTurn is part of stream.Voter.
func (c *Commits) EndTurn() {
	if c.leads() && !c.e.Effects.Stream.Enabled {
		c.endTerm()
	}
	c.demoted = c.demoted && !c.stream.Link().Up
	c.noteEntry()
	c.kept.note(c.e)
	if c.leads() {
		c.noteWrites()
		c.report()
	}
	c.openGate()
}

// CheckSettings refuses changes that would break the promise.
func (c *Commits) CheckSettings() error {
	e := c.e
	files := e.Settings.Persistence
	switch {
	case files.Appendfsync != "always" || files.NoAppendfsyncOnRewrite:
		return errors.New("durability quorum syncs every write")
	case e.Settings.Process.Dir != c.dir:
		return errors.New("durability quorum keeps this node's promises in its directory")
	}
	return quorum.CheckSettings(e.Settings)
}
