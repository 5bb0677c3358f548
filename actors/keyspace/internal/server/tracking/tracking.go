// Package tracking is client-side caching: it tells clients when keys that they may hold change.
//
// In the default mode a table has the readers of each key. A change tells them once and forgets them,
// and so does making room in the table. In broadcast mode nothing is kept but prefixes, and the keys
// that a message has changed go out at its end. One invalidation too many is harmless; none is missed.
package tracking

import (
	"bytes"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

// Beyond what a message added, it evicts at most this many keys from a table that is too large.
const evictionsPerSlice = 1000

// Tracking is the feature's state.
type Tracking struct {
	engine   *engine.Engine
	sessions *session.Sessions
	// trackers is by client id. While it is empty, so is all else.
	trackers map[uint64]*tracker
	// readers holds, for each key, the sorted ids of the clients that read it since it last changed.
	readers    map[string][]uint64
	items      int
	newKeys    int
	shrinking  *engine.Job
	broadcasts map[string]*broadcast
	due        []*broadcast
	refs       []redis.KeyRef
}

type tracker struct {
	client *engine.Client
	session.Tracking
	errorsAtCaching int64
}

// Install adds the feature. The commands are subcommands of CLIENT: see Commands.
func Install(e *engine.Engine) *Tracking {
	t := &Tracking{engine: e, trackers: map[uint64]*tracker{}, broadcasts: map[string]*broadcast{}}
	t.shrinking = e.NewJob(func() bool { return t.excess() > 0 }) // each step ends in EndMessage
	e.AddInfo("stats", func(info *redis.Info) {
		info.Count("tracking_total_keys", len(t.readers))
		info.Count("tracking_total_items", t.items)
		info.Count("tracking_total_prefixes", len(t.broadcasts))
	})
	return t
}

// Active reports whether any client is tracking. Otherwise the other methods have nothing to do.
func (t *Tracking) Active() bool { return len(t.trackers) != 0 }

// Disable ends a client's tracking.
func (t *Tracking) Disable(client *engine.Client) {
	k := t.trackers[client.ID]
	if k == nil {
		return
	}
	t.leaveBroadcasts(k)
	delete(t.trackers, client.ID)
	client.Set(session.IsTracking, false)
	if len(t.trackers) == 0 {
		t.readers, t.items, t.due = nil, 0, nil
	}
}

// AfterCommand remembers the keys that a tracking client has read.
func (t *Tracking) AfterCommand(c *engine.Call) {
	origin := c.Origin()
	if !origin.Has(session.IsTracking) {
		return
	}
	k := t.trackers[origin.ID]
	// A script's keys count only when its commands read them.
	if c.Spec.Flags&(redis.ReadOnly|redis.Scripted) == redis.ReadOnly && t.wantsReads(k) {
		t.refs, _ = c.Spec.AppendKeys(t.refs[:0], c.Args)
		for _, ref := range t.refs {
			t.remember(c.Args[ref.Index], origin.ID)
		}
	}
	unitEnded := c.Caller == nil && !origin.InMulti() && origin.Waiting().Spec == nil
	isClientCommand := c.Spec.Parent != nil && c.Spec.Parent.Name == "client"
	if unitEnded && !isClientCommand {
		k.Caching = false
	}
}

func (t *Tracking) wantsReads(k *tracker) bool {
	switch {
	case k.OptIn:
		return k.Caching
	case k.OptOut:
		// Nothing here sees a refused command use up CACHING NO. In doubt, one invalidation too many is harmless.
		return !k.Caching || k.errorsAtCaching != t.engine.Stats.ErrorReplies
	}
	return !k.Broadcast
}

func (t *Tracking) remember(key []byte, id uint64) {
	ids := t.readers[string(key)]
	at, known := slices.BinarySearch(ids, id)
	if known {
		return
	}
	if t.readers == nil {
		t.readers = map[string][]uint64{}
	}
	if ids == nil {
		t.newKeys++
	} else if len(ids) == cap(ids) {
		// A key that never changes would otherwise collect every client that ever read it.
		before := len(ids)
		ids = slices.DeleteFunc(ids, func(id uint64) bool { return t.trackers[id] == nil })
		t.items -= before - len(ids)
		at, _ = slices.BinarySearch(ids, id)
	}
	t.readers[string(key)] = slices.Insert(ids, at, id)
	t.items++
}

// KeyModified tells the clients that may hold a key.
func (t *Tracking) KeyModified(key []byte, by *engine.Client) {
	for _, b := range t.broadcasts {
		if bytes.HasPrefix(key, b.prefix) {
			t.noteChange(b, key, by)
		}
	}
	ids := t.readers[string(key)]
	if ids != nil {
		t.invalidate(string(key), ids, by)
	}
}

func (t *Tracking) invalidate(key string, ids []uint64, by *engine.Client) {
	delete(t.readers, key)
	t.items -= len(ids)
	keys := resp.AppendCommand(nil, key)
	for _, id := range ids {
		k := t.trackers[id]
		if k == nil || k.Broadcast {
			continue
		}
		ownChange := k.NoLoop && k.client == by
		if !ownChange {
			t.send(k, keys)
		}
	}
}

// InvalidateAll tells every client to forget all keys.
func (t *Tracking) InvalidateAll() {
	t.readers, t.items = nil, 0
	for _, k := range t.trackers {
		t.send(k, nil)
	}
}

// send tells a client, or the one that it redirects to, of an encoded array of keys, or with nil, of all.
func (t *Tracking) send(k *tracker, keys []byte) {
	e, target := t.engine, k.client
	if k.Redirect != 0 {
		target = e.Client(uint64(k.Redirect))
		if target == nil || target.Closing() {
			t.reportBrokenRedirect(k)
			return
		}
	}
	var w *resp.Writer
	switch {
	case target.Closing() || target.Kind != engine.Connection:
		return
	case target.Out.RESP3:
		w = e.Push(target)
		w.Raw([]byte(">2\r\n$10\r\ninvalidate\r\n"))
	case k.Redirect != 0 && target.Has(session.IsSubscriber):
		w = e.Push(target)
		w.Raw([]byte("*3\r\n$7\r\nmessage\r\n$20\r\n__redis__:invalidate\r\n"))
	default:
		return // a plain RESP2 connection has no way to hear
	}
	if keys == nil {
		w.Null()
	} else {
		w.Raw(keys)
	}
}

func (t *Tracking) reportBrokenRedirect(k *tracker) {
	k.BrokenRedirect = true
	if k.client.Out.RESP3 && !k.client.Closing() {
		w := t.engine.Push(k.client)
		w.Push(2)
		w.BulkString("tracking-redir-broken")
		w.Int(k.Redirect)
	}
}

func (t *Tracking) excess() int {
	limit := t.engine.Settings.Keyspace.TrackingTableMaxKeys
	if limit > 0 {
		return len(t.readers) - int(limit)
	}
	return 0
}

// EndMessage sends the broadcasts, and makes clients forget the keys that do not fit.
func (t *Tracking) EndMessage() {
	t.sendBroadcasts()
	evictions := min(t.excess(), t.newKeys+evictionsPerSlice)
	t.newKeys = 0
	if evictions <= 0 {
		return
	}
	for key, ids := range t.readers {
		t.invalidate(key, ids, nil)
		evictions--
		if evictions == 0 {
			break
		}
	}
	if t.excess() > 0 {
		t.shrinking.Start()
	}
}
