package core

import (
	"fmt"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Refusal is a command's error as the client sees it, but for the code.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// Command obeys an operator, or changes nothing. It returns the status to reply with.
func (c *Core) Command(now int64, command *pb.ClusterCommand) (status string, err error) {
	c.now = now
	c.changed()
	err = c.guardMoving(command)
	if err != nil {
		return "", err
	}
	verb := command.Verb
	switch verb {
	case pb.ClusterVerb_CLUSTER_VERB_START_MOVES:
		return c.startMoves(command.Plans)
	case pb.ClusterVerb_CLUSTER_VERB_CANCEL_MOVES:
		return c.cancelMoves(command.Move), nil
	case pb.ClusterVerb_CLUSTER_VERB_MEET:
		err = c.meet(command)
	case pb.ClusterVerb_CLUSTER_VERB_FORGET:
		err = c.forget(command.Node)
	case pb.ClusterVerb_CLUSTER_VERB_REPLICATE:
		err = c.replicate(command)
	case pb.ClusterVerb_CLUSTER_VERB_RESET_SOFT, pb.ClusterVerb_CLUSTER_VERB_RESET_HARD:
		if c.me.isMaster() && command.HasKeys {
			return "", Refusal("CLUSTER RESET can't be called with master nodes containing keys")
		}
		err = c.checkMayLeave(command.HasKeys)
		if err == nil {
			c.reset(verb == pb.ClusterVerb_CLUSTER_VERB_RESET_HARD)
		}
	case pb.ClusterVerb_CLUSTER_VERB_REPLICATE_NO_ONE:
		err = c.detach(command.HasKeys)
	case pb.ClusterVerb_CLUSTER_VERB_ADD_SLOTS:
		err = c.changeSlots(command.Slots, c.me)
	case pb.ClusterVerb_CLUSTER_VERB_DELETE_SLOTS:
		err = c.changeSlots(command.Slots, nil)
	case pb.ClusterVerb_CLUSTER_VERB_FLUSH_SLOTS:
		err = c.flushSlots(command.HasKeys)
	case pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING, pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING,
		pb.ClusterVerb_CLUSTER_VERB_SLOT_STABLE, pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE:
		err = c.setSlot(command)
	case pb.ClusterVerb_CLUSTER_VERB_BUMP_EPOCH:
		if c.bumpEpoch() {
			return fmt.Sprintf("BUMPED %d", c.me.ConfigEpoch), nil
		}
		return fmt.Sprintf("STILL %d", c.me.ConfigEpoch), nil
	case pb.ClusterVerb_CLUSTER_VERB_SET_EPOCH:
		err = c.setEpoch(command.Epoch)
	case pb.ClusterVerb_CLUSTER_VERB_FAILOVER, pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE, pb.ClusterVerb_CLUSTER_VERB_FAILOVER_TAKEOVER:
		err = c.failOver(verb)
	case pb.ClusterVerb_CLUSTER_VERB_SAVE:
		c.out.Save = true
	default:
		err = refuse("Unknown cluster command %d", verb)
	}
	return "OK", err
}

func (c *Core) replicate(command *pb.ClusterCommand) error {
	master := c.nodes[command.Node]
	switch {
	case master == nil:
		return refuse("Unknown node %s", command.Node)
	case master == c.me:
		return Refusal("Can't replicate myself")
	case !master.isMaster():
		return Refusal("I can only replicate a master, not a replica.")
	case c.me.isMaster() && (c.me.isVoter() || command.HasKeys):
		return Refusal("To set a master the node must be empty and without assigned slots.")
	}
	if !c.isKin(master) {
		err := c.checkMayLeave(command.HasKeys)
		if err != nil {
			return err
		}
	}
	c.follow(master, true)
	return nil
}

// detach makes a replica the master of a new shard without slots. The keyspace drops its keys.
func (c *Core) detach(hasKeys bool) error {
	if c.me.isMaster() {
		return nil
	}
	err := c.checkMayLeave(hasKeys)
	if err != nil {
		return err
	}
	c.notice("CLUSTER REPLICATE NO ONE: this replica leaves its shard, and becomes an empty master.")
	c.retire()
	c.election, c.handover, c.local.adopting, c.announceAt = election{}, handover{}, false, 0
	c.edit(func(own *pb.ClusterNode) { own.MasterId, own.ShardId = "", c.newID() })
	c.me.deservesReplica = false
	return nil
}

func (c *Core) changeSlots(list []uint32, to *node) error {
	if to != nil && !c.me.isMaster() {
		return Refusal("A replica cannot own slots")
	}
	for _, slot := range list {
		owner := c.owners[slot]
		switch {
		case to == nil && owner == nil:
			return refuse("Slot %d is already unassigned", slot)
		case to != nil && owner != nil:
			return refuse("Slot %d is already busy", slot)
		}
	}
	for _, slot := range list {
		delete(c.importing, slot)
		c.assign(slot, to)
	}
	c.adoptOwners()
	return nil
}

func (c *Core) flushSlots(hasKeys bool) error {
	if hasKeys {
		return Refusal("DB must be empty to perform CLUSTER FLUSHSLOTS.")
	}
	for slot := range c.me.owned.All() {
		c.assign(slot, nil)
	}
	c.adoptOwners()
	return nil
}

func (c *Core) setEpoch(epoch uint64) error {
	switch {
	case len(c.list)+len(c.meetings) > 1:
		return Refusal("The user can assign a config epoch only when the node does not know any other node.")
	case c.me.ConfigEpoch != 0:
		return Refusal("Node config epoch is already non-zero")
	}
	c.edit(func(own *pb.ClusterNode) { own.ConfigEpoch = epoch })
	return nil
}

func (c *Core) setSlot(command *pb.ClusterCommand) error {
	verb, slot, other := command.Verb, command.Slots[0], c.nodes[command.Node]
	mine := c.owners[slot] == c.me
	switch {
	case !c.me.isMaster():
		return Refusal("Please use SETSLOT only with masters.")
	case (c.me.Yielding || c.outranked()) && verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE && other == c.me:
		return Refusal("This master lacks data that a replica has, and is about to be replaced: give the slot to its successor")
	case verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_STABLE:
		delete(c.migrating, slot)
		delete(c.importing, slot)
	case verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING && !mine:
		return refuse("I'm not the owner of hash slot %d", slot)
	case verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING && mine:
		return refuse("I'm already the owner of hash slot %d", slot)
	case other == nil && verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE:
		return refuse("Unknown node %s", command.Node)
	case other == nil:
		return refuse("I don't know about node %s", command.Node)
	case !other.isMaster():
		return Refusal("Target node is not a master")
	case verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING:
		c.migrating[slot] = other.Id
	case verb == pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING:
		c.importing[slot] = other.Id
	case mine && other != c.me && command.HasKeys:
		return refuse("Can't assign hashslot %d to a different node while I still hold keys for this hash slot.", slot)
	default:
		c.giveSlot(slot, other, command.HasKeys)
		return nil
	}
	c.out.Save = true
	return nil
}

func (c *Core) giveSlot(slot uint32, to *node, hasKeys bool) {
	from, marks := c.owners[slot], len(c.migrating)+len(c.importing)
	if !hasKeys {
		delete(c.migrating, slot)
	}
	if to == c.me {
		if c.importing[slot] != "" || from != nil && from != c.me {
			c.bumpEpoch()
		}
		if c.importing[slot] != "" && from != nil && from != c.me {
			c.taken[slot] = from.ShardId
		}
		delete(c.importing, slot)
	}
	if len(c.migrating)+len(c.importing) != marks {
		c.out.Save = true
	}
	if from == to {
		return
	}
	c.assign(slot, to)
	c.adoptOwners()
	if from == c.me && !c.me.isVoter() && c.config.AllowMigration {
		c.notice("This node has given away its last slot. It becomes a replica of %s.", to.label())
		c.follow(to, false)
	}
}
