package core

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	askPeriod = 250 * time.Millisecond
	// Once the wait is over, peers are asked this often until a sentinel has found this server.
	slowAskPeriod = time.Second
	// A peer that is still loading is waited for this many times repl-restart-wait.
	loadingPatience = 12
	// A claim lapses when its replica has not renewed it for this long.
	claimLifetime = 10 * time.Second
)

// restart is what a master finds out about whether its data is the group's latest.
//
// A watched master that has restarted is Asking: writes wait and it feeds nobody, until its peers have
// answered or the wait is over. It is Outranked while a replica's data wins over its own; sentinels
// then replace it, or else it copies that data back. It is Superseded once it hears of a later epoch,
// and follows that epoch's master when it finds it.
type restart struct {
	standing position.Standing
	// reason says why it gives way.
	reason string
	// confirmed says that the sentinels know where this server is, and will tell it what to do.
	confirmed bool

	began time.Duration
	next  *timer
	// inquiries are by address, and nil unless it is asking.
	inquiries map[string]*inquiry
	// named says that a sentinel names this very server as the master.
	named bool
	// claims are the replicas whose data wins, by address, and claimed is when the first was heard.
	claims  map[string]*claim
	claimed time.Duration
}

type inquiry struct {
	sentinel bool
	// required says that the wait lasts until it has answered, and named that a sentinel calls it the master.
	required, named bool
	open, tried     bool
	answered        bool
	loading         bool
}

type claim struct {
	report  position.Report
	heardAt time.Duration
}

func (c *Core) givesWay() bool {
	return c.restart.standing == position.Outranked || c.restart.standing == position.Superseded
}

func (c *Core) beginAsking() {
	r, m := &c.restart, &c.memory
	if !c.watched() || len(m.servers)+len(m.sentinels) == 0 || c.own().ReplRestartWait == 0 {
		return
	}
	*r = restart{began: c.now.Elapsed, inquiries: map[string]*inquiry{}}
	for _, peer := range m.servers {
		r.inquiries[peer.address] = &inquiry{required: true}
	}
	for _, peer := range m.sentinels {
		r.inquiries[peer.address] = &inquiry{sentinel: true}
	}
	// A voter's election holds its writes. It asks only to find a master that has replaced it.
	if c.voter == nil {
		r.standing = position.Asking
		c.notice("This server was a watched master. Writes wait up to %v while it asks %d servers and %d sentinels whether its data is still the latest.",
			c.restartWait(), len(m.servers), len(m.sentinels))
	}
	c.ask()
}

func (c *Core) restartWait() time.Duration {
	return time.Duration(c.own().ReplRestartWait) * time.Millisecond
}

// stopAsking ends every doubt, since the server has been given its role.
func (c *Core) stopAsking() {
	c.restart.next.stop()
	c.restart = restart{confirmed: true}
}

// ask goes round the peers, and goes on doing so while there is doubt.
func (c *Core) ask() {
	r := &c.restart
	c.reconsider()
	// In a cluster the bus says who has replaced it.
	if r.standing == position.Leading && (r.confirmed || r.named || c.settings.Cluster.Enabled || !c.watched()) {
		c.stopAsking()
		return
	}
	for _, address := range slices.Sorted(maps.Keys(r.inquiries)) {
		c.question(address)
	}
	period := slowAskPeriod
	if r.standing == position.Asking || r.standing == position.Outranked {
		period = askPeriod
	}
	r.next.stop()
	r.next = c.after(period, c.ask)
}

func (c *Core) question(address string) {
	peer := c.restart.inquiries[address]
	if peer.open {
		return
	}
	peer.open = true
	question := &pb.PeerQuestion{Address: address}
	if peer.sentinel {
		question.MasterName = c.memory.masterName
		// A failover may need this server, on an address that the sentinels do not know.
		question.Introduces = c.since(c.restart.began) >= seekAfter
	}
	c.host.Send(peersPath, question)
}

// inquire adds a server that a peer has pointed to.
func (c *Core) inquire(address string) *inquiry {
	r := &c.restart
	_, _, valid := splitAddress(address)
	if r.inquiries[address] == nil && valid && len(r.inquiries) < 3*maxKnownPeers {
		r.inquiries[address] = &inquiry{}
		c.question(address)
	}
	return r.inquiries[address]
}

func (c *Core) peerAnswered(answer *pb.PeerAnswer) {
	peer := c.restart.inquiries[answer.Address]
	if peer == nil {
		return
	}
	peer.open, peer.tried, peer.loading = false, true, answer.Loading
	peer.answered = peer.answered || answer.Answered
	report, err := position.Parse(answer.Position)
	master := c.inquire(answer.Master)
	if master != nil && peer.sentinel {
		master.named = true
	}
	switch {
	case err != nil:
	case peer.sentinel:
		c.sentinelAnswered(answer.Address, report)
	default:
		c.serverAnswered(answer.Address, report, peer.named)
	}
	c.reconsider()
}

func (c *Core) sentinelAnswered(address string, furthest position.Report) {
	if position.Compare(c.position(), furthest.Position).Verdict == position.Later {
		c.supersede(fmt.Sprintf("the sentinel at %s has seen epoch %d", address, furthest.Epoch), furthest.Epoch)
	}
}

func (c *Core) serverAnswered(address string, peer position.Report, named bool) {
	r := &c.restart
	verdict := position.Compare(c.position(), peer.Position).Verdict
	switch {
	case peer.Node == c.dataset.stamp.Node && !peer.Replica && peer.Head() == c.position().Head():
		r.named = r.named || named
	case !peer.Replica:
		c.masterAnswered(address, peer, named)
	case verdict == position.Later:
		c.supersede(fmt.Sprintf("the replica at %s has data of epoch %d", address, peer.Epoch), peer.Epoch)
	case peer.Watched || peer.Epoch == 0 && r.standing == position.Asking:
		// One that keeps no epoch cannot refuse, nor be copied from. It gets one chance of a failover.
		c.considerClaim(address, peer)
	}
}

// replacedBy reports whether another master has this one's place. Named says that a sentinel calls
// it the master.
func (c *Core) replacedBy(peer position.Report, named bool) bool {
	r, own := &c.restart, c.position()
	comparison := position.Compare(own, peer.Position)
	switch {
	case c.voter != nil && !peer.Elected, peer.Standing == position.Outranked, peer.Standing == position.Superseded:
		return false
	case c.lostData() && peer.Lineage == c.memory.lostLineage:
		return true
	case comparison.Verdict == position.Later:
		// A former replica that an operator has taken out of the group has a later epoch too.
		return !r.named || r.standing == position.Superseded
	case comparison.Fork == position.NoFork || comparison.Verdict == position.Earlier:
		return false
	case peer.Epoch == 0:
		return named
	}
	// This server may be a replica that has been started without its replicaof line.
	return position.Outranks(peer.Position, own) || named && !position.Outranks(own, peer.Position)
}

func (c *Core) masterAnswered(address string, peer position.Report, named bool) {
	if c.settings.Cluster.Enabled || !c.replacedBy(peer, named) {
		return
	}
	host, port, _ := splitAddress(address) // it has been checked
	c.notice("The master at %s has replaced this server while it was away, so it follows that one.", address)
	c.follow(host, port, pb.Trust_TRUST_AUTOMATIC)
	c.once().RewritesConfig = true
}

// sentinelTold takes the epoch that a sentinel has seen.
func (c *Core) sentinelTold(epoch uint64) {
	r := &c.restart
	unsure := r.inquiries != nil && !c.dataset.bornBlank
	if unsure && epoch > c.dataset.position.Epoch {
		c.supersede(fmt.Sprintf("a sentinel has seen epoch %d", epoch), epoch)
	}
	c.sentinelReached()
}

func (c *Core) supersede(evidence string, epoch uint64) {
	r, d := &c.restart, &c.dataset
	d.heardEpoch = max(d.heardEpoch, epoch)
	if c.voter != nil || r.standing == position.Superseded {
		return
	}
	if c.upstream.reclaims {
		c.hangUp()
		c.endReclaim()
	}
	c.giveWay(position.Superseded, fmt.Sprintf("its data is of epoch %d, and %s", d.position.Epoch, evidence))
}

func (c *Core) giveWay(standing position.Standing, reason string) {
	c.restart.standing, c.restart.reason = standing, reason
	c.disconnectReplicas()
	c.warn("This master takes no writes: %s. To lead regardless, and lose what it lacks, run this here: %s", reason, c.leadCommand())
}

// replicaGreeted takes the position that a replica has brought, which answers for it.
func (c *Core) replicaGreeted(address string, peer position.Report, refuses bool) {
	r := &c.restart
	if c.isReplica() || !c.dataset.loaded {
		return
	}
	for _, known := range c.memory.servers {
		asked := r.inquiries[known.address]
		if asked != nil && (known.address == address || known.id == peer.Node) {
			asked.answered = true
		}
	}
	later := position.Compare(c.position(), peer.Position).Verdict == position.Later
	switch {
	case later && refuses && r.standing == position.Asking:
		c.supersede(fmt.Sprintf("the replica at %s has data of epoch %d", address, peer.Epoch), peer.Epoch)
	case later:
		c.dataset.heardEpoch = max(c.dataset.heardEpoch, peer.Epoch)
	case refuses && peer.Watched:
		c.considerClaim(address, peer)
	}
	c.reconsider()
}

// reconsider moves the standing on, by what has been heard and by the time.
func (c *Core) reconsider() {
	r := &c.restart
	maps.DeleteFunc(r.claims, func(_ string, held *claim) bool { return c.since(held.heardAt) > claimLifetime })
	switch {
	case r.standing == position.Asking && c.heardEnough():
		c.notice("No peer has later data, so this master takes writes.")
		r.standing = position.Leading
	case r.standing == position.Asking && c.waitedEnough():
		c.warn("Not every peer has answered within %v (repl-restart-wait), so this master takes writes. It gives way if one turns up with later data.", c.restartWait())
		r.standing = position.Leading
	case r.standing != position.Outranked || c.upstream.reclaims:
	case len(r.claims) == 0:
		c.warn("The replicas with later data have gone, so this master takes writes.")
		r.standing = position.Leading
	default:
		c.reclaimIfDue()
	}
}

// heardEnough needs every known server's word. A sentinel that answers must also name this server,
// since one that has moved is about to be replaced.
func (c *Core) heardEnough() bool {
	r, sentinelAnswered := &c.restart, false
	for _, peer := range r.inquiries {
		if !peer.tried && !peer.answered || peer.required && !peer.answered {
			return false
		}
		sentinelAnswered = sentinelAnswered || peer.sentinel && peer.answered
	}
	return !sentinelAnswered || r.named || r.confirmed
}

func (c *Core) waitedEnough() bool {
	wait := c.restartWait()
	for _, peer := range c.restart.inquiries {
		if peer.loading {
			wait = loadingPatience * c.restartWait()
		}
	}
	return c.since(c.restart.began) >= wait
}
