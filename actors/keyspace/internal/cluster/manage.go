package cluster

import (
	"net/netip"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errBadSlot = engine.Error("ERR Invalid or out of range slot")
	maxPort    = 65535
)

// order has the cluster actor carry out a command. Other clients wait meanwhile, so the keys that
// the command counted stay as they are, and the next command sees the result.
func (s *cluster) order(c *engine.Call, command *pb.ClusterCommand) error {
	if !c.CanSuspend() {
		return engine.Errorf("CLUSTER %s cannot run while another command is under way", strings.ToUpper(c.Spec.Name))
	}
	result := s.ask(c, command)
	if result.Error != "" {
		return engine.Error("ERR " + result.Error)
	}
	c.Status(result.Status)
	return nil
}

func (s *cluster) ask(c *engine.Call, command *pb.ClusterCommand) *pb.ClusterResult {
	s.e.Send(tree.Cluster, command)
	c.Await(func() bool { return s.result != nil })
	result := s.result
	s.result = nil
	s.apply(result.View)
	return result
}

// settingsChanged has CONFIG SET wait for the cluster actor, so that the next command sees its effect.
func (s *cluster) settingsChanged(c *engine.Call, previous *pb.Settings) error {
	if err := nodetable.CheckAnnouncedIP(s.e.Settings.Cluster); err != nil {
		return err
	}
	if !proto.Equal(previous.Cluster, s.e.Settings.Cluster) && c.CanSuspend() {
		s.e.Send(tree.Cluster, &pb.Reconfigure{Settings: proto.CloneOf(s.e.Settings)})
		s.ask(c, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SAVE})
	}
	return nil
}

func (s *cluster) hasKeys() bool { return s.db().Data.Len() > 0 }

func (s *cluster) simple(verb pb.ClusterVerb) func(*engine.Call) error {
	return func(c *engine.Call) error { return s.order(c, &pb.ClusterCommand{Verb: verb, HasKeys: s.hasKeys()}) }
}

func (s *cluster) aboutNode(verb pb.ClusterVerb) func(*engine.Call) error {
	return func(c *engine.Call) error {
		return s.order(c, &pb.ClusterCommand{Verb: verb, Node: excerpt(c.Args[2]), HasKeys: s.hasKeys()})
	}
}

// excerpt is an argument as an error may repeat it. It is longer than any id.
func excerpt(arg []byte) string {
	const longest = 128
	return string(arg[:min(len(arg), longest)])
}

func parseSlot(arg []byte) (uint32, error) {
	slot, err := engine.IntegerIn(arg, 0, slots.Count-1, errBadSlot)
	return uint32(slot), err
}

// changeSlots reads single slots if step is one, and ranges if it is two.
func (s *cluster) changeSlots(verb pb.ClusterVerb, step int) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if len(c.Args)%step != 0 {
			return c.WrongArity()
		}
		bounds := make([]uint32, len(c.Args)-2)
		for i := range bounds {
			var err error
			if bounds[i], err = parseSlot(c.Args[2+i]); err != nil {
				return err
			}
		}
		command, named := &pb.ClusterCommand{Verb: verb}, make([]bool, slots.Count)
		for i := 0; i < len(bounds); i += step {
			first, last := bounds[i], bounds[i+step-1]
			if first > last {
				return engine.Errorf("start slot number %d is greater than end slot number %d", first, last)
			}
			for slot := first; slot <= last; slot++ {
				if named[slot] {
					return engine.Errorf("Slot %d specified multiple times", slot)
				}
				named[slot], command.Slots = true, append(command.Slots, slot)
			}
		}
		return s.order(c, command)
	}
}

func (s *cluster) setSlot(c *engine.Call) error {
	if s.master != nil {
		return engine.Errorf("Please use SETSLOT only with masters.")
	}
	slot, err := parseSlot(c.Args[2])
	if err != nil {
		return err
	}
	command := &pb.ClusterCommand{Slots: []uint32{slot}, Node: excerpt(c.Args[len(c.Args)-1]), HasKeys: s.keysIn(int(slot)) > 0}
	switch action, named := c.Args[3], len(c.Args) == 5; {
	case named && engine.Is(action, "migrating"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING
	case named && engine.Is(action, "importing"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING
	case named && engine.Is(action, "node"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE
	case len(c.Args) == 4 && engine.Is(action, "stable"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_STABLE
	default:
		return engine.Errorf("Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")
	}
	return s.order(c, command)
}

func (s *cluster) meet(c *engine.Call) error {
	if len(c.Args) > 5 {
		return c.SubcommandSyntax()
	}
	port, isNumber := resp.ParseInt(c.Args[3])
	if !isNumber {
		return engine.Errorf("Invalid base port specified: %s", excerpt(c.Args[3]))
	}
	bus := port + nodetable.BusOffset
	if len(c.Args) == 5 {
		if bus, isNumber = resp.ParseInt(c.Args[4]); !isNumber {
			return engine.Errorf("Invalid bus port specified: %s", excerpt(c.Args[4]))
		}
	}
	ip, err := netip.ParseAddr(string(c.Args[2]))
	if err != nil || ip.Zone() != "" || min(port, bus) <= 0 || max(port, bus) > maxPort {
		return engine.Errorf("Invalid node address specified: %s:%s", excerpt(c.Args[2]), excerpt(c.Args[3]))
	}
	return s.order(c, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_MEET, Ip: ip.Unmap().String(), Port: port, BusPort: bus})
}

func (s *cluster) failover(c *engine.Call) error {
	verb := pb.ClusterVerb_CLUSTER_VERB_FAILOVER
	switch {
	case len(c.Args) == 2:
	case len(c.Args) > 3:
		return c.SubcommandSyntax()
	case engine.Is(c.Args[2], "force"):
		verb = pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE
	case engine.Is(c.Args[2], "takeover"):
		verb = pb.ClusterVerb_CLUSTER_VERB_FAILOVER_TAKEOVER
	default:
		return engine.ErrSyntax
	}
	return s.order(c, &pb.ClusterCommand{Verb: verb})
}

func (s *cluster) reset(c *engine.Call) error {
	command := &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_RESET_SOFT, HasKeys: s.hasKeys()}
	switch {
	case len(c.Args) > 3:
		return c.SubcommandSyntax()
	case len(c.Args) == 2 || engine.Is(c.Args[2], "soft"):
	case engine.Is(c.Args[2], "hard"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_RESET_HARD
	default:
		return engine.ErrSyntax
	}
	if err := s.order(c, command); err != nil {
		return err
	}
	// Only a former replica gets here with keys, which are its master's.
	if s.hasKeys() {
		c.Dirty(s.e.Flush(s.e.Databases()...))
		c.Propagate([]byte("FLUSHALL"))
	}
	return nil
}

func (s *cluster) setConfigEpoch(c *engine.Call) error {
	epoch, err := engine.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if epoch < 0 {
		return engine.Errorf("Invalid config epoch specified: %d", epoch)
	}
	return s.order(c, &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SET_EPOCH, Epoch: uint64(epoch)})
}

func keySlot(c *engine.Call) error {
	c.Count(slots.Of(c.Args[2]))
	return nil
}

func (s *cluster) countKeysInSlot(c *engine.Call) error {
	slot, err := engine.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if slot < 0 || slot >= slots.Count {
		return engine.Errorf("Invalid slot")
	}
	c.Count(s.keysIn(int(slot)))
	return nil
}

func (s *cluster) getKeysInSlot(c *engine.Call) error {
	slot, err := engine.Integer(c.Args[2])
	if err != nil {
		return err
	}
	limit, err := engine.Integer(c.Args[3])
	if err != nil {
		return err
	}
	if slot < 0 || slot >= slots.Count || limit < 0 {
		return engine.Errorf("Invalid slot or number of keys")
	}
	keys := s.keysOf(int(slot), int(limit))
	c.Array(len(keys))
	for _, key := range keys {
		c.Bulk(key)
	}
	return nil
}
