package cluster

import (
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// order has the cluster actor carry out a command. Other clients wait meanwhile, so the keys that
// the command counted stay as they are, and the next command sees the result.
func (s *Cluster) order(c *engine.Call, order *pb.ClusterCommand) error {
	status, err := s.carryOut(c, order)
	if err == nil {
		c.Status(status)
	}
	return err
}

// carryOut is order without the reply. A change of slots is the command's effect, and commits as one.
func (s *Cluster) carryOut(c *engine.Call, order *pb.ClusterCommand) (status string, err error) {
	if !c.CanSuspend() {
		return "", redis.Errorf("CLUSTER %s cannot run while another command is under way", strings.ToUpper(c.Spec.Name))
	}
	result := s.ask(c, order)
	if result.Error != "" {
		return "", redis.Error("ERR " + result.Error)
	}
	if changesLedger(c.Spec) && s.mover.Due() {
		s.mover.Obey()
		c.AwaitCommit()
	}
	return result.Status, nil
}

func (s *Cluster) ask(c *engine.Call, order *pb.ClusterCommand) *pb.ClusterResult {
	s.e.Send(tree.Cluster, order)
	c.Await(func() bool { return s.result != nil })
	result := s.result
	s.result = nil
	s.apply(result.View)
	return result
}

// CheckSettings refuses an address that could not be announced.
func (s *Cluster) CheckSettings() error { return nodetable.CheckAnnouncedIP(s.e.Settings.Cluster) }

// ApplySettings has CONFIG SET wait for the cluster actor, so that the next command sees its effect.
func (s *Cluster) ApplySettings(c *engine.Call, previous *pb.Settings) {
	if !proto.Equal(previous.Cluster, s.e.Settings.Cluster) && c.CanSuspend() {
		s.e.Send(tree.Cluster, &pb.Reconfigure{Settings: proto.CloneOf(s.e.Settings)})
		s.ask(c, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SAVE})
	}
}

func (s *Cluster) hasKeys() bool { return s.db().Data.Stored() > 0 }

func (s *Cluster) ordering(parse clusterview.Parser) func(*engine.Call) error {
	return func(c *engine.Call) error {
		order, err := parse(c.Base())
		if err != nil {
			return err
		}
		order.HasKeys = s.hasKeys()
		return s.order(c, order)
	}
}

func (s *Cluster) setSlot(c *engine.Call) error {
	if s.Master != nil {
		return redis.Errorf("Please use SETSLOT only with masters.")
	}
	order, err := clusterview.ParseSetSlot(c.Base())
	if err != nil {
		return err
	}
	order.HasKeys = s.keysIn(int(order.Slots[0])) > 0
	// Whether a source may follow the taker of its last slot depends on its having keys.
	if s.status != nil && s.statusChanged() {
		s.report()
	}
	return s.order(c, order)
}

// leaving is ordering for a command that may make a replica a master without slots. Its keys are
// its former master's, and go even if the change could not be stored.
func (s *Cluster) leaving(parse clusterview.Parser) func(*engine.Call) error {
	return func(c *engine.Call) error {
		shard := s.Me.Node.ShardId
		wasReplica := s.Master != nil
		err := s.ordering(parse)(c)
		if wasReplica && s.Master == nil && s.Me.Node.ShardId != shard && s.hasKeys() {
			c.Dirty(s.e.Flush(s.e.Databases()...))
			c.Propagate([]byte("FLUSHALL"))
		}
		return err
	}
}

func keySlot(c *engine.Call) error {
	c.Count(slots.Of(c.Args[2]))
	return nil
}

func (s *Cluster) countKeysInSlot(c *engine.Call) error {
	slot, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if slot < 0 || slot >= slots.Count {
		return redis.Errorf("Invalid slot")
	}
	c.Count(s.keysIn(int(slot)))
	return nil
}

func (s *Cluster) getKeysInSlot(c *engine.Call) error {
	slot, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	limit, err := redis.Integer(c.Args[3])
	if err != nil {
		return err
	}
	if slot < 0 || slot >= slots.Count || limit < 0 {
		return redis.Errorf("Invalid slot or number of keys")
	}
	keys := s.keysOf(int(slot), int(limit))
	c.Array(len(keys))
	for _, key := range keys {
		c.Bulk(key)
	}
	return nil
}
