package sentinel

import (
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	overrideSyntax = "TO <host> <port> ACCEPT-DATA-LOSS"
	errOverride    = frontend.Error("ERR To choose the master, say SENTINEL FAILOVER <master-name> " + overrideSyntax)
)

// forceFailover answers once the failover has begun.
func (s *sentinel) forceFailover(c *frontend.Call, g *group) error {
	request := &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FAILOVER}
	options := c.Args[3:]
	// Every failover of a master that can be reached is a handover, which is what Valkey's option asks for.
	coordinated := len(options) == 1 && strings.EqualFold(options[0], "coordinated")
	if len(options) > 0 && !coordinated {
		if len(options) != 4 || !strings.EqualFold(options[0], "to") || !strings.EqualFold(options[3], "accept-data-loss") {
			return errOverride
		}
		request.Target = terms.ParseAddress(options[1], options[2])
		if request.Target.GetPort() == 0 {
			return frontend.Errorf("TO needs the host and the port of a server")
		}
	}
	return s.askGroups(c, []*group{g}, request, c.OK)
}

func (s *sentinel) meet(c *frontend.Call, g *group) error {
	request := &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_MEET, Target: terms.ParseAddress(c.Args[3], c.Args[4])}
	if request.Target.GetPort() == 0 {
		return frontend.Errorf("SENTINEL MEET needs the host and the port of a replica")
	}
	return s.askGroups(c, []*group{g}, request, c.OK)
}

func (s *sentinel) forget(c *frontend.Call, g *group) error {
	request := &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_FORGET, Peer: c.Args[3]}
	last := len(c.Args) - 1
	if last > 3 {
		if !strings.EqualFold(c.Args[last], "force") {
			return frontend.Errorf("SENTINEL FORGET takes several ids only with FORCE")
		}
		request.ForcedPeers = c.Args[3:last]
	}
	return s.askGroups(c, []*group{g}, request, c.OK)
}
