// Package scan is what SCAN, HSCAN, SSCAN and ZSCAN share: their arguments and their reply.
package scan

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
)

const defaultCount = 10

// Options are a scan's arguments after the cursor.
type Options struct {
	Count int
	// Type is the TYPE argument, or nil.
	Type []byte
	// NamesOnly is HSCAN's NOVALUES or ZSCAN's NOSCORES.
	NamesOnly bool
	pattern   []byte
	matches   bool
}

// Cursor reads a cursor. Redis checks it before it looks the key up.
func Cursor(arg []byte) (uint64, error) {
	if len(arg) == 0 {
		return 0, nil
	}
	digits, negative := bytes.CutPrefix(arg, []byte("-"))
	if !negative {
		digits = bytes.TrimPrefix(digits, []byte("+"))
	}
	cursor, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil {
		return 0, redis.Error("ERR invalid cursor")
	}
	if negative {
		return -cursor, nil
	}
	return cursor, nil
}

// Parse reads the options of a scan over a kind of value, or with None over keys.
func Parse(args [][]byte, kind store.Kind) (options Options, err error) {
	options.Count = defaultCount
	for len(args) > 0 && err == nil {
		args, err = options.parseOne(args[0], args[1:], kind)
	}
	return options, err
}

func (o *Options) parseOne(word []byte, args [][]byte, kind store.Kind) (rest [][]byte, err error) {
	switch {
	case redis.Is(word, "novalues") && kind != store.Hash:
		return nil, redis.Error("ERR NOVALUES option can only be used in HSCAN")
	case redis.Is(word, "noscores") && kind != store.SortedSet:
		return nil, redis.Error("ERR NOSCORES option can only be used in ZSCAN")
	case redis.Is(word, "novalues") || redis.Is(word, "noscores"):
		o.NamesOnly = true
		return args, nil
	case len(args) == 0:
		return nil, redis.ErrSyntax
	case redis.Is(word, "count"):
		count, err := redis.Integer(args[0])
		if err != nil {
			return nil, err
		}
		if count < 1 {
			return nil, redis.ErrSyntax
		}
		o.Count = int(count)
	case redis.Is(word, "match"):
		o.pattern, o.matches = args[0], string(args[0]) != "*"
	case redis.Is(word, "type") && kind == store.None:
		o.Type = args[0]
	default:
		return nil, redis.ErrSyntax
	}
	return args[1:], nil
}

// Wants reports whether a name passes MATCH.
func (o *Options) Wants(name []byte) bool { return !o.matches || glob.Match(o.pattern, name) }

// Reply wraps the count replies written since mark as a page that leads on to cursor.
func Reply(c *command.Call, mark, count int, cursor uint64) {
	var digits [20]byte
	var space [64]byte
	head := resp.AppendBulk(resp.AppendArray(space[:0], 2), strconv.AppendUint(digits[:0], cursor, 10))
	c.Buf = slices.Insert(c.Buf, mark, resp.AppendArray(head, count)...)
}
