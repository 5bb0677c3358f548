// Package scan is what SCAN, HSCAN, SSCAN and ZSCAN share: their arguments and their reply.
package scan

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
)

const defaultCount = 10

// Options are a scan's arguments after the cursor.
type Options struct {
	Count int
	// Type is the TYPE argument, or nil.
	Type    []byte
	pattern []byte
	matches bool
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

// Parse reads MATCH, COUNT and, if allowed, TYPE.
func Parse(args [][]byte, allowType bool) (Options, error) {
	options := Options{Count: defaultCount}
	for ; len(args) > 0; args = args[2:] {
		switch {
		case len(args) < 2:
			return options, redis.ErrSyntax
		case redis.Is(args[0], "count"):
			count, err := redis.Integer(args[1])
			if err != nil {
				return options, err
			}
			if count < 1 {
				return options, redis.ErrSyntax
			}
			options.Count = int(count)
		case redis.Is(args[0], "match"):
			options.pattern, options.matches = args[1], string(args[1]) != "*"
		case redis.Is(args[0], "type") && allowType:
			options.Type = args[1]
		default:
			return options, redis.ErrSyntax
		}
	}
	return options, nil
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
