package streams

import (
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
	"github.com/understudy-db/understudy/proto/resp"
)

type claiming struct {
	minIdleMs     int64
	deliveredAtMs int64
	deliveries    int64 // negative leaves the count to grow by itself
	force, justID bool
	lastID        stream.ID
	// insist is a second FORCE, which to Redis means nothing more. In a log or a master's stream it
	// recreates a pending entry even if that has left the stream.
	insist bool
}

func numberFor(arg []byte, what string) (int64, error) {
	n, ok := resp.ParseInt(arg)
	if ok {
		return n, nil
	}
	return 0, redis.Errorf("Invalid %s", what)
}

func (o *claiming) parseOptions(args [][]byte, nowMs int64) (err error) {
	for i := 0; i < len(args) && err == nil; i++ {
		switch arg, more := args[i], i+1 < len(args); {
		case redis.Is(arg, "force"):
			o.insist = o.force
			o.force = true
		case redis.Is(arg, "justid"):
			o.justID = true
		case more && redis.Is(arg, "idle"):
			i++
			o.deliveredAtMs, err = numberFor(args[i], "IDLE option argument for XCLAIM")
			o.deliveredAtMs = nowMs - o.deliveredAtMs
		case more && redis.Is(arg, "time"):
			i++
			o.deliveredAtMs, err = numberFor(args[i], "TIME option argument for XCLAIM")
		case more && redis.Is(arg, "retrycount"):
			i++
			o.deliveries, err = numberFor(args[i], "RETRYCOUNT option argument for XCLAIM")
		case more && redis.Is(arg, "lastid"):
			i++
			o.lastID, err = parseID(args[i], 0)
		default:
			err = redis.Errorf("Unrecognized XCLAIM option '%s'", arg)
		}
	}
	// The client's clock may be off, which is no reason to refuse.
	if o.deliveredAtMs < 0 || o.deliveredAtMs > nowMs {
		o.deliveredAtMs = nowMs
	}
	return err
}

func (o *claiming) ripe(p *stream.Pending, nowMs int64) bool {
	return o.minIdleMs <= 0 || nowMs-p.DeliveredAtMs >= o.minIdleMs
}

// take gives an entry to the consumer and writes it.
func (m *membership) take(id stream.ID, o *claiming) {
	p := m.assign(id, o.deliveredAtMs)
	if o.deliveries >= 0 {
		p.Deliveries = uint64(o.deliveries)
	} else if !o.justID {
		p.Deliveries++
	}
	if o.justID {
		writeID(m.call, id)
	} else {
		writeEntryAt(m.call, m.stream, id)
	}
	m.propagateClaim(p)
	m.call.Dirty(1)
}

// forget ends a pending entry that is no longer in the stream.
func (m *membership) forget(p *stream.Pending) {
	m.propagateClaim(p)
	m.group.Acknowledge(p)
	m.call.Dirty(1)
}

func claim(c *command.Call) error {
	m, err := openGroup(c)
	if err != nil {
		return err
	}
	o := claiming{deliveredAtMs: -1, deliveries: -1}
	o.minIdleMs, err = numberFor(c.Args[4], "min-idle-time argument for XCLAIM")
	if err != nil {
		return err
	}
	var ids []stream.ID
	for _, arg := range c.Args[5:] {
		id, err := parseID(arg, 0)
		if err != nil {
			break
		}
		ids = append(ids, id)
	}
	err = o.parseOptions(c.Args[5+len(ids):], c.NowMs())
	if err != nil {
		return err
	}
	moved := m.group.LastID.Before(o.lastID)
	if moved {
		m.moveTo(o.lastID)
	}
	c.PropagateNothing()
	created := m.join(c.Args[3])
	mark, taken, told := c.Mark(), 0, false
	for _, id := range ids {
		switch p, exists := m.group.Pending.Find(id), m.stream.Has(id); {
		case !exists && o.insist && o.justID && c.Obeyed():
			m.take(id, &o)
			c.Propagate(c.Args...)
			taken, told = taken+1, true
		case !exists && p != nil:
			m.forget(p)
			told = true
		case exists && (p == nil && o.force || p != nil && o.ripe(p, c.NowMs())):
			m.take(id, &o)
			taken, told = taken+1, true
		}
	}
	if created && !told {
		m.propagateConsumer()
	}
	if moved && (!told || !c.Obeyed()) {
		m.propagatePlace()
		c.Dirty(1)
	}
	c.ArrayAt(mark, taken)
	return nil
}

// XAUTOCLAIM looks at this many pending entries for each one that it may return.
const attemptsPerClaim = 10

func parseAutoClaim(c *command.Call) (o claiming, start stream.ID, count int64, err error) {
	o, count = claiming{deliveredAtMs: c.NowMs(), deliveries: -1}, 100
	o.minIdleMs, err = numberFor(c.Args[4], "min-idle-time argument for XAUTOCLAIM")
	if err == nil {
		start, err = parseStart(c.Args[5])
	}
	for i := 6; i < len(c.Args) && err == nil; i++ {
		switch {
		case redis.Is(c.Args[i], "count") && i+1 < len(c.Args):
			i++
			count, err = redis.IntegerIn(c.Args[i], 1, math.MaxInt64/16, redis.Error("ERR COUNT must be > 0"))
		case redis.Is(c.Args[i], "justid"):
			o.justID = true
		default:
			err = redis.ErrSyntax
		}
	}
	return o, start, count, err
}

func autoClaim(c *command.Call) error {
	o, start, count, err := parseAutoClaim(c)
	if err != nil {
		return err
	}
	m, err := openGroup(c)
	if err != nil {
		return err
	}
	c.PropagateNothing()
	created := m.join(c.Args[3])
	var gone []stream.ID
	mark, taken := c.Mark(), 0
	p := m.group.Pending.From(start)
	for attempts := count * attemptsPerClaim; p != nil && attempts > 0 && int64(taken+len(gone)) < count; attempts-- {
		if !m.stream.Has(p.ID) {
			m.forget(p)
			gone = append(gone, p.ID)
		} else if o.ripe(p, c.NowMs()) {
			m.take(p.ID, &o)
			taken++
		}
		p = m.group.Pending.After(p.ID)
	}
	if created && taken+len(gone) == 0 {
		m.propagateConsumer()
	}
	var next stream.ID
	if p != nil {
		next = p.ID
	}
	c.Buf = slices.Insert(c.Buf, mark, resp.AppendArray(resp.AppendBulk(resp.AppendArray(nil, 3), next.Append(nil)), taken)...)
	c.Array(len(gone))
	for _, id := range gone {
		writeID(c, id)
	}
	return nil
}
