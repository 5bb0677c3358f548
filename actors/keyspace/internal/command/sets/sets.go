// Package sets has the commands on sets.
//
// An emptied set is deleted. SPOP is propagated as the removal of the members that it chose.
package sets

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
)

// Install adds the commands.
func Install(table command.Table) {
	table.DefineKind(store.Set, set.Type)
	table.AddCommands("set", redis.CatSet, []*command.Spec{
		{
			Name: "sadd", Arity: -3, Flags: collection.FastGrow, Run: sadd, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key member [member ...]", Summary: "Adds members to a set and counts the new ones.",
		},
		{
			Name: "srem", Arity: -3, Flags: collection.FastWrite, Run: srem, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key member [member ...]", Summary: "Removes members, and the set with its last one.",
		},
		{
			Name: "smove", Arity: 4, Flags: collection.FastWrite, Run: smove, Since: "1.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Takes), redis.Key(2, collection.Inserts)},
			Syntax: "source destination member", Summary: "Transfers a member to another set.",
		},
		{
			Name: "spop", Arity: -2, Flags: collection.FastWrite, Run: spop, Since: "1.0.0",
			Keys: redis.FirstKey(collection.Takes), Tips: collection.Random,
			Syntax: "key [count]", Summary: "Takes random members out of a set.",
		},
		{
			Name: "scard", Arity: 2, Flags: collection.FastRead, Run: reading(scard), Since: "1.0.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key", Summary: "Counts the members of a set.",
		},
		{
			Name: "sismember", Arity: 3, Flags: collection.FastRead, Run: reading(sismember), Since: "1.0.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key member", Summary: "Tells whether a set has a member.",
		},
		{
			Name: "smismember", Arity: -3, Flags: collection.FastRead, Run: reading(smismember), Since: "6.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member [member ...]", Summary: "Tells which of several members a set has.",
		},
		{
			Name: "smembers", Arity: 2, Flags: redis.ReadOnly, Run: reading(smembers), Since: "1.0.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Unordered,
			Syntax: "key", Summary: "Gets a whole set.",
		},
		{
			Name: "srandmember", Arity: -2, Flags: redis.ReadOnly, Run: srandmember, Since: "1.0.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key [count]", Summary: "Picks members at random; a negative count allows repeats.",
		},
		{
			Name: "sscan", Arity: -3, Flags: redis.ReadOnly, Run: sscan, Since: "2.8.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key cursor [MATCH pattern] [COUNT count]", Summary: "Goes through a set a page at a time.",
		},
		{
			Name: "sinter", Arity: -2, Flags: redis.ReadOnly, Run: intersection.reply, Since: "1.0.0",
			Keys: []redis.KeySpec{redis.KeyRange(1, -1, 1, collection.Reads)}, Tips: collection.Unordered,
			Syntax: "key [key ...]", Summary: "Gets the members that all the sets have.",
		},
		{
			Name: "sunion", Arity: -2, Flags: redis.ReadOnly, Run: union.reply, Since: "1.0.0",
			Keys: []redis.KeySpec{redis.KeyRange(1, -1, 1, collection.Reads)}, Tips: collection.Unordered,
			Syntax: "key [key ...]", Summary: "Gets the members that any of the sets has.",
		},
		{
			Name: "sdiff", Arity: -2, Flags: redis.ReadOnly, Run: difference.reply, Since: "1.0.0",
			Keys: []redis.KeySpec{redis.KeyRange(1, -1, 1, collection.Reads)}, Tips: collection.Unordered,
			Syntax: "key [key ...]", Summary: "Gets the members that only the first set has.",
		},
		{
			Name: "sinterstore", Arity: -3, Flags: collection.Grow, Run: intersection.store, Since: "1.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Updates), redis.KeyRange(2, -1, 1, collection.Reads)},
			Syntax: "destination key [key ...]", Summary: "Saves the members that all the sets have.",
		},
		{
			Name: "sunionstore", Arity: -3, Flags: collection.Grow, Run: union.store, Since: "1.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.KeyRange(2, -1, 1, collection.Reads)},
			Syntax: "destination key [key ...]", Summary: "Saves the members that any of the sets has.",
		},
		{
			Name: "sdiffstore", Arity: -3, Flags: collection.Grow, Run: difference.store, Since: "1.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.KeyRange(2, -1, 1, collection.Reads)},
			Syntax: "destination key [key ...]", Summary: "Saves the members that only the first set has.",
		},
		{
			Name: "sintercard", Arity: -3, Flags: redis.ReadOnly, Run: sintercard, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Reads)},
			Syntax: "numkeys key [key ...] [LIMIT limit]", Summary: "Counts the members that all the sets have.",
		},
	}...)
}
