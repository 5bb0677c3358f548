package simulation

import (
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	downAfterMs       = 1000
	failoverTimeoutMs = 3000
)

var groupLineage, otherLineage = strings.Repeat("a", 40), strings.Repeat("b", 40)

// faults are mistakes that the simulation must be able to catch.
type faults struct{ forgetVotes, countLiveMembers bool }

// shape is a group's configuration.
type shape struct {
	sentinels, servers int
	quorum             int64
	// The last few sentinels do not gossip, as Redis's do not.
	respOnly int
	lineages bool
	hostName string
	// Every server announces a name.
	named  bool
	faults faults
}

// group is the servers and sentinels of one run, and the judge of what they do.
type group struct {
	*sim.World
	network   *sim.Network
	servers   []*server
	sentinels []*sentinel
	dns       map[string][]string // a name that is missing is never answered
	faults    faults
	maxDiskMs int64
	afterVote func(*sentinel)

	log        []logged
	votes      map[*sentinel]map[int64]string
	leaders    map[int64]*sentinel
	elections  int
	violations []string
}

type logged struct {
	at int64
	by *sentinel
	*pb.SentinelEvent
}

func newGroup(seed uint64, shape shape) *group {
	g := &group{World: sim.NewWorld(seed), faults: shape.faults, maxDiskMs: 5, dns: map[string][]string{}}
	g.network, g.votes, g.leaders = g.NewNetwork(), map[*sentinel]map[int64]string{}, map[int64]*sentinel{}
	for i := range shape.servers {
		s := &server{Process: g.NewProcess(), group: g, ip: fmt.Sprint("10.0.0.", i+1), priority: 100}
		if i > 0 {
			s.storedUpstream = g.servers[0]
		}
		if shape.lineages {
			s.nodeID = fmt.Sprintf("%016x", i+1)
		}
		if shape.lineages && i == 0 {
			s.Lineage, s.Epoch = groupLineage, 1
		} else {
			s.Empty = true
		}
		if shape.named {
			s.name = fmt.Sprint("db-", i)
			g.dns[s.name], shape.hostName = []string{s.ip}, "db-0"
		}
		g.servers = append(g.servers, s)
		s.start()
	}
	master := terms.Address(g.servers[0].ip, serverPort)
	if shape.hostName != "" {
		master, g.dns[shape.hostName] = terms.Address(shape.hostName, serverPort), []string{g.servers[0].ip}
	}
	periods := terms.DefaultPeriods()
	periods.Tilt, periods.MinLinkReconnect = 3000, 5000
	for i := range shape.sentinels {
		s := &sentinel{Process: g.NewProcess(), group: g, ip: fmt.Sprint("10.0.1.", i+1), storedTopology: &pb.SentinelTopology{Master: master}}
		s.watch = &pb.SentinelWatch{
			Name: "m", SentinelId: fmt.Sprintf("%016x%024d", g.Rand.Uint64(), i), Port: sentinelPort, Periods: periods,
			Globals: &pb.SentinelGlobals{ResolveHostnames: true, AnnounceHostnames: shape.named},
			Options: &pb.SentinelOptions{Quorum: shape.quorum, DownAfterMs: downAfterMs, FailoverTimeoutMs: failoverTimeoutMs, ParallelSyncs: 1},
		}
		g.sentinels, g.votes[s] = append(g.sentinels, s), map[int64]string{}
		s.Crash() // until its turn to start
	}
	gossiping := g.sentinels[:shape.sentinels-shape.respOnly]
	for _, s := range gossiping {
		for _, other := range gossiping {
			if other != s {
				s.watch.Members = append(s.watch.Members, other.id())
			}
		}
	}
	for _, s := range g.sentinels {
		g.Run(g.Between(0, 200))
		s.start()
	}
	acquainted := func() bool {
		return !slices.ContainsFunc(g.sentinels, func(s *sentinel) bool {
			return len(s.storedTopology.Peers) < shape.sentinels-1 || len(s.storedTopology.Replicas) < shape.servers-1
		})
	}
	if !g.RunUntil(10_000, 100, acquainted) {
		g.violate("the sentinels never found each other and the replicas")
	}
	return g
}

func (g *group) serverAt(host string) *server {
	for _, s := range g.servers {
		if s.ip == host || s.name == host || s.name == "" && slices.Contains(g.dns[host], s.ip) {
			return s
		}
	}
	return nil
}

func (g *group) endpointAt(ip string) (*sim.Process, endpoint) {
	if s := g.serverAt(ip); s != nil {
		return s.Process, s
	}
	for _, s := range g.sentinels {
		if s.ip == ip {
			return s.Process, s
		}
	}
	return nil, nil
}

func (g *group) violate(format string, args ...any) {
	g.violations = append(g.violations, fmt.Sprintf(format, args...))
}

// told notes a vote as it leaves a sentinel.
func (g *group) told(voter *sentinel, vote *pb.SentinelVote) {
	earlier := g.votes[voter][vote.Epoch]
	if earlier != "" && earlier != vote.Leader {
		g.violate("two votes: %s voted twice in epoch %d", voter.ip, vote.Epoch)
	}
	if g.votes[voter][vote.Epoch] = vote.Leader; earlier == "" && g.afterVote != nil {
		g.afterVote(voter)
	}
}

func (g *group) record(by *sentinel, event *pb.SentinelEvent) {
	g.log = append(g.log, logged{g.Now(), by, event})
	// An operator's SENTINEL FAILOVER needs no election.
	if event.Type != "+elected-leader" || by.forced {
		return
	}
	epoch, votes := by.candidacy, 1
	if rival := g.leaders[epoch]; rival != nil {
		g.violate("two leaders: %s and %s in epoch %d", rival.ip, by.ip, epoch)
	}
	g.leaders[epoch] = by
	g.elections++
	for _, voter := range g.sentinels {
		if voter != by && g.votes[voter][epoch] == by.id() {
			votes++
		}
	}
	if 2*votes <= len(g.sentinels) || int64(votes) < by.watch.Options.Quorum {
		g.violate("minority: %s leads epoch %d with %d of %d votes", by.ip, epoch, votes, len(g.sentinels))
	}
}

func (g *group) ordered(by *sentinel, order *pb.SentinelOrder) {
	if order.Action == pb.SentinelOrder_ACTION_PROMOTE && !order.AcceptLoss && !by.forced && g.leaders[order.Epoch] != by {
		g.violate("unelected: %s promotes in epoch %d", by.ip, order.Epoch)
	}
}

// master is the one server that every running server follows and every running sentinel names, or nil.
func (g *group) master() *server {
	var master *server
	for _, s := range g.sentinels {
		if !s.Up() {
			continue
		}
		named := g.serverAt(s.view.Master.Address.Ip)
		if named == nil || master != nil && named != master || s.view.Progress.Phase != 0 {
			return nil
		}
		master = named
	}
	astray := func(s *server) bool { return s.Up() && s != master && (s.upstream != master || s.linkDownSince != 0) }
	if !master.Up() || master.upstream != nil || slices.ContainsFunc(g.servers, astray) {
		return nil
	}
	return master
}

func (g *group) events(kind string) (found []logged) {
	for _, entry := range g.log {
		if entry.Type == kind {
			found = append(found, entry)
		}
	}
	return found
}

func (g *group) transcript() string {
	var text strings.Builder
	for _, entry := range g.log[max(len(g.log)-300, 0):] {
		fmt.Fprintf(&text, "%7d %s %s %s\n", entry.at-g.log[0].at, entry.by.ip, entry.Type, entry.Text)
	}
	return text.String()
}
