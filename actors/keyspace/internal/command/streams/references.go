package streams

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

// references is what deleting an entry does about the groups that still refer to it.
type references uint8

const (
	// unstated acts as keepReferences.
	unstated references = iota
	keepReferences
	deleteReferences
	onlyAcknowledged
)

var referenceWords = [...]string{keepReferences: "keepref", deleteReferences: "delref", onlyAcknowledged: "acked"}

func referencesNamed(arg []byte) references {
	for rule := keepReferences; rule <= onlyAcknowledged; rule++ {
		if redis.Is(arg, referenceWords[rule]) {
			return rule
		}
	}
	return unstated
}

// removal gathers what a command takes from a stream, to propagate it as XACK and XDEL.
type removal struct {
	stream *stream.Stream
	groups []*stream.Group
	// acknowledged has a list for each of the groups.
	acknowledged [][]stream.ID
	deleted      []stream.ID
	changes      int
}

func newRemoval(s *stream.Stream) *removal {
	return &removal{stream: s, groups: s.Groups(), acknowledged: make([][]stream.ID, s.GroupCount())}
}

// acknowledge ends an entry's being pending in one group, or with nil in all, and reports whether it was.
func (r *removal) acknowledge(id stream.ID, only *stream.Group) (wasPending bool) {
	for i, group := range r.groups {
		if only != nil && group != only {
			continue
		}
		p := group.Pending.Find(id)
		if p != nil {
			group.Acknowledge(p)
			r.acknowledged[i] = append(r.acknowledged[i], id)
			r.changes++
			wasPending = true
		}
	}
	return wasPending
}

// held reports whether some group has yet to read or acknowledge an entry.
func (r *removal) held(id stream.ID) bool {
	for _, group := range r.groups {
		if group.LastID.Before(id) || group.Pending.Find(id) != nil {
			return true
		}
	}
	return false
}

// What XDELEX and XACKDEL say of each id.
const (
	notFound   = -1
	wasDeleted = 1
	heldBack   = 2
)

func (r *removal) delete(id stream.ID, rule references) (outcome int64) {
	if rule == onlyAcknowledged && r.held(id) {
		return heldBack
	}
	if rule == deleteReferences {
		r.acknowledge(id, nil)
	}
	existed := r.stream.Delete(id)
	if !existed {
		return notFound
	}
	r.deleted = append(r.deleted, id)
	r.changes++
	return wasDeleted
}

func (r *removal) propagate(c *command.Call, key []byte) {
	for i, group := range r.groups {
		propagateIDs(c, r.acknowledged[i], []byte("XACK"), key, []byte(group.Name))
	}
	propagateIDs(c, r.deleted, []byte("XDEL"), key)
}

func propagateIDs(c *command.Call, ids []stream.ID, head ...[]byte) {
	const idsPerEffect = 1024
	for c.Propagating() && len(ids) > 0 {
		effect, count := head, min(len(ids), idsPerEffect)
		for _, id := range ids[:count] {
			effect = append(effect, id.Append(nil))
		}
		c.Propagate(effect...)
		ids = ids[count:]
	}
}

// parseRemoval reads "[rule] IDS count id ...", in either order.
func parseRemoval(args [][]byte) (rule references, ids [][]byte, err error) {
	for len(args) > 0 {
		switch {
		case rule == unstated && referencesNamed(args[0]) != unstated:
			rule, args = referencesNamed(args[0]), args[1:]
		case len(args) > 1 && redis.Is(args[0], "ids"):
			count, err := redis.IntegerIn(args[1], 1, math.MaxInt64, redis.Error("ERR Number of IDs must be a positive integer"))
			if err != nil {
				return rule, nil, err
			}
			args = args[2:]
			if count > int64(len(args)) {
				return rule, nil, redis.Error("ERR The `numids` parameter must match the number of arguments")
			}
			ids, args = args[:count], args[count:]
		default:
			return rule, nil, redis.ErrSyntax
		}
	}
	if ids == nil {
		return rule, nil, redis.Error("ERR IDS option is required")
	}
	return rule, ids, nil
}

func deleteByRule(c *command.Call) error {
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	return removeEach(c, item, item.Exists(), c.Args[2:], (*removal).delete)
}

func acknowledgeAndDelete(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	group := stream.Of(item).Group(c.Args[2])
	return removeEach(c, item, group != nil, c.Args[3:], func(r *removal, id stream.ID, rule references) int64 {
		wasPending := r.acknowledge(id, group)
		if !wasPending {
			return notFound
		}
		// An entry that was gone already counts as deleted.
		return max(r.delete(id, rule), wasDeleted)
	})
}

// removeEach answers for each id. Without the stream or group that the command needs, none is found.
func removeEach(c *command.Call, item *store.Item, present bool, args [][]byte, remove func(*removal, stream.ID, references) int64) error {
	rule, idArgs, err := parseRemoval(args)
	if err != nil {
		return err
	}
	if !present {
		c.Array(len(idArgs))
		for range idArgs {
			c.Int(notFound)
		}
		return nil
	}
	ids, err := parseIDs(idArgs)
	if err != nil {
		return err
	}
	r := newRemoval(stream.Edit(item))
	c.Array(len(ids))
	for _, id := range ids {
		c.Int(remove(r, id, rule))
	}
	if len(r.deleted) > 0 {
		c.Changed(item, r.changes, command.EventStream, "xdel")
	} else if r.changes > 0 {
		c.Dirty(r.changes)
	}
	r.propagate(c, item.Key())
	return nil
}
