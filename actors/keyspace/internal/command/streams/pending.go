package streams

import (
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

func acknowledge(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	count := 0
	group := stream.Edit(item).Group(c.Args[2])
	if group != nil {
		ids, err := parseIDs(c.Args[3:])
		if err != nil {
			return err
		}
		for _, id := range ids {
			p := group.Pending.Find(id)
			if p != nil {
				group.Acknowledge(p)
				count++
			}
		}
	}
	c.Dirty(count)
	c.Count(count)
	return nil
}

type pendingQuery struct {
	minIdleMs, limit int64
	start, end       stream.ID
	consumer         [][]byte // none or one
}

func parsePendingQuery(args [][]byte) (q pendingQuery, err error) {
	if len(args) < 3 || len(args) > 6 {
		return q, redis.ErrSyntax
	}
	if redis.Is(args[0], "idle") {
		q.minIdleMs, err = redis.Integer(args[1])
		if err != nil {
			return q, err
		}
		args = args[2:]
		if len(args) < 3 {
			return q, redis.ErrSyntax
		}
	}
	q.limit, err = redis.Integer(args[2])
	if err == nil {
		q.start, q.end, err = parseInterval(args[0], args[1])
	}
	q.consumer = args[3:]
	return q, err
}

func pending(c *command.Call) (err error) {
	var q pendingQuery
	if len(c.Args) > 3 {
		q, err = parsePendingQuery(c.Args[3:])
		if err != nil {
			return err
		}
	}
	item, err := c.ReadAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	switch group := stream.Of(item).Group(c.Args[2]); {
	case group == nil:
		return noKeyOrGroup(c.Args[1], c.Args[2])
	case len(c.Args) == 3:
		summarisePending(c, group)
	case len(q.consumer) == 0:
		listPending(c, &group.Pending, q)
	case group.Consumer(q.consumer[0]) == nil:
		c.Array(0)
	default:
		listPending(c, &group.Consumer(q.consumer[0]).Pending, q)
	}
	return nil
}

func summarisePending(c *command.Call, group *stream.Group) {
	c.Array(4)
	c.Count(group.Pending.Len())
	if group.Pending.Len() == 0 {
		c.Null()
		c.Null()
		c.NullArray()
		return
	}
	writeID(c, group.Pending.From(stream.ID{}).ID)
	writeID(c, group.Pending.Last().ID)
	holders := slices.DeleteFunc(group.Consumers(), func(consumer *stream.Consumer) bool { return consumer.Pending.Len() == 0 })
	c.Array(len(holders))
	for _, consumer := range holders {
		c.BulkStrings(consumer.Name, strconv.Itoa(consumer.Pending.Len()))
	}
}

func listPending(c *command.Call, list *stream.PendingList, q pendingQuery) {
	mark, count := c.Mark(), 0
	for p := list.From(q.start); p != nil && int64(count) < q.limit && !q.end.Before(p.ID); p = list.After(p.ID) {
		idleMs := max(0, c.NowMs()-p.DeliveredAtMs)
		if idleMs >= q.minIdleMs {
			c.Array(4)
			writeID(c, p.ID)
			c.BulkString(p.Owner.Name)
			c.Int(idleMs)
			c.Int(int64(p.Deliveries))
			count++
		}
	}
	c.ArrayAt(mark, count)
}
