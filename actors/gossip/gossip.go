// Package gossip puts memberlist behind a mailbox.
//
// One actor, the owner, drives it with the messages of gossip.proto. GossipConfigure starts it,
// GossipSeeds says whom to join, and GossipSend carries the owner's own payloads. The owner gets
// GossipMember when a node comes, changes or goes, and GossipReceived for each payload
// that GossipRoutes does not give to another actor.
//
// Delivery is not acknowledged, ordered or protected from replay: an owner repeats a request until
// it is answered, and its handlers are idempotent. Every payload comes from a holder of the key.
// When an address or the kind of protection changes, or the actor restarts, all members go and then
// come again. Secrets and certificates change in place.
package gossip

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	rejoinPeriod  = time.Second
	maxRejoinWait = 8 * time.Second
	maxJoins      = 16
)

// orders is what the owner has asked for. It outlives a failure of the actor.
type orders struct {
	config *pb.GossipConfigure
	seeds  *pb.GossipSeeds
	routes map[string]string
}

// Spawn starts the gossip actor, which is idle until it gets a GossipConfigure.
func Spawn(system *tree.System) error {
	kept := &orders{}
	_, err := system.Spawn(tree.Spec{Name: tree.Gossip, New: func() actor.Actor {
		return &gossiper{orders: kept, system: system, members: map[string]*pb.GossipMember{}, joins: map[string]*join{}}
	}})
	return err
}

type gossiper struct {
	*orders
	system  *tree.System
	timer   *tree.Timer
	session *session // nil while gossip is off
	problem string   // why it is off, so that the log says it once
	members map[string]*pb.GossipMember
	joins   map[string]*join
}

// join is the history of joining through one address.
type join struct {
	running   bool
	wait      time.Duration
	notBefore time.Time
}

func (g *gossiper) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		g.timer = g.system.NewTimer(ctx.Self())
		g.maintain()
	case *actor.Stopping, *actor.Restarting:
		g.timer.Stop()
		g.stop()
	case *pb.Tick:
		if g.timer.Fired(message) {
			g.maintain()
		}
	case *pb.GossipConfigure:
		g.configure(message)
	case *pb.GossipSeeds:
		g.seeds = message
		g.maintain()
	case *pb.GossipRoutes:
		g.routes = message.Paths
		if g.session != nil {
			g.session.setRoutes(g.routes)
		}
	case *pb.GossipJoined:
		g.joined(message)
	case *pb.GossipMember:
		g.memberChanged(message.Node)
	case *pb.GossipSend:
		g.send(message)
	case *pb.TunnelData:
		if g.session == nil || !g.session.tunnels.deliver(message) {
			refuseTunnel(g.system, message)
		}
	}
}

func (g *gossiper) configure(config *pb.GossipConfigure) {
	previous := g.config
	g.config = config
	if previous == nil || !proto.Equal(essentials(previous), essentials(config)) {
		g.stop()
	} else if g.session != nil {
		g.adjustSession(previous, config)
	}
	g.maintain()
}

func (g *gossiper) adjustSession(previous, config *pb.GossipConfigure) {
	if !slices.Equal(previous.Meta, config.Meta) {
		g.session.setMeta(config.Meta)
	}
	if config.Tls {
		err := g.session.transport.loadCertificates(config)
		if err != nil {
			g.system.Log().Warn("Gossip keeps its certificates: " + err.Error())
		}
	}
	if config.Secret != "" && !slices.Equal(secretsOf(previous), secretsOf(config)) {
		err := rekey(g.session.keyring, config)
		if err != nil {
			g.system.Log().Warn("Gossip starts anew, since it could not change its keys: " + err.Error())
			g.stop()
		}
	}
}

// essentials is the part of a configuration that only a new session can change.
func essentials(config *pb.GossipConfigure) *pb.GossipConfigure {
	part := proto.CloneOf(config)
	network := config.GetSettings().GetNetwork()
	part.Meta, part.AcceptedSecrets = nil, nil
	part.Secret = strconv.FormatBool(config.Secret != "")
	part.Settings = &pb.Settings{
		Network: &pb.NetworkSettings{Bind: network.GetBind(), BindSourceAddr: network.GetBindSourceAddr()},
	}
	return part
}

// maintain starts a session if there should be one, and joins whoever is missing from it.
func (g *gossiper) maintain() {
	if g.config.GetPort() == 0 {
		g.system.SetDetail(tree.Gossip, "off")
		return
	}
	g.timer.Reset(rejoinPeriod)
	seeds := slices.Concat(g.config.GetSettings().GetNetwork().GetGossipJoin(), g.seeds.GetAddresses(), g.seeds.GetReused())
	if g.session == nil && !g.start(seeds) {
		return
	}
	g.system.SetDetail(tree.Gossip, fmt.Sprintf("%d other members", len(g.members)))
	g.rejoin(seeds)
	g.session.closeIdleOutboxes()
}

func (g *gossiper) start(seeds []string) bool {
	started, err := startSession(g.system, g.config, seeds)
	if err != nil {
		if err.Error() != g.problem {
			g.problem = err.Error()
			g.system.Log().Warn("Gossip cannot start, and will keep trying: " + g.problem)
			g.system.SetDetail(tree.Gossip, "cannot start")
		}
		return false
	}
	started.setRoutes(g.routes)
	g.session, g.problem = started, ""
	return true
}

func (g *gossiper) stop() {
	if g.session == nil {
		return
	}
	g.session.stop()
	g.session = nil
	clear(g.joins)
	for node := range g.members {
		g.memberChanged(node)
	}
}

// rejoin is what merges a healed partition; memberlist does not do so by itself.
func (g *gossiper) rejoin(seeds []string) {
	present := map[string]bool{}
	for _, member := range g.members {
		address := net.JoinHostPort(member.Ip, strconv.FormatInt(member.Port, 10))
		present[address] = !slices.Contains(g.seeds.GetReused(), address)
	}
	present[g.session.address] = true
	running := 0
	for address, attempt := range g.joins {
		if attempt.running {
			running++
		} else if present[address] || !slices.Contains(seeds, address) {
			delete(g.joins, address)
		}
	}
	for _, address := range seeds {
		if present[address] || running >= maxJoins {
			continue
		}
		if g.joins[address] == nil {
			g.joins[address] = &join{}
		}
		attempt := g.joins[address]
		if !attempt.running && !time.Now().Before(attempt.notBefore) {
			attempt.running = true
			running++
			go g.session.join(address)
		}
	}
}

func (g *gossiper) joined(result *pb.GossipJoined) {
	attempt := g.joins[result.Address]
	if attempt == nil {
		return
	}
	if result.Error != "" && attempt.wait == 0 {
		logVerbose(g.system, fmt.Sprintf("Gossip could not join %s: %s", result.Address, result.Error))
	}
	attempt.running = false
	attempt.notBefore = time.Now().Add(attempt.wait)
	attempt.wait = min(2*attempt.wait+rejoinPeriod/2, maxRejoinWait)
}

// memberChanged asks the session rather than trust the notice, which may be an older session's.
func (g *gossiper) memberChanged(node string) {
	var member *pb.GossipMember
	if g.session != nil {
		member = g.session.member(node)
	}
	known := g.members[node]
	switch {
	case member == nil && known == nil, member != nil && proto.Equal(member, known):
		return
	case member == nil:
		delete(g.members, node)
		member = proto.CloneOf(known)
		member.Alive = false
	default:
		g.members[node] = member
	}
	g.system.SetDetail(tree.Gossip, fmt.Sprintf("%d other members", len(g.members)))
	g.system.SendTo(g.config.Owner, proto.CloneOf(member))
}

func (g *gossiper) send(message *pb.GossipSend) {
	if message.Address != "" {
		to, err := netip.ParseAddrPort(message.Address)
		if err == nil && g.session != nil {
			g.session.send(&pb.GossipMember{Node: message.Node, Ip: to.Addr().String(), Port: int64(to.Port())}, message)
		}
		return
	}
	if message.Node != "" {
		member := g.members[message.Node]
		if member != nil {
			g.session.send(member, message)
		}
		return
	}
	for _, member := range g.members {
		g.session.send(member, message)
	}
}
