// Package sentinel is the sentinel role: the gateway's backend, and the parent of a monitor and a
// failover coordinator for each master. It owns the state that operators set, turns their commands
// into requests to those two, and publishes their events.
//
// It decides nothing about a group. Peers' messages go from the gossip actor straight to a monitor or
// a coordinator, and votes from a coordinator straight to the store.
package sentinel

import (
	"context"
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/scripts"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const housekeepingPeriod = 250 * time.Millisecond

type sentinel struct {
	system   *tree.System
	settings *pb.Settings
	ctx      actor.Context // of the message being handled
	timer    *tree.Timer
	lifetime context.Context
	end      context.CancelFunc
	front    *frontend.Frontend
	scripts  scripts.Queue

	// state is replaced part by part, never edited, since its parts are shared with other actors.
	state   *pb.SentinelState
	periods *pb.SentinelPeriods
	groups  []*group
	saver   saver
	gossip  gossipState
	asked   requests
	history timeline

	lastWatch                               uint64
	crashAfterElection, crashAfterPromotion bool
	tiltSince                               int64
	ticks                                   int
	running                                 bool
	early                                   []*pb.Round // at most one from each gateway loop
}

// Spawn starts a sentinel from its settings and the "sentinel" lines of its configuration. It
// touches no file and no server until it gets pb.Start.
func Spawn(system *tree.System, settings *pb.Settings, lines []conf.Line) error {
	files, state, err := store.Open(system.Log(), system.Disk(), settings, lines)
	if err != nil {
		return err
	}
	err = store.Apply(state, settings)
	if err != nil {
		return err
	}
	s := &sentinel{system: system, settings: settings, state: state, periods: terms.DefaultPeriods(), saver: saver{files: files}}
	s.front, err = frontend.New(system, settings, s.commands())
	if err != nil {
		return err
	}
	s.front.Section, s.front.StoreUsers = s.writeInfo, s.usersChanged
	s.scripts = scripts.Queue{
		Dir:    settings.Process.Dir,
		Ended:  func(ended *pb.SentinelScriptEnded) { system.SendTo(tree.Sentinel, ended) },
		Report: func(kind, text string) { s.event(nil, kind, text, true) },
	}
	s.lifetime, s.end = context.WithCancel(context.Background())
	_, err = system.Spawn(tree.Spec{Name: tree.Sentinel, Vital: true, New: func() actor.Actor { return s }})
	return err
}

func (s *sentinel) Receive(ctx actor.Context) {
	s.ctx = ctx
	switch message := ctx.Message().(type) {
	case *actor.Started:
		s.timer = s.system.NewTimer(ctx.Self())
	case *actor.Stopping:
		s.timer.Stop()
		s.end()
	case *pb.Start:
		s.start()
	case *pb.ShutdownRequest:
		s.shutDown()
	case *pb.Round:
		if s.running {
			s.front.Round(message)
		} else {
			s.early = append(s.early, message)
		}
	case *pb.Tick:
		if s.timer.Fired(message) {
			s.keepHouse()
		}
	case *pb.LoginRefused:
		s.front.RecordRefusedLogin(message)
	case *pb.InfoFields:
		s.front.GatewayInfo = message.Fields
	case *pb.CertificatesReloaded:
		s.certificatesReloaded()
	case *pb.Inspect:
		s.front.Inspect(s.running)
	case *pb.SentinelWritten:
		s.written(message)
	case *pb.SentinelScriptEnded:
		s.scripts.End(terms.Now(), s.periods, message)
	case *pb.GossipMember:
		s.memberChanged(message)
	case *pb.GossipReceived:
		s.gossipReceived(message)
	default:
		s.fromGroup(message)
	}
	if len(s.scripts.Jobs) > 0 {
		s.scripts.Advance(terms.Now(), s.periods)
	}
	s.front.Flush()
}

// start stores the id before anyone hears it.
func (s *sentinel) start() {
	var err error
	s.saver.actor, err = s.system.SpawnChild(s.ctx, tree.Spec{Name: "store", New: func() actor.Actor { return s.saver.files.Actor(s.system) }})
	if err != nil {
		s.system.Fatal(err)
		return
	}
	s.save(func(failure string) {
		if failure != "" {
			s.system.Fatal(errors.New("the sentinel can write neither its config file nor a state file under dir: " + failure))
			return
		}
		s.system.Log().Info("Sentinel ID is " + s.state.Id)
		s.shareSettings()
		for _, master := range s.state.Masters {
			s.watch(master)
		}
		s.front.ShareObservers()
		s.running = true
		s.timer.Reset(housekeepingPeriod)
		s.system.SendTo(tree.Node, &pb.Ready{})
		for _, round := range s.early {
			s.front.Round(round)
		}
		s.early = nil
	})
}

func (s *sentinel) keepHouse() {
	s.timer.Reset(housekeepingPeriod)
	s.asked.expire(terms.Now())
	s.ticks++
	if s.ticks%int(time.Second/housekeepingPeriod) != 0 {
		return
	}
	s.front.Tick()
	s.gossip.impatient = true
	s.configureGossip()
	if s.saver.failure != "" || s.saver.dirty {
		s.save(nil)
	}
}

// shutDown lets a write that is under way finish.
func (s *sentinel) shutDown() {
	exit := func(string) { s.system.SendTo(tree.Node, &pb.Exit{}) }
	if s.saver.writing {
		s.save(exit)
	} else {
		exit("")
	}
}

func (s *sentinel) usersChanged() {
	if s.settings.Security.Aclfile == "" {
		s.state.Users = store.JoinUsers(s.front.Users.Directives())
	}
	s.reconfigure()
}
