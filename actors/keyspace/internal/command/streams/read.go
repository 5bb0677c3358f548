package streams

import (
	"cmp"
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

func length(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	s := stream.Of(item)
	if s != nil {
		c.Count(s.Len())
	} else {
		c.Int(0)
	}
	return nil
}

func listRange(reverse bool) func(*command.Call) error {
	return func(c *command.Call) error {
		startArg, endArg := c.Args[2], c.Args[3]
		if reverse {
			startArg, endArg = endArg, startArg
		}
		start, end, err := parseInterval(startArg, endArg)
		if err != nil {
			return err
		}
		limit := int64(math.MaxInt64)
		for args := c.Args[4:]; len(args) > 0; args = args[2:] {
			if len(args) < 2 || !redis.Is(args[0], "count") {
				return redis.ErrSyntax
			}
			limit, err = redis.Integer(args[1])
			if err != nil {
				return err
			}
		}
		item, err := c.ReadAs(c.Args[1], store.Stream)
		switch {
		case err != nil:
		case !item.Exists():
			c.Array(0)
		case limit <= 0:
			c.NullArray()
		default:
			writeRange(c, stream.Of(item), start, end, limit, reverse)
		}
		return err
	}
}

// readKeys skips options by their lengths, so that a group named "streams" is no keyword.
func readKeys(args [][]byte) (refs []redis.KeyRef) {
	at := 1
	for ; at < len(args) && !redis.Is(args[at], "streams"); at++ {
		if redis.Is(args[at], "group") {
			at += 2
		} else if !redis.Is(args[at], "noack") {
			at++
		}
	}
	for i := range (len(args) - at - 1) / 2 {
		refs = append(refs, redis.KeyRef{Index: at + 1 + i, Use: redis.RO | redis.Access})
	}
	return refs
}

// reading is an XREAD or XREADGROUP.
type reading struct {
	inGroup         bool
	group, consumer []byte
	limit           int64
	blocks, noAck   bool
	deadlineMs      int64
	claims          bool
	minIdleMs       int64
	keys, ids       [][]byte
}

func parseReading(c *command.Call) (r reading, err error) {
	forGroups := c.Command.Name == "xreadgroup"
	for args := c.Args[1:]; r.keys == nil && err == nil; {
		switch {
		case len(args) > 1 && redis.Is(args[0], "block"):
			if c.InScript() {
				return r, redis.Errorf("%s command is not allowed with BLOCK option from scripts", c.Args[0])
			}
			r.blocks = true
			r.deadlineMs, err = c.TimeoutMs(args[1])
			args = args[2:]
		case len(args) > 1 && redis.Is(args[0], "claim"):
			r.claims = true
			r.minIdleMs, err = parseMinIdle(args[1])
			err, args = cmp.Or(onlyForGroups("CLAIM", forGroups), err), args[2:]
		case len(args) > 1 && redis.Is(args[0], "count"):
			r.limit, err = redis.Integer(args[1])
			r.limit, args = max(r.limit, 0), args[2:]
		case len(args) > 1 && redis.Is(args[0], "streams"):
			if len(args)%2 == 0 {
				return r, redis.Errorf("Unbalanced '%s' list of streams: for each stream key an ID or '%s' must be specified.",
					c.Command.Name, map[bool]string{false: "$", true: ">"}[forGroups])
			}
			r.keys, r.ids = args[1:1+len(args)/2], args[1+len(args)/2:]
		case len(args) > 2 && redis.Is(args[0], "group"):
			r.inGroup, r.group, r.consumer, args = true, args[1], args[2], args[3:]
			err = onlyForGroups("GROUP", forGroups)
		case len(args) > 0 && redis.Is(args[0], "noack"):
			r.noAck, args = true, args[1:]
			err = onlyForGroups("NOACK", forGroups)
		default:
			err = redis.ErrSyntax
		}
	}
	if err == nil && forGroups && !r.inGroup {
		err = redis.Error("ERR Missing GROUP option for XREADGROUP")
	}
	return r, err
}

func onlyForGroups(option string, forGroups bool) error {
	if forGroups {
		return nil
	}
	return redis.Errorf("The %s option is only supported by XREADGROUP. You called XREAD instead.", option)
}

// source is one stream of a reading, and the id to read after.
type source struct {
	item  *store.Item
	after stream.ID
}

// undelivered stands for ">".
var undelivered = stream.MaxID

func (r *reading) resolve(c *command.Call, key, idArg []byte) (from source, err error) {
	from.item, err = c.ReadAs(key, store.Stream)
	if err != nil {
		return from, err
	}
	s := stream.Of(from.item)
	switch id := string(idArg); {
	case r.inGroup && s.Group(r.group) == nil:
		err = redis.Error(string(noKeyOrGroup(key, r.group)) + " in XREADGROUP with GROUP option")
	case (id == "$" || id == "+") && r.inGroup:
		err = redis.Errorf("The %[1]s ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The %[1]s ID would just return an empty result set.", id)
	case id == ">" && !r.inGroup:
		err = redis.Error("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	case id == ">":
		from.after = undelivered
	case id == "+":
		if s != nil {
			from.after, _ = s.TopID().Previous()
		}
	case id != "$":
		from.after, err = parseID(idArg, 0)
	case s != nil:
		from.after = s.LastID
	}
	return from, err
}

func readStreams(c *command.Call) error {
	r, err := parseReading(c)
	if err != nil {
		return err
	}
	sources := make([]source, len(r.keys))
	for i, key := range r.keys {
		sources[i], err = r.resolve(c, key, r.ids[i])
		if err != nil {
			return err
		}
	}
	c.PropagateNothing()
	mark, served := c.Mark(), 0
	for _, from := range sources {
		var hadEntries bool
		if r.inGroup {
			hadEntries = r.serveGroup(c, from)
		} else {
			hadEntries = r.serve(c, from)
		}
		if hadEntries {
			served++
		}
	}
	switch {
	case served > 0 && c.RESP3:
		c.MapAt(mark, served)
	case served > 0:
		c.ArrayAt(mark, served)
	case r.blocks && c.CanWait():
		// "$" means the newest entry now, not when the command runs again.
		for i, id := range r.ids {
			if string(id) == "$" {
				r.ids[i] = sources[i].after.Append(nil)
			}
		}
		return c.WaitForKeys(command.Wait{
			DeadlineMs: r.deadlineMs, Keys: r.keys, Kind: store.Stream, EvenIfGone: r.inGroup, RetryAtMs: r.nextRipeMs(sources),
		})
	default:
		c.NullArray()
	}
	return nil
}

func writeStreamName(c *command.Call, key []byte) {
	if !c.RESP3 {
		c.Array(2)
	}
	c.Bulk(key)
}

func (r *reading) serve(c *command.Call, from source) bool {
	s := stream.Of(from.item)
	if s == nil || !from.after.Before(s.TopID()) {
		return false
	}
	start, _ := from.after.Next()
	writeStreamName(c, from.item.Key())
	writeRange(c, s, start, stream.MaxID, r.limit, false)
	return true
}

func (r *reading) serveGroup(c *command.Call, from source) bool {
	s := stream.Edit(from.item)
	m := membership{call: c, key: from.item.Key(), stream: s, group: s.Group(r.group)}
	created := m.join(r.consumer)
	if from.after != undelivered {
		writeStreamName(c, m.key)
		m.redeliver(from.after, r.limit)
		if created {
			m.propagateConsumer()
		}
		return true
	}
	var idle []*stream.Pending
	if r.claims {
		idle = m.group.TakeIdle(c.NowMs()-r.minIdleMs, r.limit)
	}
	hasRoom := r.limit == 0 || int64(len(idle)) < r.limit
	fresh := hasRoom && m.group.LastID.Before(s.TopID())
	// A claim creates the consumer on replicas too. Without one, something else has to.
	if created && len(idle) == 0 && (r.noAck || !fresh) {
		m.propagateConsumer()
	}
	if len(idle) == 0 && !fresh {
		return false
	}
	writeStreamName(c, m.key)
	mark, count := c.Mark(), len(idle)
	m.reclaim(idle)
	if fresh {
		count += m.deliver(r, max(0, r.limit-int64(len(idle))))
	}
	c.ArrayAt(mark, count)
	return true
}
