package engine

import (
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// unit is one atomic piece of work: a top-level command with all that it nests.
type unit struct {
	client  *Client
	nowUs   int64 // frozen, so that no key expires half-way through
	depth   int
	calls   []*Call
	items   []*store.Item
	effects effectList
}

// Call is one command being run. It, its arguments and its items last until the command returns.
type Call struct {
	// The reply goes to the embedded writer.
	*resp.Writer
	Args   [][]byte
	Spec   *Spec
	Client *Client
	// Flags are the Spec's, or what its FlagsOf made of them.
	Flags Flags
	// Caller is the EXEC or script that made this call, or nil.
	Caller *Call
	// Targets is where this call's effects go.
	Targets Targets
	// Retried is set when the command had left its client waiting and now goes on.
	Retried bool
	// Duration and Err are set for AfterCommand hooks.
	Duration time.Duration
	Err      error
	// Redacted marks the arguments that must stay out of logs, by bit; the last bit covers the rest.
	Redacted uint64

	engine    *Engine
	changes   int64
	explicit  bool // the command chose its own effects
	keepReply bool
}

func (e *Engine) newCall(client *Client, spec *Spec, args [][]byte) *Call {
	c := reuse.Next(&e.unit.calls)
	*c = Call{Writer: &client.Out, Args: args, Spec: spec, Client: client, Targets: ToAll, engine: e}
	if spec != nil {
		c.Flags = spec.Flags
	}
	return c
}

// Engine returns the engine that runs the call.
func (c *Call) Engine() *Engine { return c.engine }

// DB returns the client's database.
func (c *Call) DB() *Database { return c.Client.DB }

// Limits returns the keyspace settings.
func (c *Call) Limits() *pb.KeyspaceSettings { return c.engine.Settings.Keyspace }

// NowMs returns the Unix time, which stands still during a transaction or script.
func (c *Call) NowMs() int64 { return c.engine.NowMs() }

// Origin returns the client whose top-level command led to this call.
func (c *Call) Origin() *Client { return c.engine.unit.client }

// Obeyed reports whether the command comes from the master or the AOF, and so must not be refused.
func (c *Call) Obeyed() bool { return c.Origin().Kind == Master || c.Origin().Kind == Loader }

// MaxStringBytes returns the longest string that the command may build.
func (c *Call) MaxStringBytes() int64 {
	if c.Obeyed() {
		return store.MaxStringBytes
	}
	return min(c.engine.Settings.Network.ProtoMaxBulkLen, store.MaxStringBytes)
}

// Redact keeps an argument out of MONITOR and the slow log.
func (c *Call) Redact(index int) { c.Redacted |= 1 << min(index, 63) }

// IsRedacted reports whether an argument must stay out of logs.
func (c *Call) IsRedacted(index int) bool { return c.Redacted&(1<<min(index, 63)) != 0 }

// KeepReply sends this command's reply even under CLIENT REPLY OFF.
func (c *Call) KeepReply() { c.keepReply = true }

// WriteError writes an error as all or part of the reply, and counts it.
func (c *Call) WriteError(err error) {
	text := ErrorText(err)
	c.Error(text)
	if c.Client.Kind == Connection || c.Client.Kind == Master {
		c.engine.Stats.CountError(text)
	}
}

// Overflowing reports that the reply has passed the client's hard output limit, which closes the
// client. A command whose reply has no natural bound checks it as it goes, and stops.
func (c *Call) Overflowing() bool { return c.engine.overflowing(c.Client) }

// Lookup is a set of options for finding a key.
type Lookup uint8

// The options.
const (
	// ForWriting counts no hit or miss, and deletes an expired key even on a replica.
	ForWriting Lookup = 1 << iota
	// Untouched does not count as a use of the key.
	Untouched
	// Uncounted counts no hit or miss and sends no key-miss event.
	Uncounted
	// Unannounced sends no key-miss event.
	Unannounced
)

// Find looks a key up in any database. An expired key is missing.
func (c *Call) Find(db *Database, key []byte, how Lookup) *store.Item {
	e := c.engine
	item := reuse.Next(&e.unit.items)
	db.Data.Find(key, item)
	if at := item.ExpireAt(); at != 0 && e.Expired(at) {
		e.expireOnAccess(db, item, how&ForWriting != 0)
	}
	counted := how&(ForWriting|Uncounted) == 0
	if !item.Exists() {
		if counted {
			e.Stats.Misses++
		}
		if counted && how&Unannounced == 0 {
			e.Notify(EventKeyMiss, "keymiss", db, key)
		}
		return item
	}
	if counted {
		e.Stats.Hits++
	}
	if how&Untouched == 0 && !e.unit.client.Has(NoTouch) {
		item.Touch()
	}
	return item
}

// Read looks a key up for reading.
func (c *Call) Read(key []byte) *store.Item { return c.Find(c.Client.DB, key, 0) }

// Write looks a key up for writing.
func (c *Call) Write(key []byte) *store.Item { return c.Find(c.Client.DB, key, ForWriting) }

// ReadAs is Read for a key that must be missing or of a kind.
func (c *Call) ReadAs(key []byte, kind store.Kind) (*store.Item, error) {
	return ofKind(c.Read(key), kind)
}

// WriteAs is Write for a key that must be missing or of a kind.
func (c *Call) WriteAs(key []byte, kind store.Kind) (*store.Item, error) {
	return ofKind(c.Write(key), kind)
}

func ofKind(item *store.Item, kind store.Kind) (*store.Item, error) {
	if item.Exists() && item.Kind() != kind {
		return nil, ErrWrongType
	}
	return item, nil
}

// Changed reports changes to a key of the client's database: to watchers, waiting and tracking
// clients, subscribers (unless event is empty) and the save rules. Unless the command chooses its
// own effects, it is then propagated as it came.
func (c *Call) Changed(item *store.Item, changes int, class EventClass, event string) {
	c.ChangedIn(c.Client.DB, item, changes, class, event)
}

// ChangedIn is Changed for any database.
func (c *Call) ChangedIn(db *Database, item *store.Item, changes int, class EventClass, event string) {
	e := c.engine
	if item.TakeCreated() {
		e.Notify(EventNew, "new", db, item.Key())
	}
	e.keyModified(db, item.Key(), e.unit.client)
	if event != "" {
		e.Notify(class, event, db, item.Key())
	}
	c.Dirty(changes)
}

// Dirty counts changes that no watcher needs to hear of, such as XACK's.
func (c *Call) Dirty(changes int) {
	c.changes += int64(changes)
	c.engine.Stats.Changes += int64(changes)
}

// Notify sends a key event about the client's database.
func (c *Call) Notify(class EventClass, event string, key []byte) {
	c.engine.Notify(class, event, c.Client.DB, key)
}

// Drop deletes a collection that has lost its last element. Call it after Changed.
func (c *Call) Drop(item *store.Item) {
	item.Delete()
	c.Notify(EventGeneric, "del", item.Key())
}

// AlreadyPast reports whether an expiry time deletes its key at once. A replica and a log being
// loaded store it instead, since the deletion follows in their stream.
func (c *Call) AlreadyPast(expireAtMs int64) bool {
	return expireAtMs <= c.NowMs() && !c.engine.Mode.Loading && !c.engine.Mode.Replica
}

// Prefetch warms the cache for every step-th argument, ahead of looking these keys up.
func (c *Call) Prefetch(args [][]byte, step int) { c.Client.DB.Data.Prefetch(args, step) }
