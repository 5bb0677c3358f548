package monitor

import (
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// overrideMs is how long the server that an override names has to answer.
const overrideMs = 5000

// override is an operator's choice of master, while the monitor gets in touch with that server.
type override struct {
	request *pb.SentinelRequest
	at      int64
	added   bool // the server was not known before
}

func (c *Core) requestOverride(request *pb.SentinelRequest) {
	address := c.locate(request.Target)
	known := c.serverAt(address)
	var failure string
	switch {
	case c.override != nil:
		failure = "INPROG Another override is waiting for its server"
	case known != nil:
		c.askInfo(known)
	case terms.IsNamed(address) && !c.watch.Globals.ResolveHostnames:
		failure = "ERR A host name needs 'sentinel resolve-hostnames yes'; give an IP address"
	case len(c.replicas) >= maxInstances:
		failure = "ERR This master already has as many known servers as it can have"
	default:
		server := c.newInstance(address)
		server.hiddenSince = c.now // no failover of our own is to correct it meanwhile
		c.replicas = append(c.replicas, server)
	}
	if failure != "" {
		c.toSentinel(&pb.SentinelAnswer{Request: request.Request, Error: failure})
		return
	}
	c.override = &override{request: request, at: c.now, added: known == nil}
}

// pursueOverride passes the request to the coordinator behind a view in which the server has answered.
func (c *Core) pursueOverride() {
	o := c.override
	if o == nil {
		return
	}
	target := c.serverAt(c.locate(o.request.Target))
	answered := target != nil && target.isCurrent() && target.info.AskedAt >= o.at
	if !answered && !c.alarm.Due(o.at+overrideMs) {
		return
	}
	c.override = nil
	if answered && !target.info.Loading {
		c.reveal(target)
		c.changed = true
		c.toFailover(&pb.SentinelRequest{Request: o.request.Request, Action: o.request.Action, Target: target.address})
		return
	}
	failure := "ERR That server does not answer INFO as a master or a replica; check its address and auth-pass"
	if answered {
		failure = "LOADING That server is still loading its data; try again when it has finished"
	}
	c.toSentinel(&pb.SentinelAnswer{Request: o.request.Request, Error: failure})
	if o.added && target != nil && target != c.master {
		c.drop(target)
	}
}
