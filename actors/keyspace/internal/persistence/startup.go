package persistence

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// start loads the AOF if that is on and has ever held anything, and otherwise the RDB file.
func (p *Persistence) start() {
	settings := p.settings()
	p.sweepUnclaimed()
	if len(settings.Save) > 0 && p.cannotStart(p.claimRDB()) {
		return
	}
	if !settings.Appendonly {
		p.startFromRDB()
	} else if !p.cannotStart(p.claimLog()) {
		p.startFromLog()
	}
}

// startsShortly reports whether a command had better wait than get LOADING: a server with little or
// no data should simply work for a client that connects as soon as the port is open.
func (p *Persistence) startsShortly() bool {
	const withDataMs, withoutDataMs = 200, 10_000
	sinceMs := p.e.NowMs() - p.e.Stats.StartedAtMs
	return p.loads.starting && (sinceMs < withDataMs || sinceMs < withoutDataMs && !p.loads.sizeable)
}

func (p *Persistence) cannotStart(err error) bool {
	if err != nil && p.shutdown == nil {
		p.e.Send(tree.Node, &pb.Exit{Error: "Fatal error loading the DB: " + err.Error()})
	}
	return err != nil
}

func (p *Persistence) startFromLog() {
	log, l := p.e.Log, p.newLoad()
	l.done = func(ended *pb.LoadEnded, err error) {
		switch {
		case p.cannotStart(err):
		case ended.Missing || ended.Empty && ended.RdbHasData:
			if ended.RdbHasData {
				log.Warn(fmt.Sprintf("The AOF is missing or has never held anything, but %s has data. Loading that, and starting the AOF from it.", p.RDBPath()))
			}
			p.startFromRDB()
		default:
			log.Info(fmt.Sprintf("DB loaded from append only file: %.3f seconds", l.elapsed().Seconds()))
			if ended.RdbHasData && p.e.KeyCount() == 0 {
				log.Warn(fmt.Sprintf("The AOF says that every key was deleted, so the data in %s is NOT loaded. "+
					"To load it instead, stop with SHUTDOWN NOSAVE, move %s away and start again.", p.RDBPath(), p.logDir()))
			}
			p.resumeLog(func(err error) {
				if !p.cannotStart(err) {
					p.becomeReady(l, ended)
				}
			})
		}
	}
	l.begin(pb.LoadSource_LOAD_SOURCE_LOG)
}

func (p *Persistence) startFromRDB() {
	e, l := p.e, p.newLoad()
	l.dropExpired = !e.Mode.Replica && e.Settings.Replication.MasterHost == ""
	l.done = func(ended *pb.LoadEnded, err error) {
		if !ended.Missing {
			if p.cannotStart(err) {
				return
			}
			e.Log.Info(fmt.Sprintf("Done loading RDB, keys loaded: %d, keys expired: %d.", l.loaded, l.expired))
			e.Log.Info(fmt.Sprintf("DB loaded from disk: %.3f seconds", l.elapsed().Seconds()))
		}
		if p.settings().Appendonly {
			p.seedAtStart(l, ended)
		} else {
			p.becomeReady(l, ended)
		}
	}
	l.begin(pb.LoadSource_LOAD_SOURCE_RDB_FILE)
}

// seedAtStart writes the first AOF before any client can write, so that every write is covered.
func (p *Persistence) seedAtStart(l *Load, ended *pb.LoadEnded) {
	p.e.Log.Info("Creating AOF base file on server start")
	p.log.dir = p.logDir()
	p.setLogPhase(logSeeding)
	p.rewrites.then = func(err error) {
		if !p.cannotStart(err) {
			p.rewrites.count = 0
			p.becomeReady(l, ended)
		}
	}
	s := p.newRewrite()
	if s.position = proto.CloneOf(ended.Position); l.expired > 0 {
		s.position.ReplicationId = ""
	}
	s.beginAtOnce()
}

func (p *Persistence) becomeReady(l *Load, ended *pb.LoadEnded) {
	e := p.e
	if p.shutdown != nil {
		return
	}
	// Replicas that go on from this position still have the expired keys, and must be told of each.
	if l.expired > int64(len(l.dropped)) {
		ended.Position.ReplicationId = ""
	}
	if p.Hooks.Position != nil {
		p.serve(l, ended)
		return
	}
	e.AdoptPosition(ended.Position)
	p.requests.adopted = func() { p.serve(l, ended) }
	e.Send(tree.Snapshot, &pb.DataLoaded{Position: proto.CloneOf(ended.Position), Keys: int64(e.KeyCount())})
}

func (p *Persistence) serve(l *Load, ended *pb.LoadEnded) {
	e := p.e
	if p.shutdown != nil {
		return
	}
	p.loads.starting, e.Mode.Loading = false, false
	e.ResumePostponed()
	p.saves.savedChanges, p.saves.savedAtMs = e.Stats.Changes, e.NowMs()
	resumable := ended.Position.ReplicationId != ""
	p.log.noted = note(ended.Position)
	for _, hook := range p.Hooks.Started {
		hook(ended.Position)
	}
	if resumable {
		for _, gone := range l.dropped {
			e.Propagate(gone.db, engine.ToStream, engine.DeleteVerb(false), gone.key)
		}
	}
	if ended.Edited {
		p.scheduleRewrite()
	}
	p.NotePosition()
	e.Send(tree.Node, &pb.Ready{})
}
