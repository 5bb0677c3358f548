// Package keys is the commands on keys of any type, and on whole databases.
package keys

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(e *engine.Engine) {
	const (
		read  = engine.ReadOnly
		write = engine.Write
		fast  = engine.Fast
		looks = engine.RO | engine.Access
		takes = engine.RW | engine.Access | engine.Delete
	)
	key := engine.FirstKey
	each := func(use engine.KeyUse) []engine.KeySpec { return []engine.KeySpec{engine.KeyRange(1, -1, 1, use)} }
	pair := func(from, to engine.KeyUse) []engine.KeySpec {
		return []engine.KeySpec{engine.Key(1, from), engine.Key(2, to)}
	}
	summed := []string{"request_policy:multi_shard", "response_policy:agg_sum"}
	everywhere := []string{"request_policy:all_shards", "response_policy:all_succeeded"}
	varies := []string{"nondeterministic_output"}
	about := []engine.KeySpec{engine.Key(2, engine.RO)}
	sets := key(engine.RW | engine.Update)

	e.Commands.Add("generic", engine.CatKeyspace, []*engine.Spec{
		{Name: "del", Arity: -2, Flags: write, Keys: each(engine.RM | engine.Delete), Run: del, Since: "1.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Deletes keys."},
		{Name: "unlink", Arity: -2, Flags: write | fast, Keys: each(engine.RM | engine.Delete), Run: del, Since: "4.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Deletes keys, as DEL does."},
		{Name: "exists", Arity: -2, Flags: read | fast, Keys: each(engine.RO), Run: countPresent(engine.Untouched), Since: "1.0.0", Tips: summed,
			Syntax: "key [key ...]", Summary: "Counts how many of the keys exist."},
		{Name: "touch", Arity: -2, Flags: read | fast, Keys: each(engine.RO), Run: countPresent(0), Since: "3.2.1", Tips: summed,
			Syntax: "key [key ...]", Summary: "Marks keys as just used, and counts those that exist."},
		{Name: "type", Arity: 2, Flags: read | fast, Keys: key(engine.RO), Run: typeOf, Since: "1.0.0",
			Syntax: "key", Summary: "Names the type of a key's value."},
		{Name: "rename", Arity: 3, Flags: write, Keys: pair(takes, engine.OW|engine.Update), Run: rename, Since: "1.0.0",
			Syntax: "key newkey", Summary: "Gives a value another key, replacing what was there."},
		{Name: "renamenx", Arity: 3, Flags: write | fast, Keys: pair(takes, engine.OW|engine.Insert), Run: renameNX, Since: "1.0.0",
			Syntax: "key newkey", Summary: "Gives a value another key, if that is free."},
		{Name: "move", Arity: 3, Flags: write | fast, Keys: key(engine.RW | engine.Access | engine.Update), Run: move, Since: "1.0.0",
			Syntax: "key db", Summary: "Takes a key to another database."},
		{Name: "copy", Arity: -3, Flags: write | engine.DenyOOM, Keys: pair(looks, engine.OW|engine.Update), Run: copyKey, Since: "6.2.0",
			Syntax: "source destination [DB destination-db] [REPLACE]", Summary: "Duplicates a value under another key."},
		{Name: "keys", Arity: 2, Flags: read, Categories: engine.CatDangerous, Run: listKeys, Since: "1.0.0",
			Tips:   []string{"request_policy:all_shards", "nondeterministic_output_order"},
			Syntax: "pattern", Summary: "Lists every key that matches a pattern."},
		{Name: "scan", Arity: -2, Flags: read | engine.Roaming, Run: scanKeys, Since: "2.8.0",
			Tips:   []string{"nondeterministic_output", "request_policy:special", "response_policy:special"},
			Syntax: "cursor [MATCH pattern] [COUNT count] [TYPE type]", Summary: "Lists keys a page at a time."},
		{Name: "randomkey", Arity: 1, Flags: read | engine.Roaming, Run: randomKey, Since: "1.0.0",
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
		{Name: "object", Arity: -2, Since: "2.2.3", Summary: "Looks at how a key is stored and used.", Subcommands: []*engine.Spec{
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
	e.Commands.Add("server", engine.CatKeyspace, []*engine.Spec{
		{Name: "dbsize", Arity: 1, Flags: read | fast, Run: size, Since: "1.0.0",
			Tips: []string{"request_policy:all_shards", "response_policy:agg_sum"}, Summary: "Counts the database's keys."},
		{Name: "flushdb", Arity: -1, Flags: write, Categories: engine.CatDangerous, Run: flushDB, Since: "1.0.0", Tips: everywhere,
			Syntax: "[ASYNC|SYNC]", Summary: "Deletes every key of the database."},
		{Name: "flushall", Arity: -1, Flags: write | engine.Suspends, Categories: engine.CatDangerous, Run: flushAll, Since: "1.0.0", Tips: everywhere,
			Syntax: "[ASYNC|SYNC]", Summary: "Deletes every key of every database."},
		{Name: "swapdb", Arity: 3, Flags: write | fast, Categories: engine.CatDangerous, Run: swap, Since: "4.0.0",
			Syntax: "index1 index2", Summary: "Exchanges the contents of two databases."},
	}...)
	e.Commands.Add("connection", engine.CatConnection, &engine.Spec{
		Name: "select", Arity: 2, Flags: engine.Loading | engine.Stale | fast, Run: selectDB, Since: "1.0.0",
		Syntax: "index", Summary: "Chooses the connection's database.",
	})
	e.Commands.AddDebug([]engine.DebugCommand{
		{Name: "digest", Arity: 2, Run: digestDataset, Summary: "Hashes all the data, as Redis does."},
		{Name: "digest-value", Arity: -2, Run: digestValues, Syntax: "[key ...]", Summary: "Hashes the values of keys, as Redis does."},
		{Name: "object", Arity: -3, Run: describe, Syntax: "key", Summary: "Describes how a key is stored."},
		{Name: "populate", Arity: -3, Run: populate, Syntax: "count [prefix] [size]", Summary: "Creates string keys, without propagating them."},
	}...)
}
