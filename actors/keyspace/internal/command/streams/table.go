// Package streams is the commands on streams and their consumer groups.
//
// Unlike other collections a stream outlives its last entry, since its ids and groups must. Whatever
// depends on the clock or on chunk boundaries, such as a new id, a delivery time or an approximate
// trim, is propagated with the value that was chosen here. A deletion that minds groups goes as the
// XACK, XDEL and XTRIM that it came to. Only idempotence has no form that older servers know.
package streams

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

// Install adds the type and its commands.
func Install(table command.Table) {
	const (
		read   = redis.ReadOnly
		write  = redis.Write
		grow   = redis.Write | redis.DenyOOM
		fast   = redis.Fast
		looks  = redis.RO | redis.Access
		trim   = "MAXLEN|MINID [=|~] threshold [LIMIT count]"
		rule   = "[KEEPREF|DELREF|ACKED]"
		ids    = "IDS numids id [id ...]"
		reads  = "[COUNT count] [BLOCK milliseconds]"
		listed = "STREAMS key [key ...] id [id ...]"
	)
	key := redis.FirstKey
	second := func(use redis.KeyUse) []redis.KeySpec { return []redis.KeySpec{redis.Key(2, use)} }
	afterStreams := func(from int) []redis.KeySpec {
		return []redis.KeySpec{{Use: looks, Keyword: "STREAMS", StartFrom: from, LastKey: -1, Limit: 2, Step: 1}}
	}
	updates := key(redis.RW | redis.Update)
	varies := []string{"nondeterministic_output"}

	table.DefineKind(store.Stream, stream.Type)
	table.AddCommands("stream", redis.CatStream, []*command.Spec{
		{Name: "xadd", Arity: -5, Flags: grow | fast, Keys: updates, Run: add, Since: "5.0.0", Tips: varies,
			Syntax:  "key [NOMKSTREAM] " + rule + " [IDMPAUTO producer | IDMP producer producer-id] [" + trim + "] id field value [field value ...]",
			Summary: "Appends an entry, and may trim the oldest."},
		{Name: "xtrim", Arity: -4, Flags: write, Keys: key(redis.RW | redis.Delete), Run: trimStream, Since: "5.0.0", Tips: varies,
			Syntax: "key " + trim + " " + rule, Summary: "Removes the oldest entries."},
		{Name: "xdel", Arity: -3, Flags: write | fast, Keys: key(redis.RW | redis.Delete), Run: deleteEntries, Since: "5.0.0",
			Syntax: "key id [id ...]", Summary: "Removes entries by id."},
		{Name: "xdelex", Arity: -5, Flags: write | fast, Keys: key(redis.RW | redis.Delete), Run: deleteByRule, Since: "8.2.0",
			Syntax: "key " + rule + " " + ids, Summary: "Removes entries by id, minding the groups that refer to them."},
		{Name: "xackdel", Arity: -6, Flags: write | fast, Keys: key(redis.RW | redis.Update | redis.Delete), Run: acknowledgeAndDelete, Since: "8.2.0",
			Syntax: "key group " + rule + " " + ids, Summary: "Marks delivered entries as handled, and removes them."},
		{Name: "xcfgset", Arity: -2, Flags: write | fast, Keys: updates, Run: configure, Since: "8.6.0",
			Syntax: "key [IDMP-DURATION seconds] [IDMP-MAXSIZE count]", Summary: "Sets for how long a stream remembers a producer's ids, and how many."},
		{Name: "xidmprecord", Arity: 5, Flags: grow | fast, Keys: updates, Run: recordID, Since: "8.6.2",
			Syntax: "key producer producer-id id", Summary: "Remembers a producer's id for an entry, as a rewritten AOF does."},
		{Name: "xsetid", Arity: -3, Flags: grow | fast, Keys: updates, Run: setID, Since: "5.0.0",
			Syntax: "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]", Summary: "Sets a stream's last id and counters."},
		{Name: "xlen", Arity: 2, Flags: read | fast, Keys: key(redis.RO), Run: length, Since: "5.0.0",
			Syntax: "key", Summary: "Counts a stream's entries."},
		{Name: "xrange", Arity: -4, Flags: read, Keys: key(looks), Run: listRange(false), Since: "5.0.0",
			Syntax: "key start end [COUNT count]", Summary: "Reads the entries between two ids."},
		{Name: "xrevrange", Arity: -4, Flags: read, Keys: key(looks), Run: listRange(true), Since: "5.0.0",
			Syntax: "key end start [COUNT count]", Summary: "Reads the entries between two ids, newest first."},
		{Name: "xread", Arity: -4, Flags: read | redis.Blocking, Keys: afterStreams(1), FindKeys: readKeys, Run: readStreams, Since: "5.0.0",
			Syntax: reads + " " + listed, Summary: "Reads what follows an id in each stream, and may wait for it."},
		{Name: "xreadgroup", Arity: -7, Flags: write | redis.Blocking, Keys: afterStreams(4), FindKeys: readKeys, Run: readStreams, Since: "5.0.0",
			Syntax: "GROUP group consumer " + reads + " [CLAIM min-idle-time] [NOACK] " + listed, Summary: "Reads new entries, or its own pending ones, as a member of a group."},
		{Name: "xack", Arity: -4, Flags: write | fast, Keys: updates, Run: acknowledge, Since: "5.0.0",
			Syntax: "key group id [id ...]", Summary: "Marks delivered entries as handled."},
		{Name: "xpending", Arity: -3, Flags: read, Keys: key(looks), Run: pending, Since: "5.0.0", Tips: varies,
			Syntax: "key group [[IDLE min-idle-time] start end count [consumer]]", Summary: "Sums up or lists the entries that await XACK."},
		{Name: "xclaim", Arity: -6, Flags: write | fast, Keys: updates, Run: claim, Since: "5.0.0", Tips: varies,
			Syntax:  "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] [RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]",
			Summary: "Takes pending entries over, by id."},
		{Name: "xautoclaim", Arity: -6, Flags: write | fast, Keys: key(redis.RW | redis.Delete), Run: autoClaim, Since: "6.2.0", Tips: varies,
			Syntax: "key group consumer min-idle-time start [COUNT count] [JUSTID]", Summary: "Finds pending entries that have waited too long, and takes them over."},
		{Name: "xgroup", Arity: -2, Since: "5.0.0", Summary: "Manages consumer groups.", Subcommands: []*command.Spec{
			{Name: "create", Arity: -5, Flags: grow, Keys: second(redis.RW | redis.Insert), Run: createGroup, Since: "5.0.0",
				Syntax: "key group id [MKSTREAM] [ENTRIESREAD entries-read]", Summary: "Starts a group after an id, or after $ for the newest."},
			{Name: "setid", Arity: -5, Flags: write, Keys: second(redis.RW | redis.Update), Run: moveGroup, Since: "5.0.0",
				Syntax: "key group id [ENTRIESREAD entries-read]", Summary: "Moves a group's place in the stream."},
			{Name: "destroy", Arity: 4, Flags: write, Keys: second(redis.RW | redis.Delete), Run: destroyGroup, Since: "5.0.0",
				Syntax: "key group", Summary: "Deletes a group."},
			{Name: "createconsumer", Arity: 5, Flags: grow, Keys: second(redis.RW | redis.Insert), Run: createConsumer, Since: "6.2.0",
				Syntax: "key group consumer", Summary: "Adds a consumer to a group."},
			{Name: "delconsumer", Arity: 5, Flags: write, Keys: second(redis.RW | redis.Delete), Run: deleteConsumer, Since: "5.0.0",
				Syntax: "key group consumer", Summary: "Deletes a consumer and its pending entries."},
		}},
		{Name: "xinfo", Arity: -2, Since: "5.0.0", Summary: "Describes streams, groups and consumers.", Subcommands: []*command.Spec{
			{Name: "stream", Arity: -3, Flags: read, Keys: second(looks), Run: withStream(describeStream), Since: "5.0.0",
				Syntax: "key [FULL [COUNT count]]", Summary: "Describes a stream."},
			{Name: "groups", Arity: 3, Flags: read, Keys: second(looks), Run: withStream(describeGroups), Since: "5.0.0",
				Syntax: "key", Summary: "Describes a stream's groups."},
			{Name: "consumers", Arity: 4, Flags: read, Keys: second(looks), Run: withStream(describeConsumers), Since: "5.0.0", Tips: varies,
				Syntax: "key group", Summary: "Describes a group's consumers."},
		}},
	}...)
}
