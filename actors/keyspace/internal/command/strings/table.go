// Package strings is the commands on strings.
//
// Relative times are made absolute before they are propagated, and INCRBYFLOAT goes as the SET of its
// result, so that a replica or a log replayed later arrives at the same value. What older servers lack,
// such as a comparison or MSETEX, goes as the SET or DEL that it came to.
package strings

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

// Install adds the commands.
func Install(table command.Table) {
	const (
		read    = redis.ReadOnly
		write   = redis.Write
		grow    = redis.Write | redis.DenyOOM
		fast    = redis.Fast
		looks   = redis.RO | redis.Access
		updates = redis.RW | redis.Access | redis.Update
		compare = "IFEQ value | IFNE value | IFDEQ digest | IFDNE digest"
		expiry  = "[EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|KEEPTTL]"
	)
	key := redis.FirstKey
	table.AddCommands("string", redis.CatString, []*command.Spec{
		{Name: "get", Arity: 2, Flags: read | fast, Keys: key(looks), Run: get, Since: "1.0.0",
			Syntax: "key", Summary: "Reads a string."},
		{Name: "set", Arity: -3, Flags: grow, Keys: key(updates | redis.VariableFlags), FindKeys: setKeys, Run: set, Since: "1.0.0",
			Syntax:  "key value [NX | XX | " + compare + "] [GET] " + expiry,
			Summary: "Stores a string, whatever the key held."},
		{Name: "setnx", Arity: 3, Flags: grow | fast, Keys: key(redis.OW | redis.Insert), Run: setNX, Since: "1.0.0",
			Syntax: "key value", Summary: "Stores a string unless the key exists."},
		{Name: "setex", Arity: 4, Flags: grow, Keys: key(redis.OW | redis.Update), Run: setExpiring(inSeconds), Since: "2.0.0",
			Syntax: "key seconds value", Summary: "Stores a string for some seconds."},
		{Name: "psetex", Arity: 4, Flags: grow, Keys: key(redis.OW | redis.Update), Run: setExpiring(inMilliseconds), Since: "2.6.0",
			Syntax: "key milliseconds value", Summary: "Stores a string for some milliseconds."},
		{Name: "getset", Arity: 3, Flags: grow | fast, Keys: key(updates), Run: getSet, Since: "1.0.0",
			Syntax: "key value", Summary: "Stores a string and returns the one it replaced."},
		{Name: "getdel", Arity: 2, Flags: write | fast, Keys: key(redis.RW | redis.Access | redis.Delete), Run: getDel, Since: "6.2.0",
			Syntax: "key", Summary: "Reads a string and deletes its key."},
		{Name: "getex", Arity: -2, Flags: write | fast, Keys: key(updates), Run: getEx, Since: "6.2.0",
			Syntax:  "key [EX seconds|PX milliseconds|EXAT unix-time-seconds|PXAT unix-time-milliseconds|PERSIST]",
			Summary: "Reads a string and changes its expiry."},
		{Name: "mget", Arity: -2, Flags: read | fast, Keys: []redis.KeySpec{redis.KeyRange(1, -1, 1, looks)}, Run: mget, Since: "1.0.0",
			Tips: []string{"request_policy:multi_shard"}, Syntax: "key [key ...]", Summary: "Reads several strings."},
		{Name: "mset", Arity: -3, Flags: grow, Keys: []redis.KeySpec{redis.KeyRange(1, -1, 2, redis.OW|redis.Update)}, Run: mset, Since: "1.0.1",
			Tips:   []string{"request_policy:multi_shard", "response_policy:all_succeeded"},
			Syntax: "key value [key value ...]", Summary: "Stores several strings at once."},
		{Name: "msetnx", Arity: -3, Flags: grow, Keys: []redis.KeySpec{redis.KeyRange(1, -1, 2, redis.OW|redis.Insert)}, Run: msetNX, Since: "1.0.1",
			Syntax: "key value [key value ...]", Summary: "Stores several strings, or none if any of the keys exists."},
		{Name: "msetex", Arity: -4, Flags: grow, Keys: []redis.KeySpec{{Use: redis.OW | redis.Update, Index: 1, Counted: true, Step: 2}}, Run: msetEx, Since: "8.4.0",
			Tips:   []string{"request_policy:multi_shard", "response_policy:all_succeeded"},
			Syntax: "numkeys key value [key value ...] [NX|XX] " + expiry, Summary: "Stores several strings with one expiry, or none if a condition fails."},
		{Name: "digest", Arity: 2, Flags: read | fast, Keys: key(looks), Run: digest, Since: "8.4.0",
			Syntax: "key", Summary: "Returns the XXH3 hash of a string, in hexadecimal."},
		{Name: "delex", Arity: -2, Flags: write | fast, Keys: key(redis.RW | redis.Delete | redis.VariableFlags), FindKeys: delExKeys, Run: delEx, Since: "8.4.0",
			Syntax: "key [" + compare + "]", Summary: "Deletes a key, if its string passes a comparison."},
		{Name: "delifeq", Arity: 3, Flags: write | fast, Keys: key(redis.RM | redis.Delete), Run: delIfEq, Since: "9.0.0",
			Syntax: "key value", Summary: "Deletes a key if it holds this string."},
		{Name: "incr", Arity: 2, Flags: grow | fast, Keys: key(updates), Run: incr, Since: "1.0.0",
			Syntax: "key", Summary: "Adds one to an integer."},
		{Name: "decr", Arity: 2, Flags: grow | fast, Keys: key(updates), Run: decr, Since: "1.0.0",
			Syntax: "key", Summary: "Takes one from an integer."},
		{Name: "incrby", Arity: 3, Flags: grow | fast, Keys: key(updates), Run: incrBy, Since: "1.0.0",
			Syntax: "key increment", Summary: "Adds to an integer."},
		{Name: "decrby", Arity: 3, Flags: grow | fast, Keys: key(updates), Run: decrBy, Since: "1.0.0",
			Syntax: "key decrement", Summary: "Subtracts from an integer."},
		{Name: "incrbyfloat", Arity: 3, Flags: grow | fast, Keys: key(updates), Run: incrByFloat, Since: "2.6.0",
			Syntax: "key increment", Summary: "Adds to a decimal number."},
		{Name: "append", Arity: 3, Flags: grow | fast, Keys: key(redis.RW | redis.Insert), Run: appendTo, Since: "2.0.0",
			Syntax: "key value", Summary: "Adds bytes to the end of a string."},
		{Name: "strlen", Arity: 2, Flags: read | fast, Keys: key(redis.RO), Run: length, Since: "2.2.0",
			Syntax: "key", Summary: "Counts a string's bytes."},
		{Name: "setrange", Arity: 4, Flags: grow, Keys: key(redis.RW | redis.Update), Run: setRange, Since: "2.2.0",
			Syntax: "key offset value", Summary: "Overwrites part of a string, padding it with zeros if need be."},
		{Name: "getrange", Arity: 4, Flags: read, Keys: key(looks), Run: getRange, Since: "2.4.0",
			Syntax: "key start end", Summary: "Reads part of a string."},
		{Name: "substr", Arity: 4, Flags: read, Keys: key(looks), Run: getRange, Since: "1.0.0",
			Syntax: "key start end", Summary: "An older name for GETRANGE."},
		{Name: "lcs", Arity: -3, Flags: read, Keys: []redis.KeySpec{redis.KeyRange(1, 1, 1, looks)}, Run: lcs, Since: "7.0.0",
			Syntax:  "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
			Summary: "Finds the longest subsequence that two strings share."},
	}...)
}

var (
	readsAndSets    = []redis.KeyRef{{Index: 1, Use: redis.RW | redis.Access | redis.Update}}
	comparesAndSets = []redis.KeyRef{{Index: 1, Use: redis.RW | redis.Update}}
	onlySets        = []redis.KeyRef{{Index: 1, Use: redis.OW | redis.Update}}
)

func setKeys(args [][]byte) []redis.KeyRef {
	refs := onlySets
	for i := 3; i < len(args); i++ {
		if redis.Is(args[i], "get") {
			return readsAndSets
		}
		if comparisonNamed(args[i]) != uncompared {
			refs = comparesAndSets
			i++
		}
	}
	return refs
}
