package hotkeys

import (
	"math"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
)

// request is the arguments of HOTKEYS START.
type request struct {
	cpu, net bool
	count    int64
	// duration is zero for a run that lasts until it is stopped.
	duration time.Duration
	// One command in sampleRatio is put down to its keys.
	sampleRatio int64
	// slots is nil for all.
	slots slots.Ranges
}

// parseRequest takes the node's slots, and whether it is in a cluster at all.
func parseRequest(args [][]byte, served slots.Ranges, inCluster bool) (request, error) {
	r := request{count: 10, sampleRatio: 1}
	args, err := r.parseMetrics(args)
	for len(args) > 0 && err == nil {
		if len(args) == 1 {
			return r, redis.ErrSyntax
		}
		word, value := args[0], args[1]
		args = args[2:]
		switch {
		case redis.Is(word, "count"):
			r.count, err = redis.IntegerIn(value, 1, 64, redis.Error("ERR COUNT must be between 1 and 64"))
		case redis.Is(word, "duration"):
			var seconds int64
			seconds, err = redis.IntegerIn(value, 1, 1_000_000, redis.Error("ERR DURATION must be between 1 and 1000000"))
			r.duration = time.Duration(seconds) * time.Second
		case redis.Is(word, "sample"):
			r.sampleRatio, err = redis.IntegerIn(value, 1, math.MaxInt32, redis.Error("ERR SAMPLE ratio must be positive"))
		case redis.Is(word, "slots") && !inCluster:
			err = redis.Error("ERR SLOTS parameter cannot be used in non-cluster mode")
		case redis.Is(word, "slots"):
			args, err = r.parseSlots(value, args, served)
		default:
			err = redis.ErrSyntax
		}
	}
	return r, err
}

func (r *request) parseMetrics(args [][]byte) (rest [][]byte, err error) {
	if len(args) < 2 || !redis.Is(args[0], "metrics") {
		return nil, redis.Error("ERR METRICS parameter is required")
	}
	count, err := redis.IntegerIn(args[1], 1, 2, redis.Error("ERR METRICS count must be > 0 and <= 2"))
	if err != nil {
		return nil, err
	}
	rest = args[2:]
	if count > int64(len(rest)) {
		return nil, redis.Error("ERR METRICS count does not match number of metric types provided")
	}
	for _, metric := range rest[:count] {
		switch {
		case redis.Is(metric, "cpu") && r.cpu:
			return nil, redis.Error("ERR METRICS CPU defined more than once!")
		case redis.Is(metric, "net") && r.net:
			return nil, redis.Error("ERR METRICS NET defined more than once!")
		}
		r.cpu = r.cpu || redis.Is(metric, "cpu")
		r.net = r.net || redis.Is(metric, "net")
	}
	if !r.cpu && !r.net {
		return nil, redis.Error("ERR METRICS no valid metrics passed. Supported: CPU|NET")
	}
	return rest[count:], nil
}

func (r *request) parseSlots(countArg []byte, args [][]byte, served slots.Ranges) (rest [][]byte, err error) {
	if r.slots != nil {
		return nil, redis.Error("ERR SLOTS parameter already specified")
	}
	count, err := redis.IntegerIn(countArg, 1, slots.Count, redis.Error("ERR SLOTS count must be between 1 and 16384"))
	if err != nil {
		return nil, err
	}
	if count > int64(len(args)) {
		return nil, redis.Error("ERR not enough slot numbers provided")
	}
	var chosen []uint32
	for _, arg := range args[:count] {
		slot, err := redis.IntegerIn(arg, 0, slots.Count-1, redis.Error("ERR Invalid or out of range slot"))
		if err != nil {
			return nil, err
		}
		if !served.Has(uint32(slot)) {
			return nil, redis.Errorf("slot %d not handled by this node", slot)
		}
		chosen = append(chosen, uint32(slot))
	}
	slices.Sort(chosen)
	for _, slot := range chosen {
		if r.slots.Has(slot) {
			return nil, redis.Error("ERR duplicate slot number")
		}
		r.slots = r.slots.Extend(slot, slot)
	}
	return args[count:], nil
}
