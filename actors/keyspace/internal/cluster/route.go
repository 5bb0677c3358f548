package cluster

import (
	"errors"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const (
	errCrossSlot = redis.Error("CROSSSLOT Keys in request don't hash to the same slot")
	errTryAgain  = redis.Error("TRYAGAIN Multiple keys request during rehashing of slot")
	errDown      = redis.Error("CLUSTERDOWN The cluster is down")
	errReadsOnly = redis.Error("CLUSTERDOWN The cluster is down and only accepts read commands")
	errUnserved  = redis.Error("CLUSTERDOWN Hash slot not served")
	errLateKey   = redis.Error("TRYAGAIN A newer connection has brought keys of this slot")
	errYielding  = redis.Error("NOMASTERLINK This master started without data, and waits for a replica to take over")

	noSlot = -1
)

// router is the state of Route. It allocates nothing for a command that is served.
type router struct {
	refs []redis.KeyRef
	// The keys of the command or transaction at hand, and whether any is a shard channel.
	keys     [][]byte
	channels bool
	// cursors counts those of CLUSTERSCAN among them.
	cursors int
	// scriptSlot is the slot that the running script is bound to.
	scriptSlot int
	// holding is set while commands are postponed until the next view.
	holding bool
	// restorers has, by slot, the newest connection that MIGRATE has used. Only under durability quorum.
	restorers     map[int]uint64
	restoreAsking *engine.Spec

	exec, migrate, psync, sync *engine.Spec
}

func (s *Cluster) installRouter() {
	named := s.e.Commands.Named
	s.restorers, s.restoreAsking = map[int]uint64{}, named("restore-asking")
	s.exec, s.migrate, s.psync, s.sync = named("exec"), named("migrate"), named("psync"), named("sync")
}

// BeforeScript binds a script to the slot of its first key, if it names one.
func (s *Cluster) BeforeScript(c *engine.Call) {
	s.scriptSlot = noSlot
	s.refs, _ = c.Spec.AppendKeys(s.refs[:0], c.Args)
	if len(s.refs) > 0 {
		s.scriptSlot = slots.Of(c.Args[s.refs[0].Index])
	}
}

// Route lets a command through if its keys are served here, and otherwise redirects or refuses it.
func (s *Cluster) Route(c *engine.Call) error {
	if c.Spec == s.psync || c.Spec == s.sync {
		return s.guardSync()
	}
	s.keys, s.channels, s.cursors = s.keys[:0], false, 0
	if c.Spec == s.exec {
		queue, _ := c.Client.Queue()
		for _, queued := range queue {
			s.collect(queued.Spec, queued.Args)
		}
	} else {
		s.collect(c.Spec, c.Args)
	}
	defer clear(s.keys)
	if s.mover.Due() && c.Caller == nil && !c.Retried {
		s.obeyMoveOrders()
	}
	if s.mover.Guards() {
		err := s.mover.CheckWhole(c, len(s.keys) > 0)
		if err != nil {
			return err
		}
	}
	if len(s.keys) == 0 {
		return s.awaitLedger(c)
	}
	if c.Caller != nil {
		return s.guardScript(c)
	}
	if !c.Retried && (s.outdated(c.NowMs()) || c.Spec == s.migrate && s.View.Pause != 0) {
		return s.hold()
	}
	slot, err := s.route(c, c.Client)
	if err == nil && c.Spec == s.restoreAsking && s.commits != nil {
		return s.fenceLateKeys(c, slot)
	}
	if err != nil && c.Spec == s.exec && !errors.Is(err, engine.ErrPostpone) {
		return engine.Redirection{Reply: err}
	}
	return err
}

// fenceLateKeys drops a connection that brings keys of a slot after a newer one has. Its MIGRATE has
// timed out and been repeated, and what the network held back would undo the writes since. A sender
// that is still there tries again on a new connection.
func (s *Cluster) fenceLateKeys(c *engine.Call, slot int) error {
	if c.Client.ID < s.restorers[slot] {
		s.e.CloseClient(c.Client)
		return errLateKey
	}
	s.restorers[slot] = c.Client.ID
	return nil
}

func (s *Cluster) collect(spec *engine.Spec, args [][]byte) {
	s.refs, _ = spec.AppendKeys(s.refs[:0], args)
	for _, ref := range s.refs {
		s.keys = append(s.keys, args[ref.Index])
		switch {
		case ref.Use&redis.NotKey == 0:
		case spec.Flags&redis.PubSub != 0:
			s.channels = true
		default:
			s.cursors++
		}
	}
}

// outdated reports that the view cannot be trusted to serve by. After the process has stood still
// for a node timeout, this master may have been replaced.
func (s *Cluster) outdated(nowMs int64) bool {
	if s.e.Suspended() {
		return false
	}
	return s.View == nil || s.pending != nil || s.started != s.View.Loaded || nowMs-s.View.MadeAtMs > s.View.TimeoutMs || s.mover.Unsettled()
}

// hold postpones a command until the next view. It asks for one only if the last is old: for any other
// cause one comes by itself, and asking each time would spin.
func (s *Cluster) hold() error {
	old := s.View == nil || s.e.NowMs()-s.View.MadeAtMs > s.View.TimeoutMs
	if old && !s.holding {
		s.report()
	}
	s.holding = true
	return engine.ErrPostpone
}

// guardSync keeps a master that has lost its data from passing the loss on.
func (s *Cluster) guardSync() error {
	switch {
	case s.outdated(s.e.NowMs()):
		return s.hold()
	case s.Me.Node.Yielding:
		return errYielding
	}
	return nil
}

// route decides whether the collected keys are served here.
func (s *Cluster) route(c *engine.Call, client *engine.Client) (slot int, err error) {
	slot = slots.Of(s.keys[0])
	owner := s.Owner(slot)
	if owner == nil {
		return slot, errUnserved
	}
	for _, key := range s.keys[1:] {
		if slots.Of(key) != slot {
			return slot, errCrossSlot
		}
	}
	writes := c.Flags&redis.Write != 0
	if !s.View.Ok {
		switch settings := s.e.Settings.Cluster; {
		case s.channels && settings.AllowPubsubshardWhenDown:
		case s.channels || !settings.AllowReadsWhenDown || s.Me.Node.Yielding:
			return slot, errDown
		case writes:
			return slot, errReadsOnly
		}
	}
	if owner == s.Me && s.mover.Guards() {
		err = s.mover.CheckSlot(c, slot)
	}
	switch {
	case err != nil:
		return slot, err
	case owner == s.Me && len(s.View.Migrating) == 0:
		return slot, nil
	case owner == s.Me:
		return slot, s.routeMigrating(c, slot, client, s.View.Migrating)
	case s.View.Importing[uint32(slot)] != "" && (c.Spec == s.migrate || client.Has(engine.AskingOnce) || c.Flags&redis.Asking != 0):
		if c.Spec != s.migrate && s.severalKeys() && s.missingKeys() > 0 {
			return slot, errTryAgain
		}
		return slot, nil
	case owner == s.Master && !writes && (s.channels || client.Has(engine.ReadsFromReplica)):
		return slot, s.routeOnReplica(c, slot, client)
	}
	return slot, s.reportFor(client).Redirect("MOVED", slot, owner)
}

func (s *Cluster) routeMigrating(c *engine.Call, slot int, client *engine.Client, migrating map[uint32]string) error {
	id := migrating[uint32(slot)]
	// Keys that have yet to be loaded have not left. A later check refuses the command.
	if id == "" || c.Spec == s.migrate || s.e.Mode.Loading {
		return nil
	}
	missing := s.missingKeys()
	if missing == 0 {
		return nil
	}
	if s.commits != nil {
		// That a key has left is a read, which a deposed master would get wrong.
		err := s.commits.Check(c)
		if err != nil {
			return err
		}
	}
	if missing == len(s.keys) {
		// A replica may not have heard of the target yet.
		target := s.Member(id)
		if target != nil {
			return s.reportFor(client).Redirect("ASK", slot, target)
		}
	}
	return errTryAgain
}

func (s *Cluster) severalKeys() bool {
	for _, key := range s.keys[1:] {
		if string(key) != string(s.keys[0]) {
			return true
		}
	}
	return false
}

func (s *Cluster) missingKeys() (missing int) {
	if s.channels || s.cursors == len(s.keys) {
		return 0
	}
	var item store.Item
	for _, key := range s.keys {
		s.db().Data.Find(key, &item)
		if !item.Exists() || s.e.Expired(item.ExpireAt()) {
			missing++
		}
	}
	return missing
}

// guardScript checks a command that a script runs. A script cannot be redirected half-way.
func (s *Cluster) guardScript(c *engine.Call) error {
	slot, err := s.route(c, c.Origin())
	switch {
	case err == nil:
	case errors.Is(err, errReadsOnly):
		return redis.Errorf("Script attempted to execute a write command while the cluster is down and readonly")
	case errors.Is(err, errDown):
		return redis.Errorf("Script attempted to access a key while the cluster is down")
	case errors.Is(err, errCrossSlot):
		return redis.Errorf("Command '%s' in script attempted to access keys that don't hash to the same slot", c.Spec.FullName)
	case errors.Is(err, errTryAgain):
		return redis.Errorf("Unable to execute multiple keys command '%s' in script because undeclared keys were accessed during rehashing of the slot", c.Spec.FullName)
	case errors.Is(err, errUnserved):
		return redis.Errorf("Script attempted to access a slot not served")
	default:
		return redis.Errorf("Script attempted to access a non local key in a cluster node")
	}
	if s.scriptSlot == noSlot {
		s.scriptSlot = slot
	}
	if slot != s.scriptSlot && c.Caller.Flags&engine.CrossSlot == 0 {
		return redis.Errorf("Script attempted to access keys that do not hash to the same slot")
	}
	return nil
}
