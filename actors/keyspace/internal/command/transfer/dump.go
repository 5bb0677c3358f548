// Package transfer has the commands that move single keys in and out: DUMP, RESTORE and MIGRATE.
//
// A value travels in the RDB encoding. A payload that turns out to be bad leaves its key as it was,
// and a migrated key is deleted only once the target has confirmed it.
package transfer

import (
	"errors"
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errBadData = redis.Error("ERR Bad data format")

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

type restoreOptions struct {
	replace, absolute bool
	// Plus one, as in a record.
	idle, frequency int64
}

func parseRestoreOptions(args [][]byte) (o restoreOptions, err error) {
	number := func(most int64, outOfRange redis.Error) (n int64) {
		args = args[1:]
		n, err = redis.Integer(args[0])
		if err == nil && (n < 0 || n > most) {
			err = outOfRange
		}
		return min(n, math.MaxInt64-1) + 1
	}
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch option := args[0]; {
		case redis.Is(option, "replace"):
			o.replace = true
		case redis.Is(option, "absttl"):
			o.absolute = true
		case redis.Is(option, "idletime") && len(args) > 1 && o.frequency == 0:
			o.idle = number(math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0")
		case redis.Is(option, "freq") && len(args) > 1 && o.idle == 0:
			o.frequency = number(math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
		default:
			err = redis.ErrSyntax
		}
	}
	return o, err
}

func (t *transfers) restore(c *command.Call) error {
	options, err := parseRestoreOptions(c.Args[4:])
	if err != nil {
		return err
	}
	key := c.Args[1]
	item := c.Write(key)
	if item.Exists() && !options.replace {
		return redis.Error("BUSYKEY Target key name already exists.")
	}
	expireAt, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if expireAt < 0 {
		return redis.Error("ERR Invalid TTL value, must be >= 0")
	}
	relative := expireAt != 0 && !options.absolute
	if relative {
		expireAt = min(expireAt, math.MaxInt64-c.NowMs()) + c.NowMs()
	}
	if c.Settings().Persistence.RdbVersionCheck == "strict" && !c.Obeyed() && rdb.IsLaterPayload(c.Args[3]) {
		return payloadError(rdb.ErrPayload)
	}
	record, err := rdb.ParsePayload(key, c.Args[3], t.ignoreChecksum || c.Obeyed())
	if err != nil {
		return payloadError(err)
	}
	record.ExpireAtMs, record.IdleSecondsPlusOne, record.FrequencyPlusOne = expireAt, uint64(options.idle), uint32(options.frequency)
	if expireAt != 0 && c.AlreadyPast(expireAt) {
		if item.Delete() {
			c.Changed(item, 1, command.EventGeneric, "del")
			c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyServerDel), key)
		}
		c.OK()
		return nil
	}
	was := item.Kind()
	if !t.put(c, item, record) {
		return errBadData
	}
	c.Changed(item, 1, command.EventGeneric, "restore")
	c.Overwrote(c.DB(), item, was)
	if relative {
		effect := append([][]byte{c.Args[0], key, redis.Digits(expireAt)}, c.Args[3:]...)
		c.Propagate(append(effect, []byte("ABSTTL"))...)
	}
	c.OK()
	return nil
}

func payloadError(err error) error {
	switch {
	case errors.Is(err, rdb.ErrPayload):
		return redis.Error("ERR DUMP payload version or checksum are wrong")
	case errors.Is(err, rdb.ErrUnsupported):
		return redis.Error(string(errBadData) + ": " + err.Error())
	}
	return errBadData
}

// put reports whether the record was sound. If not, the key is as it was.
func (t *transfers) put(c *command.Call, item *store.Item, record *pb.Record) bool {
	if !item.Exists() {
		return item.Import(record) == nil && item.Exists()
	}
	if t.scratch == nil {
		t.scratch = c.NewDB()
	}
	var built store.Item
	t.scratch.Find(item.Key(), &built)
	if built.Import(record) != nil || !built.Exists() {
		return false
	}
	built.MoveTo(item)
	return true
}
