package persistence

import (
	"fmt"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	shutdownPause = "shutdown"

	errShutdownFailed = engine.Error("ERR Errors trying to SHUTDOWN. Check logs.")
)

type shutdownOptions struct{ save, noSave, now, force, abort, signalled bool }

// shutdown is one attempt to stop. It may first wait for replicas; then it finishes: clients are
// paused, the log is synced, the RDB file is saved, and the node is told to exit.
type shutdown struct {
	shutdownOptions
	waiters []*engine.Client
	release func()
	// attempt counts the times it has begun to finish, since firmer options start that again.
	attempt int
}

func (s *shutdown) finishing() bool { return s != nil && s.attempt > 0 }

func (p *Persistence) installShutdown() {
	p.e.Commands.Add("server", 0, &engine.Spec{
		Name: "shutdown", Arity: -1, Run: p.shutdownCommand, Since: "1.0.0",
		Flags:  engine.Admin | engine.NoScript | engine.Loading | engine.Stale | engine.NoMulti | engine.AllowBusy,
		Syntax: "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", Summary: "Makes the data safe on disk and stops the server.",
	})
	engine.Handle(p.e, func(request *pb.ShutdownRequest) {
		options := shutdownOptions{now: request.Now, signalled: true}
		for _, word := range request.Options {
			options.set(word)
		}
		// Asking twice changes nothing, unless more firmly.
		if s := p.shutdown; s == nil || options.now && !s.now || options.force && !s.force || options.noSave && !s.noSave {
			p.signalled = &options
		} else {
			s.signalled = true
			p.repeatNotice()
		}
	})
}

func (o *shutdownOptions) set(word string) bool {
	option := map[string]*bool{"save": &o.save, "nosave": &o.noSave, "now": &o.now, "force": &o.force, "abort": &o.abort}[strings.ToLower(word)]
	if option != nil {
		*option = true
	}
	return option != nil
}

func (p *Persistence) shutdownCommand(c *engine.Call) error {
	var options shutdownOptions
	for _, word := range c.Args[1:] {
		if !options.set(string(word)) {
			return engine.ErrSyntax
		}
	}
	switch {
	case options.save && options.noSave, options.abort && options != shutdownOptions{abort: true}:
		return engine.ErrSyntax
	case options.abort && (p.shutdown == nil && p.signalled == nil || p.shutdown.finishing()):
		return engine.Error("ERR No shutdown in progress.")
	case options.abort:
		p.e.Log.Info("Shutdown manually aborted.")
		if p.signalled = nil; p.shutdown == nil {
			p.shutdown = &shutdown{}
		}
		p.refuseShutdown("the shutdown was aborted")
		c.OK()
		return nil
	case !c.CanWait():
		return errCannotSuspend
	case p.e.Suspended() && !options.noSave:
		// Its flag let it pass the guard that has the busy script's own error.
		c.Flags &^= engine.AllowBusy
		return c.Check(engine.StageBusy)
	}
	p.beginShutdown(options, c.Client)
	return c.Wait(engine.Wait{SurvivesDemotion: true, OnTimeout: func(*engine.Call) error { return errShutdownFailed }})
}

func (p *Persistence) beginShutdown(options shutdownOptions, client *engine.Client) {
	s := p.shutdown
	first := s == nil
	if first {
		p.e.Log.Warn("User requested shutdown...")
		s = &shutdown{}
		p.shutdown = s
	}
	if s.shutdownOptions = options; client != nil {
		s.waiters = append(s.waiters, client)
	}
	// Never within the command, which must be waiting before it can be given an error.
	proceed := func() {
		p.e.After(0, func() {
			if p.shutdown == s {
				p.finishShutdown(s)
			}
		})
	}
	urgent := options.now || p.e.Mode.Loading || p.e.Suspended()
	delay := p.Hooks.DelayShutdown
	if delay == nil {
		delay = p.announceShutdown
	}
	if !first && !urgent && options.signalled {
		p.repeatNotice()
	}
	if first && !urgent {
		s.release = delay(func() {
			if !s.finishing() {
				proceed()
			}
		})
	}
	if s.release == nil || urgent || s.finishing() {
		proceed()
	}
}

func (p *Persistence) finishShutdown(s *shutdown) {
	// Staged data may have been accepted already, which cannot be refused.
	if p.requests.accept != nil {
		p.e.After(time.Millisecond, func() {
			if p.shutdown == s {
				p.finishShutdown(s)
			}
		})
		return
	}
	s.attempt++
	attempt := s.attempt
	// step guards each stage against the attempt having ended or begun again meanwhile.
	step := func(next func(error)) func(error) {
		return func(err error) {
			if p.shutdown == s && s.attempt == attempt {
				next(err)
			}
		}
	}
	p.e.Pause(shutdownPause, engine.PauseAll)
	if l := p.loads.running; l != nil {
		l.stop(errPreempted)
	}
	// Half a dataset must not replace a whole one, and nothing has been written since the start.
	if p.loads.starting {
		p.exit()
		return
	}
	p.secureLog(s, step, step(func(err error) {
		if err != nil && !s.force {
			p.refuseShutdown(err.Error())
			return
		}
		if !s.save && (s.noSave || len(p.settings().Save) == 0) {
			p.exit()
			return
		}
		saved := step(func(err error) { p.savedForShutdown(s, err) })
		begin := step(func(error) {
			p.e.Log.Info("Saving the final RDB snapshot before exiting.")
			p.newSnapshot(forRDBFile, SnapshotRequest{Done: saved}).beginAtOnce()
		})
		p.whenQuiet(func() { begin(nil) })
	}))
}

// secureLog syncs the AOF, after the rewrite that it needs, if any.
func (p *Persistence) secureLog(s *shutdown, step func(func(error)) func(error), then func(error)) {
	log := p.e.Log
	sync := func() {
		log.Info("Calling fsync() on the AOF file.")
		p.NotePosition()
		p.syncLog(true, func(err error) {
			if err != nil {
				log.Warn(fmt.Sprintf("Can't sync the AOF: %v", err))
			}
			// After a mere failed write, all that was acknowledged is on disk.
			if !p.log.progress.NeedsRewrite || s.noSave {
				err = nil
			}
			then(err)
		})
	}
	switch {
	case p.log.phase == logOff:
		then(nil)
	case !p.logNeedsRewrite():
		sync()
	case s.force:
		log.Warn("Writing initial AOF. Exit anyway.")
		then(nil)
	case p.log.phase == logSeeding && p.log.requested:
		log.Warn("Writing initial AOF, can't exit.")
		then(sentence("the initial AOF is still being written"))
	case s.noSave && p.e.Suspended():
		then(nil)
	default:
		log.Info("Finishing the AOF rewrite before exiting.")
		p.rewrites.then = step(func(err error) {
			if err != nil && !s.noSave {
				then(fmt.Errorf("the AOF needs a rewrite, which failed: %w", err))
			} else {
				sync()
			}
		})
		begin := step(func(error) {
			if p.rewrites.running == nil {
				p.preempt(forRDBFile, forStream, forPath)
				p.cancelRewrite()
				p.newRewrite().begin()
			}
		})
		p.whenQuiet(func() { begin(nil) })
	}
}

func (p *Persistence) savedForShutdown(s *shutdown, err error) {
	switch {
	case err == nil:
		p.exit()
	case s.force:
		p.e.Log.Warn("Error trying to save the DB. Exit anyway.")
		p.exit()
	default:
		p.e.Log.Warn("Error trying to save the DB, can't exit.")
		p.refuseShutdown(err.Error())
	}
}

func (p *Persistence) exit() {
	p.cancelRewrite()
	if s := p.snapshots.running; s != nil {
		s.Cancel()
	}
	p.e.Send(tree.Node, &pb.Exit{})
}

func (p *Persistence) refuseShutdown(reason string) {
	s := p.shutdown
	if p.shutdown = nil; s.release != nil {
		s.release()
	}
	p.e.Pause(shutdownPause, engine.NotPaused)
	p.e.Send(tree.Node, &pb.ShutdownRefused{Reason: reason})
	for _, client := range s.waiters {
		if client.Waiting().Spec == p.e.Commands.Named("shutdown") {
			p.e.Resume(client, func(*engine.Call) error { return errShutdownFailed })
		}
	}
}
