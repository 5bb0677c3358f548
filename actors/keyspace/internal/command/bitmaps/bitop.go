package bitmaps

import (
	"encoding/binary"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// operation is an operator of BITOP.
type operation struct {
	// compute fills a result of zeros, as long as the longest source. Shorter ones count as padded with zeros.
	compute func(result []byte, sources [][]byte)
	// comparesFirst operators set the first source against the others, so they need two.
	comparesFirst bool
	// onlyInRedis8 operators are propagated as their result, which every server can apply.
	onlyInRedis8 bool
}

func and(a, b uint64) uint64    { return a & b }
func or(a, b uint64) uint64     { return a | b }
func xor(a, b uint64) uint64    { return a ^ b }
func andNot(a, b uint64) uint64 { return a &^ b }

var operations = map[string]operation{
	"AND":   {compute: inAll},
	"OR":    {compute: inAny},
	"XOR":   {compute: inOddlyMany},
	"NOT":   {compute: inverted},
	"DIFF":  {compute: onlyInFirst, comparesFirst: true, onlyInRedis8: true},
	"DIFF1": {compute: onlyInOthers, comparesFirst: true, onlyInRedis8: true},
	"ANDOR": {compute: inFirstAndAnother, comparesFirst: true, onlyInRedis8: true},
	"ONE":   {compute: inExactlyOne, onlyInRedis8: true},
}

func inAll(result []byte, sources [][]byte) {
	copy(result, sources[0])
	for _, source := range sources[1:] {
		intersect(result, source)
	}
}

func inAny(result []byte, sources [][]byte) { fold(result, sources, or) }

func inOddlyMany(result []byte, sources [][]byte) { fold(result, sources, xor) }

func inverted(result []byte, sources [][]byte) {
	combine(result, sources[0], func(_, b uint64) uint64 { return ^b })
}

func onlyInFirst(result []byte, sources [][]byte) { fold(result, sources, andNot) }

func onlyInOthers(result []byte, sources [][]byte) {
	inAny(result, sources[1:])
	combine(result, sources[0], andNot)
}

func inFirstAndAnother(result []byte, sources [][]byte) {
	inAny(result, sources[1:])
	intersect(result, sources[0])
}

func inExactlyOne(result []byte, sources [][]byte) {
	const blockBytes = 4096
	var once, twice [blockBytes]byte
	for start := 0; start < len(result); start += blockBytes {
		seen := result[start:min(start+blockBytes, len(result))]
		repeated := twice[:len(seen)]
		clear(repeated)
		for _, source := range sources {
			block := source[min(start, len(source)):min(start+blockBytes, len(source))]
			both := once[:copy(once[:], block)]
			combine(both, seen[:len(block)], and)
			combine(repeated, both, or)
			combine(seen, block, or)
		}
		combine(seen, repeated, andNot)
	}
}

// fold applies an operator that zeros leave unchanged, from the first source to the last.
func fold(result []byte, sources [][]byte, operator func(a, b uint64) uint64) {
	copy(result, sources[0])
	for _, source := range sources[1:] {
		combine(result, source, operator)
	}
}

func intersect(result, source []byte) {
	combine(result, source, and)
	clear(result[len(source):])
}

func combine(result, source []byte, operator func(a, b uint64) uint64) {
	words := binary.LittleEndian
	for ; len(source) >= 8; result, source = result[8:], source[8:] {
		words.PutUint64(result, operator(words.Uint64(result), words.Uint64(source)))
	}
	for i, b := range source {
		result[i] = byte(operator(uint64(result[i]), uint64(b)))
	}
}

func bitOp(c *command.Call) error {
	name, keys := strings.ToUpper(string(c.Args[1])), c.Args[3:]
	op, known := operations[name]
	switch {
	case !known:
		return redis.ErrSyntax
	case name == "NOT" && len(keys) != 1:
		return redis.Error("ERR BITOP NOT must be called with a single source key.")
	case op.comparesFirst && len(keys) < 2:
		return redis.Errorf("BITOP %s must be called with at least two source keys.", name)
	}
	var sources [][]byte
	size := 0
	for _, key := range keys {
		item, err := c.ReadAs(key, store.String)
		if err != nil {
			return err
		}
		sources, size = append(sources, item.Bytes()), max(size, len(item.Bytes()))
	}
	result := make([]byte, size)
	op.compute(result, sources)
	target := c.Write(c.Args[2])
	if size > 0 {
		was := target.Kind()
		target.SetString(result, 0)
		c.Overwrote(c.DB(), target, was)
		c.Changed(target, 1, command.EventString, "set")
		if op.onlyInRedis8 {
			c.Propagate([]byte("SET"), target.Key(), result)
		}
	} else if target.Exists() {
		target.Delete()
		c.Changed(target, 1, command.EventGeneric, "del")
		if op.onlyInRedis8 {
			c.Propagate(command.DeleteVerb(false), target.Key())
		}
	}
	c.Count(size)
	return nil
}
