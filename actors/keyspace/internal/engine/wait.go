package engine

import (
	"container/list"
	"errors"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// pauseCheckMs is how soon a command that was to run again, and could not, has its next chance.
const pauseCheckMs = 20

// Wait describes why a client is left without a reply while others go on.
type Wait struct {
	// DeadlineMs is a Unix time, or zero for none.
	DeadlineMs int64
	// OnTimeout writes the reply at the deadline or on CLIENT UNBLOCK. Nil writes a null array.
	OnTimeout func(*Call) error
	// OnAbandon runs if the client goes away first.
	OnAbandon func()
	// SurvivesDemotion keeps the client waiting when the server becomes a replica.
	SurvivesDemotion bool
	// Uninterruptible is for work that is under way, which CLIENT UNBLOCK could not take back.
	Uninterruptible bool

	// When one of Keys changes and holds a value of Kind, the command runs again with the Args that
	// it had when it waited. If it waits again it keeps its turn and its deadline.
	Keys [][]byte
	Kind store.Kind
	// EvenIfGone runs it again also when the key is missing or of another kind.
	EvenIfGone bool
	// RetryAtMs is a Unix time at which it runs again though nothing has changed, or zero.
	RetryAtMs int64
}

type wait struct {
	Wait
	spec   *Spec
	args   [][]byte
	db     *command.Database
	places map[string]*list.Element
	timer  *Timer
	retry  *Timer
	spent  time.Duration
	// redacted has the arguments that must stay out of logs.
	redacted uint64
}

// waitQueue is the clients that wait on one key, first come first.
type waitQueue struct {
	clients    list.List
	evenIfGone int
	ready      bool
}

type readyKey struct {
	db  *command.Database
	key string
}

type readyKeys struct {
	keys     []readyKey
	serving  bool
	retrying *wait
}

// Wait leaves the client waiting. The command then returns nil without having written a reply.
func (c *Call) Wait(why Wait) error {
	e, client := c.engine, c.Client
	if c.Retried && e.ready.retrying != nil {
		client.wait = e.ready.retrying
		e.retryAt(client.wait, why.RetryAtMs)
		return nil
	}
	w := &wait{Wait: why, spec: c.Spec, args: redis.CloneArgs(c.Args), db: client.DB, places: map[string]*list.Element{}}
	for _, key := range why.Keys {
		e.join(w, client, string(key))
	}
	w.Keys, w.redacted = nil, c.Redacted
	if why.DeadlineMs != 0 {
		w.timer = e.After(e.until(why.DeadlineMs), func() { e.TimeOut(client) })
	}
	e.retryAt(w, why.RetryAtMs)
	client.wait = w
	e.clients.waiting++
	return nil
}

func (e *Engine) until(unixMs int64) time.Duration {
	const longest = 100 * 365 * 24 * 3600 * 1000
	return time.Duration(min(unixMs-e.NowMs(), longest)) * time.Millisecond
}

// retryAt signals a wait's keys at a time, in place of any earlier one. The command may then write, so
// the signal waits for the end of a pause.
func (e *Engine) retryAt(w *wait, unixMs int64) {
	w.retry.Stop()
	if unixMs == 0 {
		return
	}
	w.retry = e.After(e.until(unixMs), func() {
		if !e.MayDeleteUnasked() || e.Suspended() {
			e.retryAt(w, e.NowMs()+pauseCheckMs)
			return
		}
		for key := range w.places {
			e.SignalReady(w.db, []byte(key))
		}
		e.serveReadyKeys()
	})
}

func (e *Engine) join(w *wait, client *Client, key string) {
	if w.places[key] != nil {
		return
	}
	if e.listenersOf(w.db).waiters == nil {
		e.listenersOf(w.db).waiters = map[string]*waitQueue{}
	}
	queue := e.listenersOf(w.db).waiters[key]
	if queue == nil {
		queue = &waitQueue{}
		e.listenersOf(w.db).waiters[key] = queue
	}
	w.places[key] = queue.clients.PushBack(client)
	if w.EvenIfGone {
		queue.evenIfGone++
	}
}

// Waiting returns the command that the client waits in, or a nil Spec.
func (c *Client) Waiting() Queued {
	if c.wait == nil {
		return Queued{}
	}
	return Queued{c.wait.spec, c.wait.args}
}

// Interruptible reports whether CLIENT UNBLOCK may end a wait of the client.
func (c *Client) Interruptible() bool { return c.wait != nil && !c.wait.Uninterruptible }

// WaitCounts describes the waiting clients for INFO.
type WaitCounts struct{ Clients, WithTimeout, Keys, KeysEvenIfGone int }

// WaitCounts counts waiting and postponed clients, and the keys that they wait on.
func (e *Engine) WaitCounts() WaitCounts {
	counts := WaitCounts{Clients: e.clients.waiting + len(e.postponed)}
	for client := range e.EachClient {
		if client.wait != nil && client.wait.timer != nil {
			counts.WithTimeout++
		}
	}
	for _, db := range e.databases {
		counts.Keys += len(e.listenersOf(db).waiters)
		for _, queue := range e.listenersOf(db).waiters {
			counts.KeysEvenIfGone += min(1, queue.evenIfGone)
		}
	}
	return counts
}

func (e *Engine) endWait(client *Client) {
	e.leaveQueues(client.wait)
	client.wait = nil
}

func (e *Engine) leaveQueues(w *wait) {
	if w.places == nil {
		return
	}
	for key, place := range w.places {
		queue := e.listenersOf(w.db).waiters[key]
		queue.clients.Remove(place)
		if w.EvenIfGone {
			queue.evenIfGone--
		}
		if queue.clients.Len() == 0 {
			delete(e.listenersOf(w.db).waiters, key)
		}
	}
	w.places = nil
	w.timer.Stop()
	w.retry.Stop()
	e.clients.waiting--
}

// Resume ends a client's wait. The handler finishes its command. It does nothing to a client that
// is not waiting.
func (e *Engine) Resume(client *Client, handler func(*Call) error) {
	w := client.wait
	if w != nil {
		e.endWait(client)
		e.goOn(client, w, handler)
	}
}

// TimeOut ends a client's wait as its deadline would.
func (e *Engine) TimeOut(client *Client) {
	if client.wait != nil && client.wait.OnTimeout != nil {
		e.Resume(client, client.wait.OnTimeout)
		return
	}
	e.Resume(client, func(c *Call) error {
		c.NullArray()
		return nil
	})
}

// goOn runs handler as the rest of a waiting command, or the command afresh if handler is nil.
func (e *Engine) goOn(client *Client, w *wait, handler func(*Call) error) {
	e.noteOutput(client)
	outer := e.beginUnit(client)
	c := e.newCall(client, w.spec, w.args)
	c.Retried, c.Duration, c.Redacted = true, w.spent, w.redacted
	replyStart := len(client.Out.Buf)
	if handler != nil {
		e.invoke(c, handler, e.clock.read())
	} else {
		err := c.readmit()
		switch {
		case errors.Is(err, ErrPostpone):
			client.wait = w
			e.retryAt(w, e.NowMs()+pauseCheckMs)
		case err != nil:
			e.reject(c, err)
		default:
			e.invoke(c, w.spec.Run, e.clock.read())
		}
	}
	if client.wait == nil {
		client.LastActiveMs = e.NowMs()
		e.resumable = append(e.resumable, client)
	}
	e.endUnit(c, replyStart, outer)
}

// readmit repeats the checks whose answer may have changed during a wait.
func (c *Call) readmit() error {
	err := c.Check(StageACL)
	if err != nil {
		return err
	}
	return c.Check(StageCluster)
}

// SignalReady has the clients that wait on a key look at it again once the present unit has ended.
// Changed does this too.
func (e *Engine) SignalReady(db *command.Database, key []byte) {
	queue := e.listenersOf(db).waiters[string(key)]
	if queue != nil && !queue.ready {
		queue.ready = true
		e.ready.keys = append(e.ready.keys, readyKey{db, string(key)})
	}
}

func (e *Engine) serveReadyKeys() {
	midCommand := e.unit.client != nil || e.suspension.active
	if e.ready.serving || midCommand || e.Mode.Loading {
		return
	}
	e.ready.serving = true
	for i := 0; i < len(e.ready.keys); i++ {
		e.serveKey(e.ready.keys[i])
	}
	clear(e.ready.keys)
	e.ready.keys, e.ready.serving = e.ready.keys[:0], false
}

func (e *Engine) serveKey(ready readyKey) {
	queue := e.listenersOf(ready.db).waiters[ready.key]
	if queue == nil {
		return
	}
	queue.ready = false
	var item store.Item
	key := []byte(ready.key)
	for place := queue.clients.Front(); place != nil; {
		client, _ := place.Value.(*Client)
		place = place.Next()
		if client.wait == nil || client.Closing() {
			continue
		}
		ready.db.Data.Find(key, &item)
		if e.Expired(item.ExpireAt()) {
			item.Hide()
		}
		if !item.Exists() && queue.evenIfGone == 0 {
			return
		}
		if client.wait.EvenIfGone || item.Kind() == client.wait.Kind {
			e.retry(client)
		}
	}
}

func (e *Engine) retry(client *Client) {
	w := client.wait
	client.wait, e.ready.retrying = nil, w
	e.goOn(client, w, nil)
	e.ready.retrying = nil
	if client.wait == nil {
		e.leaveQueues(w)
	}
}
