package streams

import (
	"cmp"
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

const defaultFullCount = 10

func withStream(describe func(*command.Call, *stream.Stream) error) func(*command.Call) error {
	return func(c *command.Call) error {
		item, err := c.ReadAs(c.Args[2], store.Stream)
		if err != nil {
			return err
		}
		if !item.Exists() {
			return redis.ErrNoSuchKey
		}
		return describe(c, stream.Of(item))
	}
}

// named writes a field's name, and returns the call for its value.
func named(c *command.Call, name string) *command.Call {
	c.BulkString(name)
	return c
}

func describeStream(c *command.Call, s *stream.Stream) (err error) {
	options, limit := c.Args[3:], int64(defaultFullCount)
	full := len(options) > 0
	counted := len(options) == 3 && redis.Is(options[1], "count")
	wellFormed := !full || redis.Is(options[0], "full") && (len(options) == 1 || counted)
	if !wellFormed {
		return c.SubcommandSyntax()
	}
	if len(options) == 3 {
		limit, err = redis.Integer(options[2])
		if err != nil {
			return err
		}
		if limit < 0 {
			limit = defaultFullCount
		}
	}
	fields := 10
	if full {
		fields = 9
	}
	// Some clients refuse fields that they do not know, so only a stream that uses these shows them.
	if s.Idempotent() {
		fields += producerFields
	}
	c.Map(fields)
	named(c, "length").Count(s.Len())
	// There is no radix tree. The chunks stand in a list, which makes one node.
	named(c, "radix-tree-keys").Count(s.Chunks())
	named(c, "radix-tree-nodes").Count(s.Chunks() + 1)
	writeID(named(c, "last-generated-id"), s.LastID)
	writeID(named(c, "max-deleted-entry-id"), s.MaxDeletedID)
	named(c, "entries-added").Int(int64(s.EntriesAdded))
	writeID(named(c, "recorded-first-entry-id"), s.FirstID())
	if s.Idempotent() {
		describeProducers(c, s.Producers())
	}
	if full {
		writeRange(named(c, "entries"), s, stream.ID{}, stream.MaxID, limit, false)
		named(c, "groups").Array(s.GroupCount())
		for _, group := range s.Groups() {
			describeGroupFully(c, group, limit)
		}
		return nil
	}
	named(c, "groups").Count(s.GroupCount())
	if !writeEntryAt(named(c, "first-entry"), s, s.FirstID()) {
		c.Null()
	}
	if !writeEntryAt(named(c, "last-entry"), s, s.TopID()) {
		c.Null()
	}
	return nil
}

func describeProgress(c *command.Call, group *stream.Group) {
	writeID(named(c, "last-delivered-id"), group.LastID)
	writeIfKnown(named(c, "entries-read"), group.EntriesRead, group.EntriesRead != stream.Unknown)
	lag, known := group.Lag()
	writeIfKnown(named(c, "lag"), lag, known)
}

func writeIfKnown(c *command.Call, n int64, known bool) {
	if known {
		c.Int(n)
	} else {
		c.Null()
	}
}

func describeGroupFully(c *command.Call, group *stream.Group, limit int64) {
	c.Map(7)
	named(c, "name").BulkString(group.Name)
	describeProgress(c, group)
	describePending(c, &group.Pending, limit, true)
	named(c, "consumers").Array(group.ConsumerCount())
	for _, consumer := range group.Consumers() {
		c.Map(5)
		named(c, "name").BulkString(consumer.Name)
		named(c, "seen-time").Int(consumer.SeenAtMs)
		named(c, "active-time").Int(consumer.ActiveAtMs)
		describePending(c, &consumer.Pending, limit, false)
	}
}

func describePending(c *command.Call, list *stream.PendingList, limit int64, withOwner bool) {
	named(c, "pel-count").Count(list.Len())
	count := min(int64(list.Len()), cmp.Or(limit, math.MaxInt64))
	named(c, "pending").Array(int(count))
	for p := list.From(stream.ID{}); count > 0; p, count = list.After(p.ID), count-1 {
		if withOwner {
			c.Array(4)
			writeID(c, p.ID)
			c.BulkString(p.Owner.Name)
		} else {
			c.Array(3)
			writeID(c, p.ID)
		}
		c.Int(p.DeliveredAtMs)
		c.Int(int64(p.Deliveries))
	}
}

func describeGroups(c *command.Call, s *stream.Stream) error {
	c.Array(s.GroupCount())
	for _, group := range s.Groups() {
		c.Map(6)
		named(c, "name").BulkString(group.Name)
		named(c, "consumers").Count(group.ConsumerCount())
		named(c, "pending").Count(group.Pending.Len())
		describeProgress(c, group)
	}
	return nil
}

func describeConsumers(c *command.Call, s *stream.Stream) error {
	group := s.Group(c.Args[3])
	if group == nil {
		return noGroup(c.Args[2], c.Args[3])
	}
	c.Array(group.ConsumerCount())
	for _, consumer := range group.Consumers() {
		inactiveMs := int64(-1)
		if consumer.ActiveAtMs != -1 {
			inactiveMs = c.NowMs() - consumer.ActiveAtMs
		}
		c.Map(4)
		named(c, "name").BulkString(consumer.Name)
		named(c, "pending").Count(consumer.Pending.Len())
		named(c, "idle").Int(max(0, c.NowMs()-consumer.SeenAtMs))
		named(c, "inactive").Int(inactiveMs)
	}
	return nil
}
