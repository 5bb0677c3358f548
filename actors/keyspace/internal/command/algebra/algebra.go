// Package algebra intersects, unites and subtracts sets and sorted sets. A member of a plain set
// scores one. Results borrow their members from the operands.
package algebra

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

// Operand is a set, a sorted set or a missing key.
type Operand struct {
	item   *store.Item
	Weight float64
}

// Read looks up keys that must hold a plain set or a value of another kind.
func Read(c *command.Call, keys [][]byte, other store.Kind) ([]Operand, error) {
	operands := make([]Operand, len(keys))
	for i, key := range keys {
		item := c.Read(key)
		if item.Exists() && item.Kind() != store.Set && item.Kind() != other {
			return nil, redis.ErrWrongType
		}
		operands[i] = Operand{item, 1}
	}
	return operands, nil
}

func (o Operand) len() int {
	if o.item.Kind() == store.Set {
		return set.Set{Item: o.item}.Len()
	}
	return zset.SortedSet{Item: o.item}.Len()
}

func (o Operand) all(yield func(zset.Entry) bool) {
	if o.item.Kind() == store.Set {
		set.Set{Item: o.item}.All(func(member packed.Element) bool { return yield(zset.Entry{Member: member, Score: 1}) })
	} else {
		zset.SortedSet{Item: o.item}.All(yield)
	}
}

func (o Operand) score(member []byte) (float64, bool) {
	if o.item.Kind() == store.Set {
		return 1, set.Set{Item: o.item}.Has(member)
	}
	return zset.SortedSet{Item: o.item}.Score(member)
}

// SmallestFirst orders operands by size. That also fixes the order in which scores are summed.
func SmallestFirst(operands []Operand) {
	slices.SortStableFunc(operands, func(a, b Operand) int { return cmp.Compare(a.len(), b.len()) })
}

// Aggregate folds a member's next weighted score into its score so far.
type Aggregate func(sofar, next float64) float64

// Sum adds. Opposite infinities make zero.
func Sum(sofar, next float64) float64 { return zeroIfNaN(sofar + next) }

// Min keeps the lower score.
func Min(sofar, next float64) float64 {
	if next < sofar {
		return next
	}
	return sofar
}

// Max keeps the higher score.
func Max(sofar, next float64) float64 {
	if next > sofar {
		return next
	}
	return sofar
}

func zeroIfNaN(score float64) float64 {
	if math.IsNaN(score) {
		return 0
	}
	return score
}

// Operation combines operands, which it may reorder.
type Operation func([]Operand, Aggregate) []zset.Entry

// Intersection returns the members of all operands, in the order of the smallest.
func Intersection(operands []Operand, aggregate Aggregate) (result []zset.Entry) {
	intersect(operands, aggregate, func(entry zset.Entry) bool {
		result = append(result, entry)
		return true
	})
	return result
}

// ErrNegativeLimit is the error for a bad limit on CountCommon.
const ErrNegativeLimit = redis.Error("ERR LIMIT can't be negative")

// CountCommon counts the members of all operands, up to a limit unless that is zero.
func CountCommon(operands []Operand, limit int) (count int) {
	intersect(operands, Sum, func(zset.Entry) bool {
		count++
		return count != limit
	})
	return count
}

func intersect(operands []Operand, aggregate Aggregate, yield func(zset.Entry) bool) {
	SmallestFirst(operands)
	var scratch packed.Scratch
	operands[0].all(func(entry zset.Entry) bool {
		member := entry.Member.Bytes(&scratch)
		entry.Score = zeroIfNaN(entry.Score * operands[0].Weight)
		for _, other := range operands[1:] {
			score, found := other.score(member)
			if !found {
				return true
			}
			entry.Score = aggregate(entry.Score, score*other.Weight)
		}
		return yield(entry)
	})
}

// Union returns the members of any operand, in the order first met.
func Union(operands []Operand, aggregate Aggregate) (result []zset.Entry) {
	places := operands[0].item.Store().NewTable()
	defer places.Free()
	var scratch packed.Scratch
	var place [8]byte
	for i, operand := range operands {
		for entry := range operand.all {
			member := entry.Member.Bytes(&scratch)
			entry.Score = zeroIfNaN(entry.Score * operand.Weight)
			known, found := places.Get(member)
			if found {
				earlier := &result[binary.LittleEndian.Uint64(known)]
				earlier.Score = aggregate(earlier.Score, entry.Score)
				continue
			}
			if i < len(operands)-1 {
				places.Add(member, binary.LittleEndian.AppendUint64(place[:0], uint64(len(result))))
			}
			result = append(result, entry)
		}
	}
	return result
}

// Difference returns the entries of the first operand that no other has, in its order.
func Difference(operands []Operand, _ Aggregate) (result []zset.Entry) {
	first, others := operands[0], operands[1:]
	excluded := func(member []byte) bool {
		return slices.ContainsFunc(others, func(other Operand) bool {
			_, found := other.score(member)
			return found
		})
	}
	total := 0
	for _, other := range others {
		total += other.len()
	}
	var scratch packed.Scratch
	// Asking many small operands about each member would cost more than merging them once.
	if first.len()*len(others) > 2*(first.len()+total) {
		merged := first.item.Store().NewTable()
		defer merged.Free()
		for _, other := range others {
			for entry := range other.all {
				merged.Add(entry.Member.Bytes(&scratch), nil)
			}
		}
		excluded = func(member []byte) bool {
			_, found := merged.Get(member)
			return found
		}
	}
	for entry := range first.all {
		if !excluded(entry.Member.Bytes(&scratch)) {
			result = append(result, entry)
		}
	}
	return result
}
