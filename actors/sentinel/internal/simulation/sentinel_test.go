package simulation

import (
	"cmp"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/sentinel/internal/failover"
	"github.com/understudy-db/understudy/actors/sentinel/internal/monitor"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const sentinelPort = 26379

// sentinel does for the two cores what their actors and the sentinel actor do.
type sentinel struct {
	*sim.Process
	group *group
	ip    string
	watch *pb.SentinelWatch

	storedTopology *pb.SentinelTopology
	storedVote     *pb.SentinelVote
	diskFull       bool

	monitor                     *monitor.Core
	failover                    *failover.Core
	monitorTimer, failoverTimer *sim.Timer
	view                        *pb.SentinelView
	links                       map[uint64]*dialled
	waiting                     map[uint64]func(proto.Message)
	lastRequest                 uint64
	diskFreeAt                  int64
	forced                      bool
	candidacy                   int64
}

type dialled struct {
	conn    *sim.Conn
	execute func([]string)
}

func (s *sentinel) id() string { return s.watch.SentinelId }

func (s *sentinel) start() {
	s.Start()
	s.links, s.waiting, s.forced = map[uint64]*dialled{}, map[uint64]func(proto.Message){}, false
	s.monitor = monitor.New(s.group.Now(), s.watch, s.storedTopology)
	s.failover = failover.New(s.watch, &pb.SentinelVote{Epoch: s.storedVote.GetEpoch()}, s.group.Rand.Uint64())
	s.monitorTimer = s.NewTimer(func() { s.stepMonitor(nil) })
	s.failoverTimer = s.NewTimer(func() { s.stepFailover(nil) })
	s.stepMonitor(nil)
}

func (s *sentinel) stepMonitor(message proto.Message) {
	out := s.monitor.Step(s.group.Now(), message)
	s.monitorTimer.Set(s.monitor.Deadline())
	for _, message := range out.Sentinel {
		s.take(message)
	}
	for _, message := range out.Failover {
		if view, ok := message.(*pb.SentinelView); ok && s.group.faults.countLiveMembers {
			view = proto.CloneOf(view)
			view.Peers = slices.DeleteFunc(view.Peers, func(peer *pb.SentinelInstance) bool { return peer.DownSince != 0 })
			message = view
		}
		s.After(0, func() { s.stepFailover(message) })
	}
	for _, message := range out.Peers {
		s.gossip(message)
	}
	for _, order := range out.Links {
		s.obey(order)
	}
	for _, lookup := range out.Lookups {
		if ips, answers := s.group.dns[lookup.Host]; answers {
			s.After(5, func() { s.stepMonitor(&pb.SentinelResolved{Host: lookup.Host, Ips: ips}) })
		}
	}
}

func (s *sentinel) stepFailover(message proto.Message) {
	out := s.failover.Step(s.group.Now(), message)
	s.failoverTimer.Set(s.failover.Deadline())
	for _, message := range out.Sentinel {
		s.take(message)
	}
	for _, save := range out.Store {
		s.save(save)
	}
	for _, message := range out.Peers {
		s.gossip(message)
	}
	for _, message := range out.Monitor {
		switch message := message.(type) {
		case *pb.SentinelProgress:
			s.forced = message.Forced
		case *pb.SentinelOrder:
			s.group.ordered(s, message)
		case *pb.SentinelMessage:
			if message.From == "" {
				s.noteVote(message)
			}
		}
		s.After(0, func() { s.stepMonitor(message) })
	}
}

func (s *sentinel) take(message proto.Message) {
	switch message := message.(type) {
	case *pb.SentinelView:
		s.view = message
	case *pb.SentinelEvent:
		s.group.record(s, message)
	case *pb.SentinelSave:
		if message.Vote == nil {
			s.save(message)
		}
	case *pb.SentinelAnswer:
		s.answer(message.Request, message)
	case *pb.SentinelMessage:
		s.noteVote(message)
		s.answer(message.Request, message)
	}
}

func (s *sentinel) noteVote(leaving *pb.SentinelMessage) {
	vote := leaving.GetReport().GetVote()
	if leaving.GetAsk() != nil {
		vote = &pb.SentinelVote{Epoch: leaving.GetAsk().Epoch, Leader: leaving.GetAsk().Candidate}
	}
	if vote.GetLeader() != "" {
		s.group.told(s, vote)
	}
}

// save takes a while, and a crash before its end loses it.
func (s *sentinel) save(save *pb.SentinelSave) {
	if save.Vote.GetLeader() == s.id() {
		s.candidacy = save.Vote.Epoch
	}
	now := s.group.Now()
	s.diskFreeAt = max(s.diskFreeAt, now) + s.group.Between(1, s.group.maxDiskMs)
	s.After(s.diskFreeAt-now, func() {
		switch {
		case s.diskFull && save.Vote != nil:
			s.stepFailover(&pb.SentinelSaved{Epoch: save.Vote.Epoch, Error: "no space left on device"})
		case s.diskFull:
		case save.Vote == nil:
			s.storedTopology = save.Topology
		default:
			if !s.group.faults.forgetVotes {
				s.storedVote = save.Vote
			}
			s.stepFailover(&pb.SentinelSaved{Epoch: save.Vote.Epoch})
		}
	})
}

func (s *sentinel) gossip(message *pb.SentinelMessage) {
	s.noteVote(message)
	sent := terms.Encode(message)
	arriving := &pb.GossipReceived{Node: s.id(), Payload: sent.Payload}
	for _, other := range s.group.sentinels {
		if slices.Contains(s.watch.Members, other.id()) && (message.To == "" || message.To == other.id()) {
			step := other.stepMonitor
			if sent.Topic == terms.ElectionTopic(s.watch.Name) {
				step = other.stepFailover
			}
			s.group.network.Send(s.Process, other.Process, func() { step(arriving) })
		}
	}
}

func (s *sentinel) await(done func(proto.Message)) uint64 {
	s.lastRequest++
	s.waiting[s.lastRequest] = done
	return s.lastRequest
}

func (s *sentinel) answer(request uint64, answer proto.Message) {
	if done := s.waiting[request]; done != nil {
		s.After(0, func() { done(answer) })
	}
}

// request runs a client's command to its end, and returns its error.
func (s *sentinel) request(action pb.SentinelRequest_Action, peer string) string {
	return s.submit(&pb.SentinelRequest{Action: action, Peer: peer})
}

func (s *sentinel) submit(request *pb.SentinelRequest) string {
	var answer *pb.SentinelAnswer
	request.Request = s.await(func(message proto.Message) { answer = message.(*pb.SentinelAnswer) })
	s.After(0, func() { s.stepMonitor(request) })
	if !s.group.RunUntil(6000, 1, func() bool { return answer != nil }) {
		return "no answer"
	}
	return answer.Error
}

func (s *sentinel) obey(order *pb.SentinelLinkOrder) {
	link := s.links[order.Link]
	switch {
	case order.Dial != nil:
		s.dial(order.Link, order.Dial)
	case order.HangUp:
		if delete(s.links, order.Link); link != nil {
			link.conn.Abort()
		}
	default:
		link.conn.Send(func() {
			for _, command := range order.Commands {
				link.execute(command.Words)
			}
		})
	}
}

type endpoint interface {
	accept(*session)
	execute(*session, []string)
}

func (s *sentinel) dial(id uint64, address *pb.SentinelAddress) {
	process, target := s.group.endpointAt(address.Ip)
	closed := func() {
		delete(s.links, id)
		s.stepMonitor(&pb.SentinelLinkEvent{Link: id, Kind: pb.SentinelLinkEvent_KIND_CLOSED})
	}
	s.group.network.Dial(s.Process, process, func(conn *sim.Conn) {
		if conn == nil {
			closed()
			return
		}
		accepted := &session{Conn: conn.Peer, reply: func(event *pb.SentinelLinkEvent) {
			event.Link = id
			conn.Peer.Send(func() { s.stepMonitor(event) })
		}}
		target.accept(accepted)
		conn.Closed = closed
		s.links[id] = &dialled{conn, func(words []string) { target.execute(accepted, words) }}
		s.stepMonitor(&pb.SentinelLinkEvent{Link: id, Kind: pb.SentinelLinkEvent_KIND_OPENED, Text: s.ip})
	})
}

func (s *sentinel) accept(*session) {}

func (s *sentinel) execute(client *session, words []string) {
	switch {
	case client.waiting:
		client.backlog = append(client.backlog, words)
	case words[0] == "PING":
		client.text("PONG")
	case words[0] == "PUBLISH":
		_, hello := terms.ParseHello(words[2])
		s.After(0, func() { s.stepMonitor(&pb.SentinelMessage{Body: &pb.SentinelMessage_Hello{Hello: hello}}) })
		client.text("1")
	case words[0] != "SENTINEL":
		client.text("OK")
	case words[1] == "MYID":
		client.text(s.id())
	default:
		s.isMasterDown(client, words)
	}
}

func (s *sentinel) isMasterDown(client *session, words []string) {
	ask := &pb.SentinelAsk{Master: terms.ParseAddress(words[2], words[3])}
	if ask.Epoch, _ = strconv.ParseInt(words[4], 10, 64); words[5] != "*" {
		ask.Candidate = words[5]
	}
	client.waiting = true
	id := s.await(func(message proto.Message) {
		report, down := message.(*pb.SentinelMessage).GetReport(), "0"
		if report.Down {
			down = "1"
		}
		client.text("", down, cmp.Or(report.Vote.GetLeader(), "*"), strconv.FormatInt(report.Vote.GetEpoch(), 10))
		backlog := client.backlog
		client.waiting, client.backlog = false, nil
		for _, words := range backlog {
			s.execute(client, words)
		}
	})
	s.After(0, func() { s.stepMonitor(&pb.SentinelMessage{Request: id, Body: &pb.SentinelMessage_Ask{Ask: ask}}) })
}
