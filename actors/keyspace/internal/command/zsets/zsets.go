// Package zsets has the commands on sorted sets.
package zsets

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

const weighing = "numkeys key [key ...] [WEIGHTS weight [weight ...]] [AGGREGATE SUM|MIN|MAX]"

// Install adds the commands.
func Install(table command.Table) {
	table.DefineKind(store.SortedSet, zset.Type)
	for _, specs := range [][]*command.Spec{memberCommands(), rangeCommands(), popCommands(), combiningCommands()} {
		table.AddCommands("sorted-set", redis.CatSortedSet, specs...)
	}
}

func memberCommands() []*command.Spec {
	return []*command.Spec{
		{
			Name: "zadd", Arity: -4, Flags: collection.FastGrow, Run: zadd, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key [NX|XX] [GT|LT] [CH] [INCR] score member [score member ...]", Summary: "Adds members to a sorted set or changes their scores.",
		},
		{
			Name: "zincrby", Arity: 4, Flags: collection.FastGrow, Run: zincrby, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Updates | redis.Access),
			Syntax: "key increment member", Summary: "Adds to a member's score, starting from zero.",
		},
		{
			Name: "zrem", Arity: -3, Flags: collection.FastWrite, Run: zrem, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key member [member ...]", Summary: "Removes members, and the sorted set with its last one.",
		},
		{
			Name: "zcard", Arity: 2, Flags: collection.FastRead, Run: reading(zcard), Since: "1.2.0",
			Keys:   redis.FirstKey(redis.RO),
			Syntax: "key", Summary: "Counts the members of a sorted set.",
		},
		{
			Name: "zscore", Arity: 3, Flags: collection.FastRead, Run: reading(zscore), Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member", Summary: "Gets a member's score.",
		},
		{
			Name: "zmscore", Arity: -3, Flags: collection.FastRead, Run: reading(zmscore), Since: "6.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member [member ...]", Summary: "Gets the scores of several members.",
		},
		{
			Name: "zrank", Arity: -3, Flags: collection.FastRead, Run: ascending.rank, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member [WITHSCORE]", Summary: "Gets a member's position, counted from the lowest score.",
		},
		{
			Name: "zrevrank", Arity: -3, Flags: collection.FastRead, Run: descending.rank, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member [WITHSCORE]", Summary: "Gets a member's position, counted from the highest score.",
		},
		{
			Name: "zrandmember", Arity: -2, Flags: redis.ReadOnly, Run: zrandmember, Since: "6.2.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key [count [WITHSCORES]]", Summary: "Picks members at random; a negative count allows repeats.",
		},
		{
			Name: "zscan", Arity: -3, Flags: redis.ReadOnly, Run: zscan, Since: "2.8.0",
			Keys: redis.FirstKey(collection.Reads), Tips: collection.Random,
			Syntax: "key cursor [MATCH pattern] [COUNT count] [NOSCORES]", Summary: "Goes through a sorted set a page at a time.",
		},
	}
}

func rangeCommands() []*command.Spec {
	return []*command.Spec{
		{
			Name: "zrange", Arity: -4, Flags: redis.ReadOnly, Run: query{open: true}.reply, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset count] [WITHSCORES]", Summary: "Gets a range of members by position, score or name.",
		},
		{
			Name: "zrangestore", Arity: -5, Flags: collection.Grow, Run: zrangestore, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.Key(2, collection.Reads)},
			Syntax: "dst src min max [BYSCORE|BYLEX] [REV] [LIMIT offset count]", Summary: "Saves a range of members as a sorted set.",
		},
		{
			Name: "zrevrange", Arity: -4, Flags: redis.ReadOnly, Run: query{reverse: true}.reply, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key start stop [WITHSCORES]", Summary: "Gets members by position, highest score first.",
		},
		{
			Name: "zrangebyscore", Arity: -4, Flags: redis.ReadOnly, Run: query{by: byScore}.reply, Since: "1.0.5",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key min max [WITHSCORES] [LIMIT offset count]", Summary: "Gets the members between two scores, lowest first.",
		},
		{
			Name: "zrevrangebyscore", Arity: -4, Flags: redis.ReadOnly, Run: query{by: byScore, reverse: true}.reply, Since: "2.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key max min [WITHSCORES] [LIMIT offset count]", Summary: "Gets the members between two scores, highest first.",
		},
		{
			Name: "zrangebylex", Arity: -4, Flags: redis.ReadOnly, Run: query{by: byName}.reply, Since: "2.8.9",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key min max [LIMIT offset count]", Summary: "Gets the members between two names, when all scores are equal.",
		},
		{
			Name: "zrevrangebylex", Arity: -4, Flags: redis.ReadOnly, Run: query{by: byName, reverse: true}.reply, Since: "2.8.9",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key max min [LIMIT offset count]", Summary: "Gets the members between two names in reverse, when all scores are equal.",
		},
		{
			Name: "zcount", Arity: 4, Flags: collection.FastRead, Run: byScore.count, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key min max", Summary: "Counts the members between two scores.",
		},
		{
			Name: "zlexcount", Arity: 4, Flags: collection.FastRead, Run: byName.count, Since: "2.8.9",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key min max", Summary: "Counts the members between two names, when all scores are equal.",
		},
		{
			Name: "zremrangebyrank", Arity: 4, Flags: redis.Write, Run: byRank.remove, Since: "2.0.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key start stop", Summary: "Removes the members between two positions.",
		},
		{
			Name: "zremrangebyscore", Arity: 4, Flags: redis.Write, Run: byScore.remove, Since: "1.2.0",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key min max", Summary: "Removes the members between two scores.",
		},
		{
			Name: "zremrangebylex", Arity: 4, Flags: redis.Write, Run: byName.remove, Since: "2.8.9",
			Keys:   redis.FirstKey(collection.Deletes),
			Syntax: "key min max", Summary: "Removes the members between two names, when all scores are equal.",
		},
	}
}

func popCommands() []*command.Spec {
	return []*command.Spec{
		{
			Name: "zpopmin", Arity: -2, Flags: collection.FastWrite, Run: ascending.pop, Since: "5.0.0",
			Keys:   redis.FirstKey(collection.Takes),
			Syntax: "key [count]", Summary: "Takes out the members with the lowest scores.",
		},
		{
			Name: "zpopmax", Arity: -2, Flags: collection.FastWrite, Run: descending.pop, Since: "5.0.0",
			Keys:   redis.FirstKey(collection.Takes),
			Syntax: "key [count]", Summary: "Takes out the members with the highest scores.",
		},
		{
			Name: "bzpopmin", Arity: -3, Flags: collection.FastWrite | redis.Blocking, Run: ascending.blockingPop, Since: "5.0.0",
			Keys:   []redis.KeySpec{redis.KeyRange(1, -2, 1, collection.Takes)},
			Syntax: "key [key ...] timeout", Summary: "Takes the lowest member of the first sorted set that has one, or waits for it.",
		},
		{
			Name: "bzpopmax", Arity: -3, Flags: collection.FastWrite | redis.Blocking, Run: descending.blockingPop, Since: "5.0.0",
			Keys:   []redis.KeySpec{redis.KeyRange(1, -2, 1, collection.Takes)},
			Syntax: "key [key ...] timeout", Summary: "Takes the highest member of the first sorted set that has one, or waits for it.",
		},
		{
			Name: "zmpop", Arity: -4, Flags: redis.Write, Run: multiPop, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Takes)},
			Syntax: "numkeys key [key ...] MIN|MAX [COUNT count]", Summary: "Takes members from the first sorted set that has any.",
		},
		{
			Name: "bzmpop", Arity: -5, Flags: redis.Write | redis.Blocking, Run: multiPop, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(2, collection.Takes)},
			Syntax: "timeout numkeys key [key ...] MIN|MAX [COUNT count]", Summary: "Takes members from the first sorted set that has any, or waits for one.",
		},
	}
}

func combiningCommands() []*command.Spec {
	return []*command.Spec{
		{
			Name: "zunion", Arity: -3, Flags: redis.ReadOnly, Run: union.reply, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Reads)},
			Syntax: weighing + " [WITHSCORES]", Summary: "Gets the members that any of the sorted sets has.",
		},
		{
			Name: "zinter", Arity: -3, Flags: redis.ReadOnly, Run: intersection.reply, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Reads)},
			Syntax: weighing + " [WITHSCORES]", Summary: "Gets the members that all the sorted sets have.",
		},
		{
			Name: "zdiff", Arity: -3, Flags: redis.ReadOnly, Run: difference.reply, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Reads)},
			Syntax: "numkeys key [key ...] [WITHSCORES]", Summary: "Gets the members that only the first sorted set has.",
		},
		{
			Name: "zunionstore", Arity: -4, Flags: collection.Grow, Run: union.store, Since: "2.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.CountedKeys(2, collection.Reads)},
			Syntax: "destination " + weighing, Summary: "Saves the members that any of the sorted sets has.",
		},
		{
			Name: "zinterstore", Arity: -4, Flags: collection.Grow, Run: intersection.store, Since: "2.0.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.CountedKeys(2, collection.Reads)},
			Syntax: "destination " + weighing, Summary: "Saves the members that all the sorted sets have.",
		},
		{
			Name: "zdiffstore", Arity: -4, Flags: collection.Grow, Run: difference.store, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.CountedKeys(2, collection.Reads)},
			Syntax: "destination numkeys key [key ...]", Summary: "Saves the members that only the first sorted set has.",
		},
		{
			Name: "zintercard", Arity: -3, Flags: redis.ReadOnly, Run: zintercard, Since: "7.0.0",
			Keys:   []redis.KeySpec{redis.CountedKeys(1, collection.Reads)},
			Syntax: "numkeys key [key ...] [LIMIT limit]", Summary: "Counts the members that all the sorted sets have.",
		},
	}
}
