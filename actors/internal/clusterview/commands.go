package clusterview

import (
	"net/netip"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	errBadSlot = redis.Error("ERR Invalid or out of range slot")
	maxPort    = 65535
)

// Parser turns a subcommand into a message for the cluster actor. The caller adds HasKeys.
type Parser func(c *redis.Call) (*pb.ClusterCommand, error)

// ParsePlain reads a subcommand without arguments.
func ParsePlain(verb pb.ClusterVerb) Parser {
	return func(*redis.Call) (*pb.ClusterCommand, error) { return &pb.ClusterCommand{Verb: verb}, nil }
}

// ParseNode reads a subcommand whose argument is a node's id.
func ParseNode(verb pb.ClusterVerb) Parser {
	return func(c *redis.Call) (*pb.ClusterCommand, error) {
		return &pb.ClusterCommand{Verb: verb, Node: excerpt(c.Args[2])}, nil
	}
}

// ParseReplicate reads CLUSTER REPLICATE, with a node's id or NO ONE.
func ParseReplicate(c *redis.Call) (*pb.ClusterCommand, error) {
	switch {
	case len(c.Args) == 3:
		return ParseNode(pb.ClusterVerb_CLUSTER_VERB_REPLICATE)(c)
	case len(c.Args) > 4:
		return nil, c.SubcommandSyntax()
	case redis.Is(c.Args[2], "no") && redis.Is(c.Args[3], "one"):
		return &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_REPLICATE_NO_ONE}, nil
	}
	return nil, redis.ErrSyntax
}

// excerpt is an argument as an error may repeat it. It is longer than any id.
func excerpt(arg []byte) string {
	const longest = 128
	return string(arg[:min(len(arg), longest)])
}

// ParseSlot reads one slot.
func ParseSlot(arg []byte) (uint32, error) {
	slot, err := redis.IntegerIn(arg, 0, slots.Count-1, errBadSlot)
	return uint32(slot), err
}

// ParseSlots reads single slots if step is one, and ranges if it is two.
func ParseSlots(verb pb.ClusterVerb, step int) Parser {
	return func(c *redis.Call) (*pb.ClusterCommand, error) {
		if len(c.Args)%step != 0 {
			return nil, c.WrongArity()
		}
		bounds := make([]uint32, len(c.Args)-2)
		for i := range bounds {
			var err error
			bounds[i], err = ParseSlot(c.Args[2+i])
			if err != nil {
				return nil, err
			}
		}
		command, named := &pb.ClusterCommand{Verb: verb}, make([]bool, slots.Count)
		for i := 0; i < len(bounds); i += step {
			first, last := bounds[i], bounds[i+step-1]
			if first > last {
				return nil, redis.Errorf("start slot number %d is greater than end slot number %d", first, last)
			}
			for slot := first; slot <= last; slot++ {
				if named[slot] {
					return nil, redis.Errorf("Slot %d specified multiple times", slot)
				}
				named[slot], command.Slots = true, append(command.Slots, slot)
			}
		}
		return command, nil
	}
}

// ParseSetSlot reads CLUSTER SETSLOT.
func ParseSetSlot(c *redis.Call) (*pb.ClusterCommand, error) {
	slot, err := ParseSlot(c.Args[2])
	if err != nil {
		return nil, err
	}
	command := &pb.ClusterCommand{Slots: []uint32{slot}, Node: excerpt(c.Args[len(c.Args)-1])}
	switch action, named := c.Args[3], len(c.Args) == 5; {
	case named && redis.Is(action, "migrating"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_MIGRATING
	case named && redis.Is(action, "importing"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_IMPORTING
	case named && redis.Is(action, "node"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_NODE
	case len(c.Args) == 4 && redis.Is(action, "stable"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_SLOT_STABLE
	default:
		return nil, redis.Errorf("Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")
	}
	return command, nil
}

// ParseMeet reads CLUSTER MEET.
func ParseMeet(c *redis.Call) (*pb.ClusterCommand, error) {
	if len(c.Args) > 5 {
		return nil, c.SubcommandSyntax()
	}
	port, isNumber := resp.ParseInt(c.Args[3])
	if !isNumber {
		return nil, redis.Errorf("Invalid base port specified: %s", excerpt(c.Args[3]))
	}
	bus := port + nodetable.BusOffset
	if len(c.Args) == 5 {
		bus, isNumber = resp.ParseInt(c.Args[4])
		if !isNumber {
			return nil, redis.Errorf("Invalid bus port specified: %s", excerpt(c.Args[4]))
		}
	}
	ip, err := netip.ParseAddr(string(c.Args[2]))
	if err != nil || ip.Zone() != "" || min(port, bus) <= 0 || max(port, bus) > maxPort {
		return nil, redis.Errorf("Invalid node address specified: %s:%s", excerpt(c.Args[2]), excerpt(c.Args[3]))
	}
	return &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_MEET, Ip: ip.Unmap().String(), Port: port, BusPort: bus}, nil
}

// ParseFailover reads CLUSTER FAILOVER.
func ParseFailover(c *redis.Call) (*pb.ClusterCommand, error) {
	verb := pb.ClusterVerb_CLUSTER_VERB_FAILOVER
	switch {
	case len(c.Args) == 2:
	case len(c.Args) > 3:
		return nil, c.SubcommandSyntax()
	case redis.Is(c.Args[2], "force"):
		verb = pb.ClusterVerb_CLUSTER_VERB_FAILOVER_FORCE
	case redis.Is(c.Args[2], "takeover"):
		verb = pb.ClusterVerb_CLUSTER_VERB_FAILOVER_TAKEOVER
	default:
		return nil, redis.ErrSyntax
	}
	return &pb.ClusterCommand{Verb: verb}, nil
}

// ParseSetConfigEpoch reads CLUSTER SET-CONFIG-EPOCH.
func ParseSetConfigEpoch(c *redis.Call) (*pb.ClusterCommand, error) {
	epoch, err := redis.Integer(c.Args[2])
	if err != nil {
		return nil, err
	}
	if epoch < 0 {
		return nil, redis.Errorf("Invalid config epoch specified: %d", epoch)
	}
	return &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_SET_EPOCH, Epoch: uint64(epoch)}, nil
}

// ParseReset reads CLUSTER RESET.
func ParseReset(c *redis.Call) (*pb.ClusterCommand, error) {
	switch {
	case len(c.Args) > 3:
		return nil, c.SubcommandSyntax()
	case len(c.Args) == 2 || redis.Is(c.Args[2], "soft"):
		return &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_RESET_SOFT}, nil
	case redis.Is(c.Args[2], "hard"):
		return &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_RESET_HARD}, nil
	}
	return nil, redis.ErrSyntax
}

// messageTypes has the kinds of message that Redis has too, under its names and by its numbers.
var messageTypes = []struct {
	kind pb.ClusterKind
	name string
}{
	{pb.ClusterKind_CLUSTER_KIND_PING, "ping"},
	{pb.ClusterKind_CLUSTER_KIND_PONG, "pong"},
	{pb.ClusterKind_CLUSTER_KIND_MEET, "meet"},
	{pb.ClusterKind_CLUSTER_KIND_FAIL, "fail"},
	{pb.ClusterKind_CLUSTER_KIND_PUBLISH, "publish"},
	{pb.ClusterKind_CLUSTER_KIND_VOTE_REQUEST, "auth-req"},
	{pb.ClusterKind_CLUSTER_KIND_VOTE, "auth-ack"},
	{pb.ClusterKind_CLUSTER_KIND_UPDATE, "update"},
	{pb.ClusterKind_CLUSTER_KIND_PAUSE_REQUEST, "mfstart"},
}

// ParseDrop reads the argument of DEBUG DROP-CLUSTER-PACKET-FILTER.
func ParseDrop(arg []byte) (*pb.ClusterDrop, error) {
	number, err := redis.IntegerIn(arg, -1, int64(len(messageTypes))-1, redis.Errorf("The bus has no such type of message"))
	if err != nil {
		return nil, err
	}
	drop := &pb.ClusterDrop{}
	if number >= 0 {
		drop.Kind = messageTypes[number].kind
	}
	return drop, nil
}
