package lists

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/list"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// end is one end of a list.
type end struct {
	isTail              bool
	pushEvent, popEvent string
	popCommand          []byte
}

var (
	left  = &end{pushEvent: "lpush", popEvent: "lpop", popCommand: []byte("LPOP")}
	right = &end{pushEvent: "rpush", popEvent: "rpop", popCommand: []byte("RPOP"), isTail: true}

	wordLMove, wordRPopLPush = []byte("LMOVE"), []byte("RPOPLPUSH")
)

func endAt(isTail bool) *end {
	if isTail {
		return right
	}
	return left
}

func parseEnd(arg []byte) (*end, error) {
	isTail, err := collection.Side(arg, "left", "right")
	return endAt(isTail), err
}

// index returns where the n outermost elements start.
func (e *end) index(l list.List, n int) int {
	if e.isTail {
		return l.Len() - n
	}
	return 0
}

func push(at *end, creates bool) func(*command.Call) error {
	return func(c *command.Call) error {
		l, err := forAdding(c, c.Args[1])
		if err != nil {
			return err
		}
		if creates || l.Exists() {
			l.Push(!at.isTail, c.Args[2:]...)
			c.Changed(l.Item, len(c.Args)-2, command.EventList, at.pushEvent)
		}
		c.Count(l.Len())
		return nil
	}
}

func (e *end) takeOne(c *command.Call, l list.List) {
	index := e.index(l, 1)
	l.At(index).Reply(c.Writer)
	l.Remove(index, 1)
	shortened(c, l, 1, e.popEvent)
}

func (e *end) takeMany(c *command.Call, l list.List, count int) (taken int) {
	taken = min(count, l.Len())
	replyElements(c, l, e.index(l, 1), taken, e.isTail)
	if taken > 0 {
		l.Remove(e.index(l, taken), taken)
		shortened(c, l, taken, e.popEvent)
	}
	return taken
}

func (e *end) pop(c *command.Call) (err error) {
	counted, count := len(c.Args) == 3, 0
	if len(c.Args) > 3 {
		return c.WrongArity()
	}
	if counted {
		count, err = collection.AtLeast(c.Args[2], 0, redis.ErrNotPositive)
		if err != nil {
			return err
		}
	}
	switch l, err := forRemoving(c); {
	case err != nil:
		return err
	case l.Exists() && counted:
		e.takeMany(c, l, count)
	case l.Exists():
		e.takeOne(c, l)
	case counted:
		c.NullArray()
	default:
		c.Null()
	}
	return nil
}

func (e *end) blockingPop(c *command.Call) error {
	return collection.BlockingPop(c, e.isTail).Serve(c, store.List, func(item *store.Item) {
		c.Array(2)
		c.Bulk(item.Key())
		e.takeOne(c, list.List{Item: item})
		c.Propagate(e.popCommand, item.Key())
	})
}

func multiPop(c *command.Call) error {
	pop, err := collection.MultiPop(c, "left", "right")
	if err != nil {
		return err
	}
	return pop.Serve(c, store.List, func(item *store.Item) {
		c.Array(2)
		c.Bulk(item.Key())
		from := endAt(pop.FromEnd)
		taken := from.takeMany(c, list.List{Item: item}, pop.Count)
		c.Propagate(from.popCommand, item.Key(), redis.Digits(int64(taken)))
	})
}

func (f *family) lmove(c *command.Call) error {
	from, err := parseEnd(c.Args[3])
	if err != nil {
		return err
	}
	to, err := parseEnd(c.Args[4])
	if err != nil {
		return err
	}
	return f.move(c, from, to, wordLMove)
}

func (f *family) rpoplpush(c *command.Call) error { return f.move(c, right, left, wordRPopLPush) }

// move serves the blocking forms too. They end in a timeout, and propagate as plainCommand without it.
func (f *family) move(c *command.Call, from, to *end, plainCommand []byte) (err error) {
	blocking, last := c.Command.Flags&redis.Blocking != 0, len(c.Args)-1
	var deadlineMs int64
	if blocking {
		deadlineMs, err = c.TimeoutSeconds(c.Args[last])
		if err != nil {
			return err
		}
	}
	source, err := forAdding(c, c.Args[1])
	switch {
	case err != nil:
		return err
	case !source.Exists() && blocking && c.CanWait():
		return c.WaitForKeys(command.Wait{DeadlineMs: deadlineMs, Keys: c.Args[1:2], Kind: store.List})
	case !source.Exists():
		c.Null()
		return nil
	}
	destination := source
	if string(c.Args[1]) != string(c.Args[2]) {
		destination, err = forAdding(c, c.Args[2])
		if err != nil {
			return err
		}
	}
	var scratch packed.Scratch
	index := from.index(source, 1)
	value := append(f.moving[:0], source.At(index).Bytes(&scratch)...)
	source.Remove(index, 1)
	destination.Push(!to.isTail, value)
	c.Changed(destination.Item, 0, command.EventList, to.pushEvent)
	shortened(c, source, 1, from.popEvent)
	if blocking {
		var effect [5][]byte
		c.Propagate(append(append(effect[:0], plainCommand), c.Args[1:last]...)...)
	}
	c.Bulk(value)
	return nil
}
