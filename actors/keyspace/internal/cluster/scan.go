package cluster

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
)

// A cursor of CLUSTERSCAN is ISSUER-{TAG}-PLACE. The tag routes it like a key of the slot to go on
// with. The place means something only to the process that issued it; any other begins the slot anew.
const (
	scanEnds    = "0"
	issuerBytes = 6
)

// slotTags has a short text for each slot that hashes to it.
var slotTags = sync.OnceValue(func() (tags *[slots.Count]string) {
	tags = new([slots.Count]string)
	var tag []byte
	for n, left := int64(0), slots.Count; left > 0; n++ {
		tag = strconv.AppendInt(tag[:0], n, 36)
		slot := slots.Of(tag)
		if tags[slot] == "" {
			tags[slot] = string(tag)
			left--
		}
	}
	return tags
})

func (s *Cluster) scanSpec() *engine.Spec {
	issuer := rand.Text()[:issuerBytes]
	return &engine.Spec{
		Name: "clusterscan", Arity: -2, Flags: redis.ReadOnly, Categories: redis.CatKeyspace, Since: "7.2.0",
		Keys: redis.FirstKey(redis.NotKey), FindKeys: routedCursor, Run: func(c *engine.Call) error { return s.scan(c, issuer) },
		Tips:   []string{"nondeterministic_output", "request_policy:special", "response_policy:special"},
		Syntax: "cursor [MATCH pattern] [COUNT count] [TYPE type] [SLOT slot]", Summary: "Walks through the keys of the whole cluster, slot by slot.",
	}
}

// routedCursor lets any node answer the first call.
func routedCursor(args [][]byte) []redis.KeyRef {
	if len(args) < 2 || string(args[1]) == scanEnds {
		return nil
	}
	return []redis.KeyRef{{Index: 1, Use: redis.NotKey}}
}

func beginningOf(slot int) string {
	if slot < 0 || slot >= slots.Count {
		return scanEnds
	}
	return "0-{" + slotTags()[slot] + "}-0"
}

// scanRequest is CLUSTERSCAN's options. A slot that is not given is noSlot.
type scanRequest struct {
	scan.Options
	named, matched int
}

func parseScan(args [][]byte) (r scanRequest, err error) {
	r.named, r.matched = noSlot, noSlot
	var common [][]byte
	for pair := range slices.Chunk(args, 2) {
		switch {
		case len(pair) < 2 || !redis.Is(pair[0], "slot"):
			common = append(common, pair...)
			if len(pair) == 2 && redis.Is(pair[0], "match") {
				r.matched = slotOfPattern(pair[1])
			}
		case r.named != noSlot:
			return r, redis.Errorf("SLOT option can only be specified once")
		default:
			slot, err := clusterview.ParseSlot(pair[1])
			if err != nil {
				return r, err
			}
			r.named = int(slot)
		}
	}
	r.Options, err = scan.Parse(common, store.None)
	return r, err
}

// slotOfPattern returns the slot of every key that a pattern can match, if there is only one.
func slotOfPattern(pattern []byte) int {
	wildcard := bytes.IndexAny(pattern, `*?[\`)
	if wildcard < 0 {
		return slots.Of(pattern)
	}
	_, rest, opened := bytes.Cut(pattern[:wildcard], []byte("{"))
	if !opened || bytes.IndexByte(rest, '}') < 1 {
		return noSlot
	}
	return slots.Of(pattern[:wildcard])
}

func (s *Cluster) scan(c *engine.Call, issuer string) error {
	r, err := parseScan(c.Args[2:])
	if err != nil {
		return err
	}
	mark, only := c.Mark(), max(r.named, r.matched)
	disjoint := r.named != noSlot && r.matched != noSlot && r.named != r.matched
	parts := bytes.SplitN(c.Args[1], []byte("-"), 3)
	place, notANumber := strconv.ParseUint(string(parts[len(parts)-1]), 10, 64)
	first, slot := string(c.Args[1]) == scanEnds, slots.Of(c.Args[1])
	count, next := 0, scanEnds
	switch {
	case !first && (len(parts) != 3 || notANumber != nil || slots.Of(parts[1]) != slot):
		return redis.Errorf("Invalid cursor")
	case !first && r.named != noSlot && slot != r.named:
		return redis.Errorf("Cursor slot mismatch with SLOT argument")
	case disjoint:
	case first || slot < only:
		next = beginningOf(max(only, 0))
	case only == noSlot || only == slot:
		if string(parts[0]) != issuer || s.db().Data.ShardAt(place) != slot {
			place = uint64(slot)
		}
		count, next = s.scanFrom(c, place, &r, issuer)
	}
	head := resp.AppendArray(resp.AppendBulk(resp.AppendArray(nil, 2), next), count)
	c.Buf = slices.Insert(c.Buf, mark, head...)
	return nil
}

// scanFrom writes keys from a place on, up to the next slot that is another shard's.
func (s *Cluster) scanFrom(c *engine.Call, place uint64, r *scanRequest, issuer string) (count int, next string) {
	data := s.db().Data
	last, whole := data.ShardAt(place), r.named == noSlot && r.matched == noSlot
	for owner := s.Owner(last); whole && last+1 < slots.Count && s.Owner(last+1) == owner && !s.e.Store.Hidden(last+1); {
		last++
	}
	place = data.Scan(place, r.Count, func(key store.KeyView) {
		ofType := r.Type == nil || redis.Is(r.Type, key.Kind.String())
		if ofType && slots.Of(key.Key) <= last && r.Wants(key.Key) && !c.Expired(key.ExpireAt) {
			c.Bulk(key.Key)
			count++
		}
	})
	switch slot := data.ShardAt(place); {
	case place != 0 && slot <= last:
		return count, fmt.Sprintf("%s-{%s}-%d", issuer, slotTags()[slot], place)
	case whole:
		return count, beginningOf(last + 1)
	}
	return count, scanEnds
}
