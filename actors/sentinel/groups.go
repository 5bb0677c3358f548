package sentinel

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/failover"
	"github.com/understudy-db/understudy/actors/sentinel/internal/monitor"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// group is one watched master: its part of the state, its two actors and their latest view.
type group struct {
	*pb.SentinelMaster
	watch             *pb.SentinelWatch
	view              *pb.SentinelView
	monitor, failover *actor.PID
	events            []entry
}

func (s *sentinel) groupNamed(name string) *group {
	for _, g := range s.groups {
		if g.Name == name {
			return g
		}
	}
	return nil
}

// groupOf is nil for a message from a master that has been removed.
func (s *sentinel) groupOf(watch uint64) *group {
	for _, g := range s.groups {
		if g.watch.Watch == watch {
			return g
		}
	}
	return nil
}

func (s *sentinel) watch(master *pb.SentinelMaster) {
	s.lastWatch++
	master.Topology.CurrentEpoch = s.state.CurrentEpoch
	g := &group{SentinelMaster: master, view: &pb.SentinelView{Master: &pb.SentinelInstance{Address: master.Topology.Master}}}
	g.watch = s.describeWatch(g, s.lastWatch)

	suffix := ":" + url.PathEscape(master.Name)
	if s.system.Has(tree.Sentinel+"/monitor"+suffix) || s.system.Has(tree.Sentinel+"/failover"+suffix) {
		suffix += "#" + strconv.FormatUint(s.lastWatch, 10) // an earlier watch of that name is still stopping
	}
	monitorName, failoverName := "monitor"+suffix, "failover"+suffix
	var failoverErr, monitorErr error
	g.failover, failoverErr = s.system.SpawnChild(s.ctx, tree.Spec{
		Name: failoverName, New: failover.Producer(s.system, tree.Sentinel+"/"+monitorName, g.watch, master.Vote),
	})
	g.monitor, monitorErr = s.system.SpawnChild(s.ctx, tree.Spec{
		Name: monitorName, New: monitor.Producer(s.system, tree.Sentinel+"/"+failoverName, g.watch, master.Topology),
	})
	err := cmp.Or(failoverErr, monitorErr)
	if err != nil {
		s.system.Fatal(err)
		return
	}
	s.groups = append(s.groups, g)
	s.sendRoutes()
	s.event(g, "+monitor", fmt.Sprintf("%s quorum %d", g.describe(), master.Options.Quorum), true)
}

// unwatch lets the two actors answer what they have been asked before they stop.
func (s *sentinel) unwatch(g *group) {
	s.event(g, "-monitor", g.describe(), true)
	s.ctx.Poison(g.monitor)
	s.ctx.Poison(g.failover)
	s.groups = slices.DeleteFunc(slices.Clone(s.groups), func(other *group) bool { return other == g })
	s.state.Masters = slices.DeleteFunc(s.state.Masters, func(other *pb.SentinelMaster) bool { return other == g.SentinelMaster })
	s.noteTilt()
	s.sendRoutes()
	s.configureGossip()
}

func (g *group) describe() string { return terms.DescribeMaster(g.watch, g.view.Master.Address) }

func (s *sentinel) describeWatch(g *group, id uint64) *pb.SentinelWatch {
	return &pb.SentinelWatch{
		Watch: id, Name: g.Name, SentinelId: s.state.Id, Options: g.Options, Globals: s.state.Globals, Periods: s.periods,
		Port: cmp.Or(s.state.Globals.AnnouncePort, s.peerPort()), PeerCredentials: s.peerCredentials(), Trust: s.trust(),
		Members: s.gossip.members, CrashAfterElection: s.crashAfterElection, CrashAfterPromotion: s.crashAfterPromotion,
		Settings: s.gossip.settings,
	}
}

// reconfigure passes on whatever has changed in the settings, the users or the gossip's members.
func (s *sentinel) reconfigure() {
	for _, g := range s.groups {
		watch := s.describeWatch(g, g.watch.Watch)
		if !proto.Equal(watch, g.watch) {
			g.watch = watch
			s.system.Send(g.failover, watch)
			s.system.Send(g.monitor, watch)
		}
	}
	s.configureGossip()
}

// shareSettings hands out copies of the settings after the log level has been set.
func (s *sentinel) shareSettings() {
	s.gossip.settings = proto.CloneOf(s.settings)
	s.system.SendTo(tree.Node, &pb.Reconfigure{Settings: proto.CloneOf(s.settings)})
}

func (s *sentinel) fromGroup(message any) {
	switch message := message.(type) {
	case *pb.SentinelAnswer:
		s.asked.answer(message.Request, message)
	case *pb.SentinelResolved:
		s.asked.answer(message.Request, message)
	case *pb.SentinelMessage:
		s.asked.answer(message.Request, message)
	case interface{ GetWatch() uint64 }:
		g := s.groupOf(message.GetWatch())
		if g != nil {
			s.groupMessage(g, message)
		}
	}
}

func (s *sentinel) groupMessage(g *group, message any) {
	switch message := message.(type) {
	case *pb.SentinelView:
		g.view = message
		s.noteTilt()
		s.noteAddresses(g)
	case *pb.SentinelEvent:
		s.event(g, message.Type, message.Text, message.Warning)
	case *pb.SentinelSave:
		s.saveGroup(g, message)
	case *pb.SentinelSwitched:
		s.switched(g, message)
	}
}

func (s *sentinel) saveGroup(g *group, message *pb.SentinelSave) {
	epoch := max(message.Vote.GetEpoch(), message.Topology.GetCurrentEpoch())
	if epoch > s.state.CurrentEpoch {
		s.state.CurrentEpoch, s.saver.dirty = epoch, true
		s.event(g, "+new-epoch", strconv.FormatInt(epoch, 10), true)
	}
	if message.Vote != nil {
		g.Vote = message.Vote // the store has it from the coordinator
		return
	}
	configChanged := !proto.Equal(store.Configured(g.Topology), store.Configured(message.Topology))
	g.Topology = message.Topology
	switch {
	case configChanged:
		s.save(nil)
	case message.NotesOnly:
		s.saveNotes()
	default:
		// A write for the epoch alone would delay the vote that follows it, so housekeeping does it.
		s.saver.dirty = true
	}
}

func (s *sentinel) switched(g *group, message *pb.SentinelSwitched) {
	script := g.Options.ClientReconfigScript
	if script == "" {
		return
	}
	role := "observer"
	if message.Leader {
		role = "leader"
	}
	arguments := []string{conf.Resolve(s.settings, script), g.Name, role, "start"}
	for _, address := range []*pb.SentinelAddress{message.From, message.To} {
		arguments = append(arguments, terms.Shown(s.state.Globals, address), strconv.FormatInt(address.Port, 10))
	}
	s.scripts.Add(terms.Now(), arguments...)
}

// noteTilt reports the monitors' stalls as the one state that Redis has.
func (s *sentinel) noteTilt() {
	var since int64
	for _, g := range s.groups {
		since = max(since, g.view.TiltSince)
	}
	if since != 0 && s.tiltSince == 0 {
		s.event(nil, "+tilt", "#tilt mode entered", true)
	} else if since == 0 && s.tiltSince != 0 {
		s.event(nil, "-tilt", "#tilt mode exited", true)
	}
	s.tiltSince = since
}
