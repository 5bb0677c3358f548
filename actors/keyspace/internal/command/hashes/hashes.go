// Package hashes has the commands on hashes.
//
// An emptied hash is deleted. HINCRBYFLOAT is propagated as the setting of its result.
//
// A field past its time is gone for every command but HLEN. Reads and HDEL only hide it. Any
// other write that names it deletes it first, and propagates that. Times are propagated as
// absolute, and conditions never.
package hashes

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
)

// Install adds the commands.
func Install(table command.Table) {
	table.DefineKind(store.Hash, hash.Type)
	table.AddCommands("hash", redis.CatHash, []*command.Spec{
		{
			Name: "hset", Arity: -4, Flags: collection.FastGrow, Run: hset, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key field value [field value ...]", Summary: "Sets fields of a hash and counts the new ones.",
		},
		{
			Name: "hmset", Arity: -4, Flags: collection.FastGrow, Run: hmset, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key field value [field value ...]", Summary: "Sets fields of a hash.",
		},
		{
			Name: "hsetnx", Arity: 4, Flags: collection.FastGrow, Run: hsetnx, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key field value", Summary: "Sets a field that the hash does not have yet.",
		},
		{
			Name: "hincrby", Arity: 4, Flags: collection.FastGrow, Run: hincrby, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Updates | redis.Access),
			Syntax: "key field increment", Summary: "Adds an integer to a field, starting from zero.",
		},
		{
			Name: "hincrbyfloat", Arity: 4, Flags: collection.FastGrow, Run: hincrbyfloat, Since: "2.6.0",
			Keys:   redis.FirstKey(collection.Updates | redis.Access),
			Syntax: "key field increment", Summary: "Adds a decimal number to a field, starting from zero.",
		},
		{
			Name: "hdel", Arity: -3, Flags: collection.FastWrite, Run: hdel, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key field [field ...]", Summary: "Removes fields, and the hash with its last one.",
		},
		{
			Name: "hget", Arity: 3, Flags: collection.FastRead, Run: reading(hget), Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key field", Summary: "Gets one field's value.",
		},
		{
			Name: "hmget", Arity: -3, Flags: collection.FastRead, Run: reading(hmget), Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key field [field ...]", Summary: "Gets the values of several fields.",
		},
		{
			Name: "hexists", Arity: 3, Flags: collection.FastRead, Run: reading(hexists), Since: "2.0.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key field", Summary: "Tells whether a hash has a field.",
		},
		{
			Name: "hstrlen", Arity: 3, Flags: collection.FastRead, Run: reading(hstrlen), Since: "3.2.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key field", Summary: "Measures a field's value in bytes.",
		},
		{
			Name: "hlen", Arity: 2, Flags: collection.FastRead, Run: reading(hlen), Since: "2.0.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key", Summary: "Counts the fields of a hash.",
		},
		{
			Name: "hgetall", Arity: 2, Flags: redis.ReadOnly, Run: reading(hgetall), Since: "2.0.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Unordered,
			Syntax: "key", Summary: "Gets a whole hash.",
		},
		{
			Name: "hkeys", Arity: 2, Flags: redis.ReadOnly, Run: reading(hkeys), Since: "2.0.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Unordered,
			Syntax: "key", Summary: "Lists the fields of a hash.",
		},
		{
			Name: "hvals", Arity: 2, Flags: redis.ReadOnly, Run: reading(hvals), Since: "2.0.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Unordered,
			Syntax: "key", Summary: "Lists the values of a hash.",
		},
		{
			Name: "hrandfield", Arity: -2, Flags: redis.ReadOnly, Run: hrandfield, Since: "6.2.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key [count [WITHVALUES]]", Summary: "Picks fields at random; a negative count allows repeats.",
		},
		{
			Name: "hscan", Arity: -3, Flags: redis.ReadOnly, Run: hscan, Since: "2.8.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key cursor [MATCH pattern] [COUNT count] [NOVALUES]", Summary: "Goes through a hash a page at a time.",
		},
	}...)
	table.AddCommands("hash", redis.CatHash, expirySpecs()...)
}
