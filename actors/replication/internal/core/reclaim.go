package core

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// How long an outranked master leaves it to a failover, if one can come and if none can.
const (
	reclaimAfter         = 10 * time.Second
	reclaimPromptlyAfter = 2 * time.Second
)

// considerClaim gives way to a replica whose data wins over this master's.
func (c *Core) considerClaim(address string, peer position.Report) {
	r := &c.restart
	if c.voter != nil || r.standing == position.Superseded || !c.worthReclaiming(peer) {
		delete(r.claims, address)
		return
	}
	if r.claims == nil {
		r.claims = map[string]*claim{}
	}
	if len(r.claims) < maxKnownPeers || r.claims[address] != nil {
		r.claims[address] = &claim{peer, c.now.Elapsed}
	}
	if r.standing == position.Outranked {
		return
	}
	r.claimed = c.now.Elapsed
	c.giveWay(position.Outranked, fmt.Sprintf("the replica at %s has writes that it lacks", address))
	if !r.next.pending() {
		r.next = c.after(askPeriod, c.ask)
	}
}

// worthReclaiming reports whether a replica has this master's own data, and more of it. A master
// that came back blank may have lost its memory too, and then goes by who is pointed at it.
func (c *Core) worthReclaiming(peer position.Report) bool {
	own := c.position()
	switch verdict := position.Compare(own, peer.Position).Verdict; {
	case !peer.Replica || peer.Halted || verdict == position.Later:
		return false
	case verdict != position.Foreign && verdict != position.Unknown:
		return position.Outranks(peer.Position, own)
	case c.lostData():
		return peer.Lineage == c.memory.lostLineage && (c.startedBlank() || own.Empty)
	}
	return c.startedBlank() && !c.dataset.shared && peer.Lineage != ""
}

// reclaimIfDue copies the best replica's data back, where no failover has come or can. The server
// stays the master meanwhile, and gains no authority by it.
func (c *Core) reclaimIfDue() {
	r := &c.restart
	best, wait := "", reclaimPromptlyAfter
	for _, address := range slices.Sorted(maps.Keys(r.claims)) {
		peer := r.claims[address].report
		if !peer.NeverPromoted && !c.settings.Cluster.Enabled {
			wait = reclaimAfter
		}
		if best == "" || position.Outranks(peer.Position, r.claims[best].report.Position) {
			best = address
		}
	}
	source := r.claims[best].report
	host, port, reachable := splitAddress(best)
	if c.since(r.claimed) < wait || !reachable || source.Loading || source.Epoch == 0 {
		return
	}
	c.notice("No failover has come, so this master copies its data back from the replica at %s.", best)
	c.upstream.aim(host, port, pb.Trust_TRUST_EXPLICIT)
	c.upstream.reclaims = true
	c.connect()
}

// endReclaim leaves it to be tried again, after the same wait.
func (c *Core) endReclaim() {
	c.upstream.aim("", 0, pb.Trust_TRUST_AUTOMATIC)
	c.restart.claimed = c.now.Elapsed
}

func (c *Core) reclaimed() {
	r := &c.restart
	c.hangUp()
	c.endReclaim()
	c.rename(c.host.NewID())
	c.memory.lostLineage = ""
	r.standing, r.claims = position.Leading, nil
	c.notice("This master has its data back, and takes writes.")
}
