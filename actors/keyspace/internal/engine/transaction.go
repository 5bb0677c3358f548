package engine

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
)

// Queued is a command that waits for EXEC.
type Queued struct {
	Spec *Spec
	Args [][]byte
}

type transaction struct {
	open    bool
	refused bool // a command could not be queued
	touched bool // a watched key changed
	queue   []Queued
	bytes   int64
	// selected is where the last queued SELECT leads, or nil.
	selected *command.Database
	// The flags that some queued command has, and that some lacks.
	some, lacking redis.Flags
	watches       []*watch
	watchBytes    int64
}

// watchOverheadBytes is about what a watch and its two list entries take beside the key.
const watchOverheadBytes = 96

type watch struct {
	client *Client
	db     *command.Database
	key    string
	// The key had expired before it was watched, so its deletion changes nothing.
	expired bool
}

// InMulti reports whether the client is between MULTI and the end of EXEC.
func (c *Client) InMulti() bool { return c.transaction.open }

// Queue returns the commands that wait for EXEC, and their size.
func (c *Client) Queue() ([]Queued, int64) { return c.transaction.queue, c.transaction.bytes }

// QueueingFor returns the number of the database in which the client's next command will run.
func (c *Client) QueueingFor() int { return cmp.Or(c.transaction.selected, c.DB).Index }

// WatchedKeys returns how many keys are watched by any client.
func (e *Engine) WatchedKeys() (count int) {
	for i := range e.listeners {
		count += len(e.listeners[i].watchers)
	}
	return count
}

// Watching returns how many keys the client watches, and whether one has changed.
func (c *Client) Watching() (keys int, touched bool) {
	return len(c.transaction.watches), c.transaction.touched
}

func (e *Engine) installTransactions() {
	const always = redis.NoScript | redis.Loading | redis.Stale | redis.Fast | redis.AllowBusy
	e.Commands.Add("transactions", redis.CatTransaction,
		&Spec{Name: "multi", Arity: 1, Flags: always | redis.Unqueued, Run: multi, Since: "1.2.0",
			Summary: "Starts queueing commands to run as one."},
		&Spec{Name: "exec", Arity: 1, Flags: redis.NoScript | redis.Loading | redis.Stale | redis.SkipSlowlog | redis.Unqueued | redis.Suspends, FlagsOf: execFlags, Run: exec, Since: "1.2.0",
			Summary: "Runs the queued commands, unless a watched key has changed."},
		&Spec{Name: "discard", Arity: 1, Flags: always | redis.Unqueued, Run: discard, Since: "2.0.0",
			Summary: "Drops the queued commands and all watches."},
		&Spec{Name: "watch", Arity: -2, Flags: always | redis.Unqueued, Keys: []redis.KeySpec{redis.KeyRange(1, -1, 1, redis.RO)}, Run: watchKeys, Since: "2.2.0",
			Syntax: "key [key ...]", Summary: "Makes the next EXEC fail if one of the keys changes first."},
		&Spec{Name: "unwatch", Arity: 1, Flags: always, Run: unwatch, Since: "2.2.0",
			Summary: "Drops all watches."},
	)
}

func multi(c *Call) error {
	if c.Client.transaction.open {
		return redis.Error("ERR MULTI calls can not be nested")
	}
	c.Client.transaction.open = true
	c.OK()
	return nil
}

func discard(c *Call) error {
	if !c.Client.transaction.open {
		return redis.Error("ERR DISCARD without MULTI")
	}
	c.engine.discardTransaction(c.Client)
	c.OK()
	return nil
}

func (e *Engine) enqueue(c *Call) {
	c.Status("QUEUED")
	t := &c.Client.transaction
	if c.Spec.FullName == "select" {
		number, ok := resp.ParseInt(c.Args[1])
		if ok {
			t.selected = cmp.Or(e.Database(number), t.selected)
		}
	}
	if t.refused || t.touched {
		return
	}
	t.queue = append(t.queue, Queued{c.Spec, redis.CloneArgs(c.Args)})
	t.bytes += heldBytes(c.Args)
	t.some |= c.Flags
	t.lacking |= ^c.Flags
	e.enforceInputLimit(c.Client)
}

// execFlags makes EXEC face the guards as the sum of its commands.
func execFlags(c *Call) redis.Flags {
	const inherited = redis.Write | redis.ReadOnly | redis.DenyOOM | redis.MayReplicate | redis.NoAsyncLoading | redis.Scripted
	t := &c.Client.transaction
	return (c.Spec.Flags | t.some&inherited) &^ (t.lacking & (redis.Loading | redis.Stale))
}

func exec(c *Call) error {
	e, t := c.engine, &c.Client.transaction
	if !t.open {
		return redis.Error("ERR EXEC without MULTI")
	}
	defer e.discardTransaction(c.Client)
	if t.refused {
		return redis.Error("EXECABORT Transaction discarded because of previous errors.")
	}
	expiredSinceWatch := func(w *watch) bool { return !w.expired && e.hasExpired(w.db.Data, w.key) }
	if t.touched || slices.ContainsFunc(t.watches, expiredSinceWatch) {
		c.NullArray()
		return nil
	}
	e.dropWatches(c.Client)
	c.Array(len(t.queue))
	replyStart := len(c.Client.Out.Buf)
	for _, queued := range t.queue {
		nested := c.nest(c.Client, queued.Spec, queued.Args)
		err := nested.checkPermission()
		if err != nil {
			nested.Refuse()
			c.WriteError(err)
			continue
		}
		err = nested.Run() // an error is one element of the reply
		if err != nil {
			c.Client.noteFailure(queued.Spec, err)
		}
		// A client that is dropped for its replies still has its transaction run to the end.
		if c.Client.Kind == Connection && e.overflowing(c.Client) {
			c.Client.Out.Buf = c.Client.Out.Buf[:replyStart]
		}
	}
	return nil
}

// checkPermission catches an ACL change between queueing and EXEC.
func (c *Call) checkPermission() error {
	if c.Client.Kind != Connection {
		return nil
	}
	return c.Check(StageACL)
}

func (e *Engine) abortTransaction(client *Client, cause error) error {
	e.discardTransaction(client)
	redirection, ok := errors.AsType[Redirection](cause)
	if ok {
		return redirection.Reply
	}
	return redis.Error("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(redis.ErrorText(cause), "ERR "))
}

// DiscardTransaction drops the client's queued commands and watches.
func (c *Call) DiscardTransaction() { c.engine.discardTransaction(c.Client) }

func (e *Engine) discardTransaction(client *Client) {
	e.dropWatches(client)
	client.transaction = transaction{}
}

func watchKeys(c *Call) error {
	e, t, db := c.engine, &c.Client.transaction, c.DB()
	if t.open {
		return redis.Error("ERR WATCH inside MULTI is not allowed")
	}
	if e.listenersOf(db).watchers == nil {
		e.listenersOf(db).watchers = map[string][]*watch{}
	}
	for _, arg := range c.Args[1:] {
		key := string(arg)
		if !t.touched && !slices.ContainsFunc(e.listenersOf(db).watchers[key], func(w *watch) bool { return w.client == c.Client }) {
			w := &watch{c.Client, db, key, c.engine.hasExpired(db.Data, key)}
			e.listenersOf(db).watchers[key], t.watches = append(e.listenersOf(db).watchers[key], w), append(t.watches, w)
			t.watchBytes += watchOverheadBytes + int64(len(key))
		}
	}
	c.OK()
	return nil
}

func unwatch(c *Call) error {
	c.engine.dropWatches(c.Client)
	c.Client.transaction.touched = false
	c.OK()
	return nil
}

func (e *Engine) dropWatches(client *Client) {
	for _, w := range client.transaction.watches {
		rest := slices.DeleteFunc(e.listenersOf(w.db).watchers[w.key], func(other *watch) bool { return other == w })
		if len(rest) > 0 {
			e.listenersOf(w.db).watchers[w.key] = rest
		} else {
			delete(e.listenersOf(w.db).watchers, w.key)
		}
	}
	client.transaction.watches, client.transaction.watchBytes = nil, 0
}

func (e *Engine) hasExpired(data *store.DB, key string) bool {
	var item store.Item
	data.Find([]byte(key), &item)
	return e.Expired(item.ExpireAt())
}

func (e *Engine) touchWatches(db *command.Database, key []byte) {
	for _, w := range e.listenersOf(db).watchers[string(key)] {
		if w.expired && !db.Data.Has(key) {
			w.expired = false
		} else {
			w.client.transaction.touched = true
		}
	}
}

// touchReplacedWatches breaks the watches on keys that were live before a flush or swap, or are now.
func (e *Engine) touchReplacedWatches(db *command.Database, previous *store.DB) {
	for key, watches := range e.listenersOf(db).watchers {
		expiredNow := e.hasExpired(db.Data, key)
		liveNow := db.Data.Has([]byte(key)) && !expiredNow
		for _, w := range watches {
			if liveNow || previous.Has([]byte(key)) && !w.expired {
				w.client.transaction.touched = true
			}
			w.expired = expiredNow
		}
	}
}
