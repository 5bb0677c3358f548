package clusterview

import (
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errUnknownArgument = redis.Error("ERR unknown argument")

// ParseMigrateSlots reads CLUSTER MIGRATESLOTS.
func ParseMigrateSlots(c *redis.Call) (*pb.ClusterCommand, error) {
	command := &pb.ClusterCommand{Verb: pb.ClusterVerb_CLUSTER_VERB_START_MOVES}
	var all slots.Ranges
	for args := c.Args[2:]; len(args) > 0; {
		plan, rest, err := parsePlan(args)
		if err != nil {
			return nil, err
		}
		if len(all.Intersect(plan.Slots)) > 0 {
			return nil, redis.Errorf("Slot ranges in migrations overlap")
		}
		all, args = all.Union(plan.Slots), rest
		command.Plans = append(command.Plans, plan)
	}
	return command, nil
}

// parsePlan reads one SLOTSRANGE with its NODE.
func parsePlan(args [][]byte) (plan *pb.MovePlan, rest [][]byte, err error) {
	if !redis.Is(args[0], "slotsrange") {
		return nil, nil, redis.ErrSyntax
	}
	plan = &pb.MovePlan{}
	var named []string
	for args = args[1:]; len(args) >= 2 && !redis.Is(args[0], "node"); args = args[2:] {
		first, last, err := parseSpan(args)
		if err != nil {
			return nil, nil, err
		}
		if first > last {
			return nil, nil, redis.Errorf("Start slot number %d is greater than end slot number %d.", first, last)
		}
		for from, to := range slots.Ranges(plan.Slots).Spans() {
			if first <= to && from <= last {
				return nil, nil, redis.Errorf("Slot range %d-%d overlaps with previous range %d-%d.", first, last, from, to)
			}
		}
		plan.Slots = slots.Ranges{first, last}.Union(plan.Slots)
		named = append(named, fmt.Sprintf("%d-%d", first, last))
	}
	switch {
	case len(named) == 0:
		return nil, nil, redis.Errorf("No slot ranges specified")
	case len(args) < 2:
		return nil, nil, redis.ErrSyntax
	case len(args[1]) != nodetable.IDLength:
		return nil, nil, redis.Errorf("Invalid node name: %s", excerpt(args[1]))
	}
	plan.Node, plan.Named = string(args[1]), strings.Join(named, " ")
	return plan, args[2:], nil
}

func parseSpan(args [][]byte) (first, last uint32, err error) {
	first, err = ParseSlot(args[0])
	if err == nil {
		last, err = ParseSlot(args[1])
	}
	return first, last, err
}

// parseSpans reads pairs of slots in any order.
func parseSpans(args [][]byte) (set slots.Ranges, err error) {
	for ; len(args) > 0; args = args[2:] {
		first, last, err := parseSpan(args)
		if err != nil {
			return nil, err
		}
		if first > last {
			return nil, redis.Errorf("start slot number %d is greater than end slot number %d", first, last)
		}
		twice := set.Intersect(slots.Ranges{first, last})
		if len(twice) > 0 {
			return nil, redis.Errorf("Slot %d specified multiple times", twice[0])
		}
		set = set.Union(slots.Ranges{first, last})
	}
	return set, nil
}

// ParseMigration reads CLUSTER MIGRATION. STATUS has no verb, and like CANCEL names its move or none for all.
func ParseMigration(c *redis.Call) (*pb.ClusterCommand, error) {
	command := &pb.ClusterCommand{}
	switch action := c.Args[2]; {
	case redis.Is(action, "import"):
		if len(c.Args)%2 == 0 {
			return nil, c.WrongArity()
		}
		set, err := parseSpans(c.Args[3:])
		command.Verb, command.Plans = pb.ClusterVerb_CLUSTER_VERB_START_MOVES, []*pb.MovePlan{{Slots: set}}
		return command, err
	case redis.Is(action, "cancel"):
		command.Verb = pb.ClusterVerb_CLUSTER_VERB_CANCEL_MOVES
	case !redis.Is(action, "status"):
		return nil, errUnknownArgument
	}
	all, one := redis.Is(c.Args[3], "all"), redis.Is(c.Args[3], "id")
	switch {
	case !all && !one:
		return nil, errUnknownArgument
	case all && len(c.Args) != 4, one && len(c.Args) != 5:
		return nil, c.WrongArity()
	case one && len(c.Args[4]) == 0:
		// An empty id names no move, not all of them.
		command.Move = "-"
	case one:
		command.Move = excerpt(c.Args[4])
	}
	return command, nil
}

// ParseFlushSlot reads CLUSTER FLUSHSLOT.
func ParseFlushSlot(c *redis.Call) (uint32, error) {
	slot, err := ParseSlot(c.Args[2])
	knownMode := len(c.Args) == 3 || len(c.Args) == 4 && (redis.Is(c.Args[3], "sync") || redis.Is(c.Args[3], "async"))
	if err == nil && !knownMode {
		err = redis.ErrSyntax
	}
	return slot, err
}

// ParseTrimSlots reads TRIMSLOTS.
func ParseTrimSlots(c *redis.Call) (slots.Ranges, error) {
	if !redis.Is(c.Args[1], "ranges") {
		return nil, redis.Errorf("missing ranges argument")
	}
	count, err := redis.Integer(c.Args[2])
	if err != nil {
		return nil, err
	}
	bounds := c.Args[3:]
	if len(bounds)%2 != 0 || count != int64(len(bounds)/2) {
		return nil, redis.Errorf("invalid number of ranges")
	}
	return parseSpans(bounds)
}
