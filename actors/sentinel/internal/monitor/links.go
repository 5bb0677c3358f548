package monitor

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type linkKind int

// A peer has only the first. Hellos have a link of their own because a paused server holds
// PUBLISH, and with it every PING and order behind it.
const (
	commandLink linkKind = iota
	subscriptionLink
	helloLink
	linkKinds
)

var linkNames = [linkKinds]string{"cmd", "pubsub", "hello"}

const (
	maxPending   = 100
	redialStepMs = 50
)

// link is one connection. With no id there is none, and with one it is open or being opened.
type link struct {
	id       uint64
	open     bool
	openedAt int64
	heardAt  int64
	localIP  string
	pending  []call

	failures int64 // since it last worked
	retryAt  int64

	subscribed     bool
	hearsHandovers bool
	guarded        bool // the peer demanded a password
	authenticated  bool // and accepted ours
}

// call is a command that awaits its reply.
type call struct {
	purpose purpose
	at      int64
	epoch   int64
}

type purpose int

const (
	forNothing purpose = iota
	forPing
	forInfo
	forSubscribe
	forPublish
	forReplicaOf
	forQuorum
	forPause
	forPausedInfo
	forAsk
	forGuardCheck
	forAuth
	forIdentity
	forProduct
)

func (l *link) awaits(wanted purpose) bool {
	return slices.ContainsFunc(l.pending, func(sent call) bool { return sent.purpose == wanted })
}

// send queues a command. Commands of one step for one link leave in one write.
func (c *Core) send(member *instance, kind linkKind, sent call, words ...string) bool {
	l := &member.links[kind]
	if !l.open || len(l.pending) >= maxPending {
		return false
	}
	renamed, ok := c.watch.Options.RenamedCommands[words[0]]
	if ok && !member.isPeer() {
		words[0] = renamed
	}
	if sent.at == 0 {
		sent.at = c.now
	}
	l.pending = append(l.pending, sent)
	n := len(c.out.Links)
	if n == 0 || c.out.Links[n-1].Link != l.id {
		c.out.Links = append(c.out.Links, &pb.SentinelLinkOrder{Link: l.id})
	}
	order := c.out.Links[len(c.out.Links)-1]
	order.Commands = append(order.Commands, &pb.Words{Words: words})
	return true
}

func (c *Core) command(member *instance, why purpose, words ...string) bool {
	return c.send(member, commandLink, call{purpose: why}, words...)
}

func (c *Core) keepLinks(member *instance) {
	if terms.IsNamed(member.address) && c.doubtsName(member) {
		c.lookUp(member.address.Host)
	}
	if member.address.Ip == "" || member.address.Port == 0 {
		return
	}
	for kind := range linkKinds {
		l := &member.links[kind]
		if l.open && c.isStuck(l, kind) {
			c.hangUp(member, kind)
		}
		// The others wait for the first, so that a dead server is dialled once and not three times.
		wanted := kind == commandLink || !member.isPeer() && member.connected()
		if l.id == 0 && wanted && c.alarm.Due(l.retryAt) {
			c.lastLink++
			l.id = c.lastLink
			c.out.Links = append(c.out.Links, &pb.SentinelLinkOrder{Link: l.id, Dial: member.address})
		}
	}
}

// isStuck finds a connection that the network has dropped without a word.
func (c *Core) isStuck(l *link, kind linkKind) bool {
	oldEnoughAt := l.openedAt + c.watch.Periods.MinLinkReconnect
	if kind == subscriptionLink {
		return c.alarm.Due(max(oldEnoughAt, l.heardAt+3*c.watch.Periods.Publish))
	}
	return len(l.pending) > 0 && c.alarm.Due(max(oldEnoughAt, l.pending[0].at+c.watch.Options.DownAfterMs/2))
}

func (c *Core) hangUp(member *instance, kind linkKind) {
	id := member.links[kind].id
	if id != 0 {
		c.out.Links = append(c.out.Links, &pb.SentinelLinkOrder{Link: id, HangUp: true})
		c.closed(member, kind)
	}
}

// hangUpAll starts afresh, without the wait that earlier failures have earned.
func (c *Core) hangUpAll(member *instance) {
	for kind := range linkKinds {
		c.hangUp(member, kind)
		member.links[kind] = link{}
	}
}

func (c *Core) closed(member *instance, kind linkKind) {
	l := &member.links[kind]
	c.changed = c.changed || l.open && kind == commandLink
	// A link that worked is redialled at once: a failover kills every client of the servers it changes.
	waitMs := min(l.failures*l.failures*redialStepMs, c.pingPeriodMs(member))
	*l = link{failures: min(l.failures+1, 100), retryAt: c.now + waitMs}
	if kind == commandLink && member.waitingSince == 0 {
		member.waitingSince = c.now
	}
}

func (c *Core) linkEvent(event *pb.SentinelLinkEvent) {
	member, kind := c.ownerOf(event.Link)
	if member == nil {
		return
	}
	l := &member.links[kind]
	l.heardAt = c.now
	switch {
	case event.Kind == pb.SentinelLinkEvent_KIND_OPENED:
		l.open, l.openedAt, l.localIP = true, c.now, event.Text
		c.greet(member, kind)
	case event.Kind == pb.SentinelLinkEvent_KIND_CLOSED:
		c.closed(member, kind)
	case kind == subscriptionLink && len(event.Items) == 3 && event.Items[0] == "message":
		c.published(member, event.Items[1], event.Items[2])
	case len(l.pending) == 0:
		c.hangUp(member, kind)
	default:
		sent := l.pending[0]
		l.pending = slices.Delete(l.pending, 0, 1)
		c.replied(member, kind, sent, event)
	}
}

func (c *Core) ownerOf(id uint64) (*instance, linkKind) {
	for member := range c.everyone {
		for kind := range linkKinds {
			if member.links[kind].id == id {
				return member, kind
			}
		}
	}
	return nil, 0
}

func (c *Core) greet(member *instance, kind linkKind) {
	say := func(why purpose, words ...string) { c.send(member, kind, call{purpose: why}, words...) }
	options := c.watch.Options
	switch {
	case member.isPeer() && len(c.watch.PeerCredentials) > 0:
		say(forGuardCheck, "PING")
		say(forAuth, append([]string{"AUTH"}, c.watch.PeerCredentials...)...)
	case member.isPeer(), options.AuthPass == "":
	case options.AuthUser != "":
		say(forNothing, "AUTH", options.AuthUser, options.AuthPass)
	default:
		say(forNothing, "AUTH", options.AuthPass)
	}
	say(forNothing, "CLIENT", "SETNAME", "sentinel-"+c.watch.SentinelId[:8]+"-"+linkNames[kind])
	if member.isPeer() {
		say(forIdentity, "SENTINEL", "MYID")
		say(forProduct, "INFO", "server")
	}
	switch kind {
	case commandLink:
		member.pingedAt, member.infoAskedAt, c.changed = 0, 0, true
	case subscriptionLink:
		say(forSubscribe, "SUBSCRIBE", terms.HelloChannel)
	}
}

func (c *Core) replied(member *instance, kind linkKind, sent call, reply *pb.SentinelLinkEvent) {
	l := &member.links[kind]
	failed := reply.Kind == pb.SentinelLinkEvent_KIND_ERROR_REPLY
	unauthenticated := failed && strings.HasPrefix(reply.Text, "NOAUTH")
	switch sent.purpose {
	case forPing:
		c.pingAnswered(member, reply.Text)
		if unauthenticated {
			c.hangUp(member, kind) // the password may be right by the next attempt
		}
	case forInfo, forPausedInfo:
		c.infoAnswered(member, sent, reply)
	case forSubscribe, forPublish:
		if unauthenticated || failed && sent.purpose == forSubscribe {
			c.hangUp(member, kind)
		} else {
			l.subscribed, l.failures = sent.purpose == forSubscribe, 0
		}
	case forReplicaOf:
		if failed {
			c.notice("-slaveof-refused", c.describe(member)+" #"+reply.Text)
		}
	case forQuorum:
		if failed {
			c.notice("-quorum-refused", c.describe(member)+" #"+reply.Text)
		}
	case forPause:
		c.pauseAnswered(member, sent, reply)
	case forAsk:
		c.askAnswered(member, sent, reply)
	case forGuardCheck:
		l.guarded = unauthenticated
	case forAuth:
		l.authenticated = l.guarded && !failed
	case forIdentity:
		c.identified(member, reply)
	case forProduct:
		member.mayGossip, c.changed = failed || strings.Contains(reply.Text, "understudy"), true
	}
}

// The master is pinged five times within down-after, which bounds how late a silent death is seen.
func (c *Core) pingPeriodMs(member *instance) int64 {
	if member == c.master {
		return min(c.watch.Periods.Ping, max(c.watch.Options.DownAfterMs/5, 10))
	}
	return min(c.watch.Periods.Ping, max(c.watch.Options.DownAfterMs, 10))
}

func (c *Core) infoPeriodMs(member *instance) int64 {
	// What a server says next decides the failover that may be waiting for it.
	undecided := member.info.GetLoading() || member.report.Standing == position.Asking
	if undecided {
		return min(c.watch.Periods.Info, 200)
	}
	troubled := c.master.isDown() || c.doubtSince != 0 && c.knowsData() || c.progress.Phase != pb.SentinelPhase_SENTINEL_PHASE_UNSPECIFIED
	if member == c.master {
		// A young group is still gaining replicas, and one that is not known cannot be promoted.
		troubled = troubled || member.reportsReplica || c.now-member.links[commandLink].openedAt < c.watch.Periods.Info
		// Only INFO shows that a master has lost its majority.
		troubled = troubled || member.info.GetQuorumState() != ""
		// The writes that it takes while a replica is away may be on no other server.
		troubled = troubled || slices.ContainsFunc(c.replicas, func(replica *instance) bool { return !isInSync(replica) })
	} else {
		troubled = troubled || !member.follows || !member.info.GetLinkUp()
	}
	if troubled {
		return min(c.watch.Periods.Info, 1000)
	}
	return c.watch.Periods.Info
}

// probe sends the periodic PING, INFO and hello, never a second while the first is unanswered.
func (c *Core) probe(member *instance) {
	commands := &member.links[commandLink]
	if !commands.open {
		return
	}
	if !commands.awaits(forPing) && c.alarm.Due(member.pingedAt+c.pingPeriodMs(member)) && c.command(member, forPing, "PING") {
		member.pingedAt = c.now
		if member.waitingSince == 0 {
			member.waitingSince = c.now
			c.alarm.Due(c.now + c.watch.Options.DownAfterMs)
		}
	}
	if !member.isPeer() && !commands.awaits(forInfo) && c.alarm.Due(c.infoDueAt(member)) {
		c.askInfo(member)
	}
	c.announce(member)
	events := &member.links[subscriptionLink]
	if events.subscribed && !events.hearsHandovers && member.info.GetNodeId() != "" {
		// Apart from the first subscription, which an ACL that lacks this channel must not break.
		events.hearsHandovers = c.send(member, subscriptionLink, call{}, "SUBSCRIBE", terms.HandoverChannel)
	}
}

func (c *Core) infoDueAt(server *instance) int64 {
	dueAt := server.infoAskedAt + c.infoPeriodMs(server)
	if server.infoAskedAt < c.judgeFrom {
		return min(dueAt, c.judgeFrom)
	}
	return dueAt
}

func (c *Core) askInfo(member *instance) {
	if c.command(member, forInfo, "INFO") {
		member.infoAskedAt = c.now
	}
}
