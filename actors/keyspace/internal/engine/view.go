package engine

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// dataView implements command.Data, whose comments state each method's contract. It is a single
// pointer, so putting it in the interface allocates nothing.
type dataView struct{ call *Call }

func (v dataView) Find(db *command.Database, key []byte, how command.Lookup) *store.Item {
	e := v.call.engine
	item := reuse.Next(&e.unit.items)
	db.Data.Find(key, item)
	at := item.ExpireAt()
	if at != 0 && e.Expired(at) {
		e.expireOnAccess(db, item, how&command.ForWriting != 0)
	}
	counted := how&(command.ForWriting|command.Uncounted) == 0
	if !item.Exists() {
		if counted {
			e.Stats.Misses++
		}
		if counted && how&command.Unannounced == 0 {
			e.Notify(command.EventKeyMiss, "keymiss", db, key)
		}
		return item
	}
	if counted {
		e.Stats.Hits++
	}
	if how&command.Untouched == 0 && !e.unit.client.Has(NoTouch) {
		item.Touch()
	}
	return item
}

func (v dataView) Expired(expireAtMs int64) bool { return v.call.engine.Expired(expireAtMs) }

func (v dataView) AlreadyPast(expireAtMs int64) bool {
	e := v.call.engine
	return expireAtMs <= e.NowMs() && !e.Mode.Loading && !e.LeavesExpiry() && v.call.Origin().Kind != Master
}

func (v dataView) NowMs() int64                   { return v.call.engine.NowMs() }
func (v dataView) Settings() *pb.Settings         { return v.call.engine.Settings }
func (v dataView) Databases() []*command.Database { return v.call.engine.databases }
func (v dataView) Swap(a, b *command.Database)    { v.call.engine.Swap(a, b) }

func (v dataView) Flush(lazy bool, dbs ...*command.Database) (removed int) {
	removed = v.call.engine.Flush(dbs...)
	if !lazy {
		v.call.engine.Store.CollectAll()
	}
	return removed
}

func (v dataView) FlushedAll() {
	v.call.engine.Features.FlushedAll(v.call)
}

func (v dataView) Modified(db *command.Database, item *store.Item, changes int, class command.EventClass, event string) {
	e := v.call.engine
	if item.TakeCreated() {
		e.Notify(command.EventNew, "new", db, item.Key())
	}
	e.keyModified(db, item.Key(), e.unit.client)
	if event != "" {
		e.Notify(class, event, db, item.Key())
	}
	if changes > 0 {
		v.CountChanges(changes)
	}
}

func (v dataView) CountChanges(changes int) {
	v.call.engine.Stats.Changes += int64(changes)
	v.call.engine.unit.wrote = true
}

func (v dataView) SignalReady(db *command.Database, key []byte) { v.call.engine.SignalReady(db, key) }

func (v dataView) NotifyIn(db *command.Database, class command.EventClass, event string, key []byte) {
	v.call.engine.Notify(class, event, db, key)
}

func (v dataView) NotifyOverwritten(db *command.Database, item *store.Item, was store.Kind) {
	e := v.call.engine
	e.Notify(command.EventOverwritten, "overwritten", db, item.Key())
	if e.Events.Wanted&command.EventTypeChanged != 0 && item.Kind() != was {
		e.Notify(command.EventTypeChanged, "type_changed", db, item.Key())
	}
}

func (v dataView) Reaffirm() {
	client, effects := v.call.Origin(), &v.call.engine.Effects
	client.gate = pb.Gate_GATE_WRITES
	client.Sequence, client.StreamOffset = effects.Sequence, effects.Stream.Offset
}

func (v dataView) Effects() *command.EffectList {
	if !v.call.engine.Propagating() {
		return nil
	}
	return &v.call.engine.unit.effects
}

func (v dataView) Obeyed() bool {
	kind := v.call.Origin().Kind
	return kind == Master || kind == Loader || v.call.engine.unit.relayed
}

func (v dataView) InScript() bool { return v.call.Client.Kind == Script }

func (v dataView) MayReadAllKeys() bool {
	return v.Obeyed() || v.call.engine.Features.MayReadAllKeys(v.call)
}

func (v dataView) Overflowing() bool { return v.call.engine.overflowing(v.call.Client) }

func (v dataView) CanWait() bool { return v.call.Caller == nil && v.call.Client.Kind == Connection }

func (v dataView) WaitForKeys(why command.Wait) error {
	return v.call.Wait(Wait{DeadlineMs: why.DeadlineMs, Keys: why.Keys, Kind: why.Kind, EvenIfGone: why.EvenIfGone, RetryAtMs: why.RetryAtMs})
}
