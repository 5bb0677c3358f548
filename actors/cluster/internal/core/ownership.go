package core

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// pinMs is how long an operator's word on a slot outweighs its former owner's claim.
const pinMs = 5000

type ownership struct {
	owners               [slots.Count]*node
	assigned             int
	migrating, importing map[uint32]string
	pins                 map[uint32]pin
	// taken has the source's shard for slots imported key by key, while that still claims them.
	taken map[uint32]string
	// unresolved is set while claims have changed and owners have not followed.
	unresolved bool
	layout     uint64
}

// pin stands while an operator goes round the nodes. Without it, a record that is merely late
// would undo the command.
type pin struct {
	against *node
	until   int64
}

// assign sets an owner at an operator's command. Finish with adoptOwners.
func (c *Core) assign(slot uint32, to *node) {
	from := c.owners[slot]
	if to != c.me {
		delete(c.taken, slot)
	}
	if from != nil && from != to && from != c.me {
		c.pins[slot] = pin{from, c.now + pinMs}
	} else if c.pins[slot].against == to {
		delete(c.pins, slot)
	}
	c.owners[slot] = to
}

func (c *Core) expirePins() {
	before := len(c.pins)
	maps.DeleteFunc(c.pins, func(_ uint32, p pin) bool { return p.until <= c.now })
	c.unresolved = c.unresolved || len(c.pins) < before
}

// adoptOwners brings everything else in line with the table of owners.
func (c *Core) adoptOwners() {
	c.recount()
	c.edit(func(own *pb.ClusterNode) { own.Slots = c.me.owned })
}

func (c *Core) recount() {
	replicated := slices.ContainsFunc(c.list, func(n *node) bool { return !n.isMaster() })
	were := make([]bool, len(c.list))
	for i, n := range c.list {
		were[i], n.owned = n.isVoter(), nil
	}
	c.assigned, c.voters = 0, 0
	for first, last := range slots.Runs(c.owners[:]) {
		owner := c.owners[first]
		if owner != nil {
			owner.owned = owner.owned.Extend(uint32(first), uint32(last))
			c.assigned += last - first + 1
		}
	}
	for i, n := range c.list {
		if n.isVoter() {
			c.voters++
			n.deservesReplica = n.deservesReplica || replicated && !were[i]
		}
		if n.isVoter() != were[i] {
			// Whom to watch has changed.
			c.wake(c.now)
		}
	}
	c.layout++
	c.saveSoon()
	c.changed()
}

// outranks orders claims. The id decides between equal epochs as their collision will.
func (n *node) outranks(other *node) bool {
	return n.ConfigEpoch > other.ConfigEpoch || n.ConfigEpoch == other.ConfigEpoch && n.Id < other.Id
}

// resolve gives each slot to its best claimant. A slot that nobody claims stays with its last
// owner, since the next one's claim is usually on its way.
func (c *Core) resolve() {
	if !c.unresolved {
		return
	}
	var best [slots.Count]*node
	c.weighClaims(&best)
	source := c.me
	master := c.master()
	if master != nil {
		source = master
	}
	var taker *node
	lostMigrating := false
	for slot, winner := range &best {
		owner := c.owners[slot]
		switch {
		case winner == owner:
		case winner != nil:
			if owner == source && (taker == nil || taker.ShardId != c.me.ShardId) {
				taker = winner
			}
			if owner == c.me {
				lostMigrating = lostMigrating || c.migrating[uint32(slot)] != ""
				delete(c.migrating, uint32(slot))
			}
			c.owners[slot] = winner
		case !owner.isMaster():
			c.owners[slot] = nil
		}
	}
	c.adoptOwners()
	c.unresolved = false
	if taker != nil && source.Voter == nil {
		// Its last slot may have gone elsewhere after a successor took the others.
		heir := c.shardMaster(c.me.ShardId)
		if heir != nil && heir.isVoter() {
			taker = heir
		}
	}
	// A shard with a move under way has keys that must outlast its claims.
	mayLeave := c.config.AllowMigration && !source.Moving && !source.Importing
	if mayLeave && lostMigrating && c.local.status.HasKeys && !c.me.isVoter() {
		mayLeave, c.emptyingFor = false, taker
	}
	// One that was replaced while it took a slot leaves that to its successor too.
	replaced := source == c.me && taker != nil && taker.ShardId == c.me.ShardId && c.holdsOnlyTaken()
	if taker != nil && taker != c.me && (!source.isVoter() || replaced) && (mayLeave || taker.ShardId == c.me.ShardId) {
		c.notice("The slots of this shard now belong to %s, so this node becomes its replica.", taker.label())
		c.follow(taker, false)
	}
}

func (c *Core) holdsOnlyTaken() bool {
	for slot := range c.me.owned.All() {
		if c.taken[slot] == "" {
			return false
		}
	}
	return true
}

func (c *Core) weighClaims(best *[slots.Count]*node) {
	for _, n := range c.list {
		n.beatenBy = nil
	}
	leaders := c.leaders()
	for _, n := range c.list {
		// Within a quorum shard the voters decide, whatever the config epochs are.
		successor := leaders.successorOf(n)
		if successor != nil && n.isMaster() {
			n.beatenBy = successor
			continue
		}
		// A dead node cannot withdraw a claim, so one that has lost must not come back by itself.
		dormant := n.failing() && !n.freshClaim
		n.freshClaim = false
		for slot := range ranges(n.Slots).All() {
			rival := best[slot]
			switch {
			case len(c.pins) > 0 && c.pins[slot].against == n:
			case dormant && c.owners[slot] != n:
				n.beatenBy = c.owners[slot]
			case rival == nil:
				best[slot] = n
			case n.outranks(rival):
				best[slot], rival.beatenBy = n, n
			default:
				n.beatenBy = rival
			}
		}
	}
}

// settleCollision gives a new epoch to the lower id of two masters that share one. A master with
// slots waits until it knows all that the other does: a new epoch would revive claims it has lost.
func (c *Core) settleCollision(other *node, informed bool) {
	me := c.me
	if other.ConfigEpoch != me.ConfigEpoch || !other.isMaster() || !me.isMaster() || other.Id < me.Id || me.isVoter() && !informed {
		return
	}
	if me.Voter == nil || !c.isKin(other) {
		c.takeNewEpoch()
	}
}

func (c *Core) takeNewEpoch() {
	c.edit(func(own *pb.ClusterNode) { own.ConfigEpoch = c.currentEpoch + 1 })
}

// bumpEpoch makes the own epoch the highest without asking anybody, unless it is already.
func (c *Core) bumpEpoch() (bumped bool) {
	own := c.me.ConfigEpoch
	if own != 0 && own == c.currentEpoch && !slices.ContainsFunc(c.list, func(n *node) bool { return n != c.me && n.isMaster() && n.ConfigEpoch == own }) {
		return false
	}
	c.takeNewEpoch()
	c.notice("This node has taken the config epoch %d without a vote.", c.me.ConfigEpoch)
	return true
}

// follow makes this node a replica. Unless an operator ordered it, or the master is of another
// shard, the position rule protects the data held here.
func (c *Core) follow(master *node, ordered bool) {
	c.local.adopting = c.local.adopting || ordered || master.ShardId != c.me.ShardId
	c.local.following++
	if !c.isKin(master) {
		c.retire()
	}
	c.election, c.handover = election{}, handover{}
	clear(c.migrating)
	clear(c.importing)
	c.edit(func(own *pb.ClusterNode) {
		own.MasterId, own.ShardId, own.Slots, own.Yielding = master.Id, master.ShardId, nil, false
	})
	c.out.Save, c.announceAt = true, 0
	c.changed()
}

// followChain keeps a replica from hanging off another replica.
func (c *Core) followChain() {
	master := c.master()
	if master == nil {
		return
	}
	above := c.nodes[master.MasterId]
	// A voter takes its shard's data to no other.
	stays := above != nil && c.me.Voter.GetFormed() && c.local.status.HasKeys && !c.isKin(above)
	if above != nil && above.isMaster() && !stays {
		c.notice("This node's master has become a replica of %s, so this node follows that one.", above.label())
		c.follow(above, false)
	}
}

// breakCircle promotes the best of replicas that follow one another, as when a master is back from
// a copy of its disk on which it was its own replica's replica.
func (c *Core) breakCircle() {
	head := c.master()
	for steps := 0; head != nil && !head.isMaster() && steps < len(c.list); steps++ {
		head = c.nodes[head.MasterId]
	}
	circles := head != nil && !head.isMaster() && !c.governed()
	if circles {
		master := c.shardMaster(c.me.ShardId)
		if master != nil && master.isVoter() {
			c.notice("This node's master is a replica too, so this node follows the shard's master, %s.", master.label())
			c.follow(master, false)
			return
		}
	}
	fit := func(n *node) bool { return !n.failing() && !n.NoFailover && !n.DiskFailing }
	ahead := func(n *node) bool {
		mayHaveMore := n.data.Loading || !n.dataKnown && n.Loading || c.precedes(n)
		return c.isKin(n) && (n.isMaster() && !n.failing() || fit(n) && mayHaveMore)
	}
	if !c.lasted(&c.headlessAt, circles && c.local.loaded, c.config.TimeoutMs) || !fit(c.me) || slices.ContainsFunc(c.list, ahead) {
		return
	}
	c.notice("The nodes of this shard are all replicas of one another. This one has the latest data, and becomes the master.")
	c.promote(c.currentEpoch + 1)
}

// promote makes this replica the owner of its master's slots.
func (c *Core) promote(epoch uint64) {
	for slot := range c.inheritance().All() {
		c.owners[slot] = c.me
	}
	c.edit(func(own *pb.ClusterNode) { own.ConfigEpoch = epoch })
	c.inheritLedger(c.master())
	c.recount()
	c.edit(func(own *pb.ClusterNode) { own.MasterId, own.Slots = "", c.me.owned })
	c.namePromotedData()
	c.election, c.handover, c.local.adopting, c.announceAt = election{}, handover{}, false, 0
	c.resolve()
}

// inheritance is the slots that the master both claims and owns.
func (c *Core) inheritance() (inherited slots.Ranges) {
	master := c.master()
	for slot := range ranges(master.Slots).All() {
		if c.owners[slot] == master {
			inherited = inherited.Extend(slot, slot)
		}
	}
	return inherited
}
