package geo

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
	"github.com/understudy-db/understudy/proto/resp"
)

// place is a result of a search.
type place struct {
	zset.Entry
	meters   float64
	position int
}

func (q *query) search() (places []place) {
	wantsMore := func() bool { return !q.firstFound || len(places) < q.count }
	for _, c := range q.area.cells() {
		if !wantsMore() {
			break
		}
		low, high := c.scores()
		rank, n := q.index.Between(zset.AtScore(low, false), zset.AtScore(high, false))
		q.index.Walk(rank, n, false, func(entry zset.Entry) bool {
			if meters, inside := q.area.holds(pointOf(entry.Score)); inside {
				places = append(places, place{entry, meters, len(places)})
			}
			return wantsMore()
		})
	}
	order, kept := q.order, len(places)
	if q.count > 0 && !q.firstFound {
		order, kept = cmp.Or(order, 1), min(kept, q.count)
	}
	if order == 0 {
		return places
	}
	return collection.SortedRange(places, 0, kept, func(a, b place) int {
		return cmp.Or(order*cmp.Compare(a.meters, b.meters), a.position-b.position)
	})
}

func (q *query) reply(c *command.Call, places []place) {
	c.Array(len(places))
	details := q.details()
	for _, p := range places {
		if details > 0 {
			c.Array(1 + details)
		}
		p.Member.Reply(c.Writer)
		if q.withDistance {
			replyDistance(c, p.meters/q.unit)
		}
		if q.withHash {
			c.Int(int64(p.Score))
		}
		if q.withCoordinates {
			replyPosition(c, pointOf(p.Score))
		}
	}
}

func (q *query) store(c *command.Call, places []place) {
	entries := make([]zset.Entry, len(places))
	for i, p := range places {
		entries[i] = p.Entry
		if q.storesDistance {
			entries[i].Score = preciseMetersBetween(q.area.centre, pointOf(p.Score)) / q.unit
		}
	}
	slices.SortFunc(entries, zset.Compare)
	event := "georadiusstore"
	if q.searching {
		event = "geosearchstore"
	}
	// Storing may free what the entries point into.
	if q.area.polygon != nil && c.Propagating() {
		propagateResult(c, q.destination, entries)
	}
	zsets.Store(c, q.destination, entries, len(entries), event)
}

// propagateResult spells a stored result out, for servers that cannot repeat the search.
func propagateResult(c *command.Call, key []byte, entries []zset.Entry) {
	const entriesPerEffect = 512
	if c.Write(key).Exists() {
		c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyServerDel), key)
	}
	var scratch packed.Scratch
	for run := range slices.Chunk(entries, entriesPerEffect) {
		effect := [][]byte{[]byte("ZADD"), key}
		for _, entry := range run {
			effect = append(effect, resp.AppendDouble(nil, entry.Score), bytes.Clone(entry.Member.Bytes(&scratch)))
		}
		c.Propagate(effect...)
	}
}
