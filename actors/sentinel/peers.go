package sentinel

import (
	"cmp"
	"net/netip"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// gossipLabel is part of the wire format.
const gossipLabel = "understudy-sentinel"

// gossipState is what the gossip actor has been told, and has told.
type gossipState struct {
	settings *pb.Settings // a copy that never changes, for sharing
	config   *pb.GossipConfigure
	seeds    *pb.GossipSeeds
	members  []string // replaced, never edited
	localIP  string
	// impatient is set once a server has had time to show which of our addresses it sees.
	impatient bool
}

// peerPort is the port that other sentinels connect to.
func (s *sentinel) peerPort() int64 {
	if s.settings.Tls.Replication && s.settings.Tls.Port != 0 {
		return s.settings.Tls.Port
	}
	return s.settings.Network.Port
}

func (s *sentinel) peerCredentials() []string {
	switch globals := s.state.Globals; {
	case globals.Pass != "" && globals.User != "":
		return []string{globals.User, globals.Pass}
	case globals.Pass != "":
		return []string{globals.Pass}
	case s.settings.Security.Requirepass != "":
		return []string{s.settings.Security.Requirepass}
	}
	return nil
}

func (s *sentinel) trust() pb.SentinelTrust {
	switch {
	case !s.front.Users.Default().Open():
		return pb.SentinelTrust_SENTINEL_TRUST_PASSWORD
	case s.settings.Network.GossipKey != "":
		return pb.SentinelTrust_SENTINEL_TRUST_KEY
	}
	return pb.SentinelTrust_SENTINEL_TRUST_UNSPECIFIED
}

// gossipSecret keeps gossip no more open than the RESP port: a password serves only if it would
// get a vote there too. Without one that does, the sentinel does not gossip.
func (s *sentinel) gossipSecret() (secret string, allowed bool) {
	key := s.settings.Network.GossipKey
	if key != "" {
		return key, true
	}
	login := slices.Concat([]string{acl.DefaultUser, ""}, s.peerCredentials())
	name, password := acl.DefaultUser, login[len(login)-1]
	if len(login) == 4 {
		name = login[2]
	}
	user := s.front.Users.Authenticate(name, []byte(password))
	everyone := s.front.Users.Default()
	if user == nil && everyone.Open() {
		user = everyone
	}
	return password, user != nil && user.Check(s.front.Request("sentinel|is-master-down-by-addr")) == nil
}

func (s *sentinel) configureGossip() {
	g := &s.gossip
	config := &pb.GossipConfigure{
		Owner: tree.Sentinel, Label: gossipLabel, Node: s.state.Id, Settings: g.settings, Tunnelled: true,
		Tls: s.settings.Tls.Replication, LoopbackOnly: s.front.Protected(),
		AdvertiseIp: s.state.Globals.AnnounceIp, AdvertisePort: s.state.Globals.AnnouncePort,
	}
	if config.AdvertiseIp == "" && s.bindsEverywhere() {
		config.AdvertiseIp = g.localIP
		if g.localIP == "" && !g.impatient {
			return
		}
	}
	secret, allowed := s.gossipSecret()
	if allowed {
		config.Secret, config.Port = secret, s.peerPort()
	}
	if !proto.Equal(config, g.config) {
		g.config = config
		s.system.SendTo(tree.Gossip, config)
	}
	s.sendSeeds()
}

// certificatesReloaded has the admin port and the gossip read the files too, which they do when they are configured.
func (s *sentinel) certificatesReloaded() {
	s.system.SendTo(tree.Admin, &pb.Reconfigure{Settings: proto.CloneOf(s.settings)})
	if s.gossip.config != nil {
		s.system.SendTo(tree.Gossip, s.gossip.config)
	}
}

func (s *sentinel) bindsEverywhere() bool {
	return slices.ContainsFunc(netconf.Binds(s.settings.Network.Bind), func(bind netconf.Bind) bool {
		return bind.Host == "0.0.0.0" || bind.Host == "::"
	})
}

// noteAddresses learns this sentinel's address from a view. It keeps the first that it learns,
// unless that is loopback, since every change restarts the gossip.
func (s *sentinel) noteAddresses(g *group) {
	isLocal := func(text string) bool {
		ip, err := netip.ParseAddr(text)
		return err != nil || ip.IsLoopback()
	}
	known := s.gossip.localIP
	if known == "" || isLocal(known) && !isLocal(g.view.LocalIp) {
		s.gossip.localIP = cmp.Or(g.view.LocalIp, known)
	}
	stranger := func(peer *pb.SentinelInstance) bool {
		return peer.MayGossip && (peer.Replaced || !slices.Contains(s.gossip.members, peer.Id))
	}
	if s.gossip.config == nil || len(s.gossip.seeds.GetReused()) > 0 || slices.ContainsFunc(g.view.Peers, stranger) {
		s.configureGossip()
	}
}

func (s *sentinel) sendSeeds() {
	var addresses, reused []string
	for _, g := range s.groups {
		for _, peer := range g.view.Peers {
			switch {
			case !peer.MayGossip:
			case peer.Replaced:
				reused = append(reused, terms.HostPort(peer.Address.Ip, peer.Address.Port))
			case peer.Connected && !slices.Contains(s.gossip.members, peer.Id):
				addresses = append(addresses, terms.HostPort(peer.Address.Ip, peer.Address.Port))
			}
		}
	}
	slices.Sort(addresses)
	slices.Sort(reused)
	seeds := &pb.GossipSeeds{Addresses: slices.Compact(addresses), Reused: slices.Compact(reused)}
	if !proto.Equal(seeds, s.gossip.seeds) {
		s.gossip.seeds = seeds
		s.system.SendTo(tree.Gossip, seeds)
	}
}

func (s *sentinel) memberChanged(member *pb.GossipMember) {
	members := slices.DeleteFunc(slices.Clone(s.gossip.members), func(id string) bool { return id == member.Node })
	if member.Alive && terms.IsID(member.Node) {
		members = append(members, member.Node)
	}
	slices.Sort(members)
	s.gossip.members = members
	s.reconfigure()
}

// sendRoutes lets the gossip deliver each peer's message to the actor that acts on it.
func (s *sentinel) sendRoutes() {
	paths := map[string]string{}
	for _, g := range s.groups {
		paths[terms.MonitorTopic(g.Name)] = g.monitor.Id
		paths[terms.ElectionTopic(g.Name)] = g.failover.Id
	}
	s.system.SendTo(tree.Gossip, &pb.GossipRoutes{Paths: paths})
}

// gossipReceived takes what has no route: the messages of an earlier release, which name no topic.
func (s *sentinel) gossipReceived(received *pb.GossipReceived) {
	message := terms.Decode(received)
	g := s.groupNamed(message.GetMaster())
	if message != nil && g != nil {
		s.system.Send(g.monitor, message)
	}
}
