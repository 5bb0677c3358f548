// Package keys is the commands on keys of any type, and on whole databases.
//
// Expiry is propagated as an absolute time, or as a deletion if that has passed. Commands that list
// keys must skip the expired ones themselves, since the store still has them.
package keys

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
)

// Install adds the commands.
func Install(table command.Table) {
	const (
		read  = redis.ReadOnly
		write = redis.Write
		fast  = redis.Fast
		looks = redis.RO | redis.Access
		takes = redis.RW | redis.Access | redis.Delete
	)
	key := redis.FirstKey
	each := func(use redis.KeyUse) []redis.KeySpec { return []redis.KeySpec{redis.KeyRange(1, -1, 1, use)} }
	pair := func(from, to redis.KeyUse) []redis.KeySpec {
		return []redis.KeySpec{redis.Key(1, from), redis.Key(2, to)}
	}
	summed := []string{"request_policy:multi_shard", "response_policy:agg_sum"}
	everywhere := []string{"request_policy:all_shards", "response_policy:all_succeeded"}
	varies := []string{"nondeterministic_output"}
	about := []redis.KeySpec{redis.Key(2, redis.RO)}
	sets := key(redis.RW | redis.Update)

	table.AddCommands("generic", redis.CatKeyspace, []*command.Spec{
		{Name: "del", Arity: -2, Flags: write, Keys: each(redis.RM | redis.Delete), Run: del, Since: "1.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Deletes keys."},
		{Name: "unlink", Arity: -2, Flags: write | fast, Keys: each(redis.RM | redis.Delete), Run: del, Since: "4.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Deletes keys, as DEL does."},
		{Name: "exists", Arity: -2, Flags: read | fast, Keys: each(redis.RO), Run: countPresent(command.Untouched), Since: "1.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Counts how many of the keys exist."},
		{Name: "touch", Arity: -2, Flags: read | fast, Keys: each(redis.RO), Run: countPresent(0), Since: "3.2.1", Tips: summed,
			Syntax: "key [key ...]", Summary: "Marks keys as just used, and counts those that exist."},
		{Name: "type", Arity: 2, Flags: read | fast, Keys: key(redis.RO), Run: typeOf, Since: "1.0.0",
			Syntax: "key", Summary: "Names the type of a key's value."},
		{Name: "rename", Arity: 3, Flags: write, Keys: pair(takes, redis.OW|redis.Update), Run: rename, Since: "1.0.0",
			Syntax: "key newkey", Summary: "Gives a value another key, replacing what was there."},
		{Name: "renamenx", Arity: 3, Flags: write | fast, Keys: pair(takes, redis.OW|redis.Insert), Run: renameNX, Since: "1.0.0",
			Syntax: "key newkey", Summary: "Gives a value another key, if that is free."},
		{Name: "move", Arity: 3, Flags: write | fast, Keys: key(redis.RW | redis.Access | redis.Update), Run: move, Since: "1.0.0",
			Syntax: "key db", Summary: "Takes a key to another database."},
		{Name: "copy", Arity: -3, Flags: write | redis.DenyOOM, Keys: pair(looks, redis.OW|redis.Update), Run: copyKey, Since: "6.2.0",
			Syntax: "source destination [DB destination-db] [REPLACE]", Summary: "Duplicates a value under another key."},
		{Name: "keys", Arity: 2, Flags: read, Categories: redis.CatDangerous, Run: listKeys, Since: "1.0.0",
			Tips:   []string{"request_policy:all_shards", "nondeterministic_output_order"},
			Syntax: "pattern", Summary: "Lists every key that matches a pattern."},
		{Name: "scan", Arity: -2, Flags: read | redis.Roaming, Run: scanKeys, Since: "2.8.0",
			Tips:   []string{"nondeterministic_output", "request_policy:special", "response_policy:special"},
			Syntax: "cursor [MATCH pattern] [COUNT count] [TYPE type]", Summary: "Lists keys a page at a time."},
		{Name: "randomkey", Arity: 1, Flags: read | redis.Roaming, Run: randomKey, Since: "1.0.0",
			Tips: []string{"request_policy:all_shards", "response_policy:special", "nondeterministic_output"}, Summary: "Picks a key at random."},
		{Name: "expire", Arity: -3, Flags: write | fast, Keys: sets, Run: expire(seconds, relative), Since: "1.0.0",
			Syntax: "key seconds [NX|XX|GT|LT]", Summary: "Makes a key expire in some seconds."},
		{Name: "pexpire", Arity: -3, Flags: write | fast, Keys: sets, Run: expire(milliseconds, relative), Since: "2.6.0",
			Syntax: "key milliseconds [NX|XX|GT|LT]", Summary: "Makes a key expire in some milliseconds."},
		{Name: "expireat", Arity: -3, Flags: write | fast, Keys: sets, Run: expire(seconds, absolute), Since: "1.2.0",
			Syntax: "key unix-time-seconds [NX|XX|GT|LT]", Summary: "Makes a key expire at a Unix time in seconds."},
		{Name: "pexpireat", Arity: -3, Flags: write | fast, Keys: sets, Run: expire(milliseconds, absolute), Since: "2.6.0",
			Syntax: "key unix-time-milliseconds [NX|XX|GT|LT]", Summary: "Makes a key expire at a Unix time in milliseconds."},
		{Name: "persist", Arity: 2, Flags: write | fast, Keys: sets, Run: persist, Since: "2.2.0",
			Syntax: "key", Summary: "Stops a key from expiring."},
		{Name: "ttl", Arity: 2, Flags: read | fast, Keys: key(looks), Run: timeLeft(seconds, relative), Since: "1.0.0", Tips: varies,
			Syntax: "key", Summary: "Tells how many seconds a key has left."},
		{Name: "pttl", Arity: 2, Flags: read | fast, Keys: key(looks), Run: timeLeft(milliseconds, relative), Since: "2.6.0", Tips: varies,
			Syntax: "key", Summary: "Tells how many milliseconds a key has left."},
		{Name: "expiretime", Arity: 2, Flags: read | fast, Keys: key(looks), Run: timeLeft(seconds, absolute), Since: "7.0.0",
			Syntax: "key", Summary: "Tells when a key expires, in Unix seconds."},
		{Name: "pexpiretime", Arity: 2, Flags: read | fast, Keys: key(looks), Run: timeLeft(milliseconds, absolute), Since: "7.0.0",
			Syntax: "key", Summary: "Tells when a key expires, in Unix milliseconds."},
		{Name: "object", Arity: -2, Since: "2.2.3", Summary: "Looks at how a key is stored and used.", Subcommands: []*command.Spec{
			{Name: "encoding", Arity: 3, Flags: read, Keys: about, Run: inspect(encoding), Since: "2.2.3", Tips: varies,
				Syntax: "key", Summary: "Names the encoding that Redis would use for the value."},
			{Name: "freq", Arity: 3, Flags: read, Keys: about, Run: inspect(frequency), Since: "4.0.0", Tips: varies,
				Syntax: "key", Summary: "Gives the logarithmic count of a key's uses."},
			{Name: "idletime", Arity: 3, Flags: read, Keys: about, Run: inspect(idleTime), Since: "2.2.3", Tips: varies,
				Syntax: "key", Summary: "Gives the seconds since a key was last used."},
			{Name: "refcount", Arity: 3, Flags: read, Keys: about, Run: inspect(references), Since: "2.2.3", Tips: varies,
				Syntax: "key", Summary: "Gives 1, since values are never shared."},
		}},
	}...)
	table.AddCommands("server", redis.CatKeyspace, []*command.Spec{
		{Name: "dbsize", Arity: 1, Flags: read | fast, Run: size, Since: "1.0.0",
			Tips: []string{"request_policy:all_shards", "response_policy:agg_sum"}, Summary: "Counts the database's keys."},
		{Name: "flushdb", Arity: -1, Flags: write, Categories: redis.CatDangerous, Run: flushDB, Since: "1.0.0", Tips: everywhere,
			Syntax: "[ASYNC|SYNC]", Summary: "Deletes every key of the database."},
		{Name: "flushall", Arity: -1, Flags: write | redis.Suspends, Categories: redis.CatDangerous, Run: flushAll, Since: "1.0.0", Tips: everywhere,
			Syntax: "[ASYNC|SYNC]", Summary: "Deletes every key of every database."},
		{Name: "swapdb", Arity: 3, Flags: write | fast, Categories: redis.CatDangerous, Run: swap, Since: "4.0.0",
			Syntax: "index1 index2", Summary: "Exchanges the contents of two databases."},
	}...)
	table.AddCommands("connection", redis.CatConnection, &command.Spec{
		Name: "select", Arity: 2, Flags: redis.Loading | redis.Stale | fast, Run: selectDB, Since: "1.0.0",
		Syntax: "index", Summary: "Chooses the connection's database.",
	})
	table.AddDebugCommands([]command.DebugCommand{
		{Name: "digest", Arity: 2, Run: digestDataset, Summary: "Hashes all the data, as Redis does."},
		{Name: "digest-value", Arity: -2, Run: digestValues, Syntax: "[key ...]", Summary: "Hashes the values of keys, as Redis does."},
		{Name: "object", Arity: -3, Run: describe, Syntax: "key", Summary: "Describes how a key is stored."},
		{Name: "populate", Arity: -3, Run: populate, Syntax: "count [prefix] [size]", Summary: "Creates string keys, without propagating them."},
	}...)
}
