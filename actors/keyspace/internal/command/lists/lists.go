// Package lists has the commands on lists.
//
// An emptied list is deleted. A blocking command is propagated as its plain form, since whoever
// replays it must not wait.
package lists

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/list"
)

type family struct {
	// Holds an element of usual size between its two lists.
	moving [4096]byte
}

// Install adds the commands.
func Install(table command.Table) {
	f := &family{}
	table.DefineKind(store.List, list.Type)
	table.AddDebugCommands(command.DebugCommand{
		Name: "quicklist-packed-threshold", Arity: 3, Run: acceptPackedThreshold,
		Syntax: "<size>", Summary: "Accepted for compatibility. It changes nothing.",
	})
	table.AddCommands("list", redis.CatList, []*command.Spec{
		{
			Name: "lpush", Arity: -3, Flags: collection.FastGrow, Run: push(left, true), Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key element [element ...]", Summary: "Adds elements at the head of a list.",
		},
		{
			Name: "rpush", Arity: -3, Flags: collection.FastGrow, Run: push(right, true), Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key element [element ...]", Summary: "Adds elements at the tail of a list.",
		},
		{
			Name: "lpushx", Arity: -3, Flags: collection.FastGrow, Run: push(left, false), Since: "2.2.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key element [element ...]", Summary: "Adds elements at the head, if the list exists.",
		},
		{
			Name: "rpushx", Arity: -3, Flags: collection.FastGrow, Run: push(right, false), Since: "2.2.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key element [element ...]", Summary: "Adds elements at the tail, if the list exists.",
		},
		{
			Name: "lpop", Arity: -2, Flags: collection.FastWrite, Run: left.pop, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Takes),
			Syntax: "key [count]", Summary: "Takes elements from the head of a list.",
		},
		{
			Name: "rpop", Arity: -2, Flags: collection.FastWrite, Run: right.pop, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Takes),
			Syntax: "key [count]", Summary: "Takes elements from the tail of a list.",
		},
		{
			Name: "blpop", Arity: -3, Flags: redis.Write | redis.Blocking, Run: left.blockingPop, Since: "2.0.0",
			Keys:   []redis.KeySpec{redis.KeyRange(1, -2, 1, collection.Takes)},
			Syntax: "key [key ...] timeout", Summary: "Takes the head of the first list that has one, or waits for it.",
		},
		{
			Name: "brpop", Arity: -3, Flags: redis.Write | redis.Blocking, Run: right.blockingPop, Since: "2.0.0",
			Keys:   []redis.KeySpec{redis.KeyRange(1, -2, 1, collection.Takes)},
			Syntax: "key [key ...] timeout", Summary: "Takes the tail of the first list that has one, or waits for it.",
		},
		{
			Name: "lmpop", Arity: -4, Flags: redis.Write, Run: multiPop, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Takes)},
			Syntax: "numkeys key [key ...] LEFT|RIGHT [COUNT count]", Summary: "Takes elements from the first list that has any.",
		},
		{
			Name: "blmpop", Arity: -5, Flags: redis.Write | redis.Blocking, Run: multiPop, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(2, collection.Takes)},
			Syntax: "timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]", Summary: "Takes elements from the first list that has any, or waits for one.",
		},
		{
			Name: "lmove", Arity: 5, Flags: collection.Grow, Run: f.lmove, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Takes), redis.Key(2, collection.Inserts)},
			Syntax: "source destination LEFT|RIGHT LEFT|RIGHT", Summary: "Moves an element from an end of one list to an end of another.",
		},
		{
			Name: "blmove", Arity: 6, Flags: collection.Grow | redis.Blocking, Run: f.lmove, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Takes), redis.Key(2, collection.Inserts)},
			Syntax: "source destination LEFT|RIGHT LEFT|RIGHT timeout", Summary: "Moves an element between lists, waiting for one if need be.",
		},
		{
			Name: "rpoplpush", Arity: 3, Flags: collection.Grow, Run: f.rpoplpush, Since: "1.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Takes), redis.Key(2, collection.Inserts)},
			Syntax: "source destination", Summary: "Moves the tail of one list to the head of another.",
		},
		{
			Name: "brpoplpush", Arity: 4, Flags: collection.Grow | redis.Blocking, Run: f.rpoplpush, Since: "2.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Takes), redis.Key(2, collection.Inserts)},
			Syntax: "source destination timeout", Summary: "Moves the tail of one list to the head of another, waiting for one if need be.",
		},
		{
			Name: "linsert", Arity: 5, Flags: collection.Grow, Run: linsert, Since: "2.2.0",
			Keys:   redis.FirstKey(collection.Inserts),
			Syntax: "key BEFORE|AFTER pivot element", Summary: "Adds an element beside the first one that equals the pivot.",
		},
		{
			Name: "lset", Arity: 4, Flags: collection.Grow, Run: lset, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key index element", Summary: "Replaces the element at an index.",
		},
		{
			Name: "lrem", Arity: 4, Flags: redis.Write, Run: lrem, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key count element", Summary: "Removes equal elements: from the head, from the tail if count is negative, or all if it is zero.",
		},
		{
			Name: "ltrim", Arity: 4, Flags: redis.Write, Run: ltrim, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key start stop", Summary: "Keeps only a range of a list.",
		},
		{
			Name: "llen", Arity: 2, Flags: collection.FastRead, Run: llen, Since: "1.0.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key", Summary: "Counts the elements of a list.",
		},
		{
			Name: "lindex", Arity: 3, Flags: redis.ReadOnly, Run: lindex, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key index", Summary: "Gets the element at an index.",
		},
		{
			Name: "lrange", Arity: 4, Flags: redis.ReadOnly, Run: lrange, Since: "1.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key start stop", Summary: "Gets the elements between two indexes.",
		},
		{
			Name: "lpos", Arity: -3, Flags: redis.ReadOnly, Run: lpos, Since: "6.0.6",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key element [RANK rank] [COUNT num-matches] [MAXLEN len]", Summary: "Finds where an element stands in a list.",
		},
	}...)
}
