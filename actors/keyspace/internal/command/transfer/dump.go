// Package transfer has the commands that move single keys in and out: DUMP, RESTORE and MIGRATE.
//
// A value travels in the RDB encoding. A payload that turns out to be bad leaves its key as it was,
// and a migrated key is deleted only once the target has confirmed it.
package transfer

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type transfers struct {
	encoder rdb.Encoder
	// A value that is to replace another is built here first, since it may turn out to be bad.
	scratch        *store.DB
	ignoreChecksum bool
}

// Install adds the family.
func Install(table command.Table) {
	t := &transfers{}
	const restoreSyntax = "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]"
	table.AddCommands("generic", redis.CatKeyspace,
		&command.Spec{Name: "dump", Arity: 2, Flags: redis.ReadOnly, Keys: redis.FirstKey(redis.RO | redis.Access), Run: t.dump, Since: "2.6.0",
			Syntax: "key", Summary: "Returns a key's value in the form that RESTORE takes.", Tips: []string{"nondeterministic_output"}},
		&command.Spec{Name: "restore", Arity: -4, Flags: redis.Write | redis.DenyOOM, Categories: redis.CatDangerous,
			Keys: redis.FirstKey(redis.OW | redis.Update), Run: t.restore, Since: "2.6.0",
			Syntax: restoreSyntax, Summary: "Creates a key from what DUMP returned."},
		t.migrateSpec(),
	)
	table.AddCommands("server", redis.CatKeyspace|redis.CatDangerous,
		&command.Spec{Name: "restore-asking", Arity: -4, Flags: redis.Write | redis.DenyOOM | redis.Asking,
			Keys: redis.FirstKey(redis.OW | redis.Update), Run: t.restore, Since: "3.0.0",
			Syntax: restoreSyntax, Summary: "Is RESTORE for a slot that is being imported."},
	)
	table.AddDebugCommands(command.DebugCommand{
		Name: "set-skip-checksum-validation", Arity: 3, Syntax: "<0|1>", Summary: "Makes RESTORE ignore the checksums of payloads.",
		Run: func(c *command.Call) error {
			t.ignoreChecksum = !redis.Is(c.Args[2], "0")
			c.OK()
			return nil
		},
	})
}

func (t *transfers) payload(c *command.Call, item *store.Item, dialect pb.RdbDialect) ([]byte, error) {
	record := item.Export()
	t.encoder.Compress = c.Settings().Persistence.Rdbcompression
	t.encoder.Version = rdb.VersionFor(rdb.FeaturesOf(record), dialect)
	return t.encoder.AppendPayload(nil, record)
}

func (t *transfers) dump(c *command.Call) error {
	item := c.Read(c.Args[1])
	if !item.Exists() {
		c.Null()
		return nil
	}
	payload, err := t.payload(c, item, rdb.DialectNamed(c.Settings().Persistence.RdbDialect))
	if err == nil {
		c.Bulk(payload)
	}
	return err
}
