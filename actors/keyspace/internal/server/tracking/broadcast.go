package tracking

import (
	"maps"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

// broadcast is a prefix, the clients that hear of all its keys, and the keys changed in this message.
type broadcast struct {
	prefix   []byte
	trackers map[*tracker]struct{}
	// changed maps a key to the client that changed it, or to nil if that was not one client alone.
	changed map[string]*engine.Client
}

func (t *Tracking) joinBroadcast(k *tracker, prefix string) {
	b := t.broadcasts[prefix]
	if b == nil {
		b = &broadcast{prefix: []byte(prefix), trackers: map[*tracker]struct{}{}}
		t.broadcasts[prefix] = b
	}
	_, joined := b.trackers[k]
	if !joined {
		b.trackers[k], k.Prefixes = struct{}{}, append(k.Prefixes, prefix)
	}
}

func (t *Tracking) leaveBroadcasts(k *tracker) {
	for _, prefix := range k.Prefixes {
		b := t.broadcasts[prefix]
		delete(b.trackers, k)
		if len(b.trackers) == 0 {
			delete(t.broadcasts, prefix)
		}
	}
}

func (t *Tracking) noteChange(b *broadcast, key []byte, by *engine.Client) {
	if b.changed == nil {
		b.changed, t.due = map[string]*engine.Client{}, append(t.due, b)
	}
	// A key that expired in the command that wrote it, or had two writers, concerns both.
	earlier, again := b.changed[string(key)]
	if again && earlier != by {
		by = nil
	}
	b.changed[string(key)] = by
}

func (t *Tracking) sendBroadcasts() {
	for _, b := range t.due {
		keys := slices.Sorted(maps.Keys(b.changed))
		all := resp.AppendCommand(nil, keys...)
		for k := range b.trackers {
			if !k.NoLoop {
				t.send(k, all)
				continue
			}
			others := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return b.changed[key] == k.client })
			if len(others) > 0 {
				t.send(k, resp.AppendCommand(nil, others...))
			}
		}
		b.changed = nil
	}
	t.due = nil
}
