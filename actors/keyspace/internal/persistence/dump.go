package persistence

import (
	"errors"
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errBadData = engine.Error("ERR Bad data format")

// transfers moves single keys in and out.
type transfers struct {
	e       *engine.Engine
	encoder rdb.Encoder
	// A value that is to replace another is built here first, since it may turn out to be bad.
	scratch        *store.DB
	ignoreChecksum bool

	replies     *pb.MigrateReplies
	connections int64
}

func installTransfers(e *engine.Engine) {
	t := &transfers{e: e}
	const restoreSyntax = "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]"
	e.Commands.Add("generic", engine.CatKeyspace,
		&engine.Spec{Name: "dump", Arity: 2, Flags: engine.ReadOnly, Keys: engine.FirstKey(engine.RO | engine.Access), Run: t.dump, Since: "2.6.0",
			Syntax: "key", Summary: "Returns a key's value in the form that RESTORE takes.", Tips: []string{"nondeterministic_output"}},
		&engine.Spec{Name: "restore", Arity: -4, Flags: engine.Write | engine.DenyOOM, Categories: engine.CatDangerous,
			Keys: engine.FirstKey(engine.OW | engine.Update), Run: t.restore, Since: "2.6.0",
			Syntax: restoreSyntax, Summary: "Creates a key from what DUMP returned."},
		t.migrateSpec(),
	)
	e.Commands.Add("server", engine.CatKeyspace|engine.CatDangerous,
		&engine.Spec{Name: "restore-asking", Arity: -4, Flags: engine.Write | engine.DenyOOM | engine.Asking,
			Keys: engine.FirstKey(engine.OW | engine.Update), Run: t.restore, Since: "3.0.0",
			Syntax: restoreSyntax, Summary: "Is RESTORE for a slot that is being imported."},
	)
	e.Commands.AddDebug(engine.DebugCommand{
		Name: "set-skip-checksum-validation", Arity: 3, Syntax: "<0|1>", Summary: "Makes RESTORE ignore the checksums of payloads.",
		Run: func(c *engine.Call) error {
			t.ignoreChecksum = !engine.Is(c.Args[2], "0")
			c.OK()
			return nil
		},
	})
	engine.Handle(e, func(replies *pb.MigrateReplies) { t.replies = replies })
	engine.Handle(e, func(kept *pb.MigrateConnections) { t.connections = kept.Count })
	e.AddInfo("stats", func(info *engine.Info) { info.Int("migrate_cached_sockets", t.connections) })
}

func (t *transfers) payload(item *store.Item) ([]byte, error) {
	t.encoder.Compress = t.e.Settings.Persistence.Rdbcompression
	return t.encoder.AppendPayload(nil, item.Export())
}

func (t *transfers) dump(c *engine.Call) error {
	item := c.Read(c.Args[1])
	if !item.Exists() {
		c.Null()
		return nil
	}
	payload, err := t.payload(item)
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
	number := func(most int64, outOfRange engine.Error) (n int64) {
		args = args[1:]
		if n, err = engine.Integer(args[0]); err == nil && (n < 0 || n > most) {
			err = outOfRange
		}
		return min(n, math.MaxInt64-1) + 1
	}
	for ; len(args) > 0 && err == nil; args = args[1:] {
		switch option := args[0]; {
		case engine.Is(option, "replace"):
			o.replace = true
		case engine.Is(option, "absttl"):
			o.absolute = true
		case engine.Is(option, "idletime") && len(args) > 1 && o.frequency == 0:
			o.idle = number(math.MaxInt64, "ERR Invalid IDLETIME value, must be >= 0")
		case engine.Is(option, "freq") && len(args) > 1 && o.idle == 0:
			o.frequency = number(math.MaxUint8, "ERR Invalid FREQ value, must be >= 0 and <= 255")
		default:
			err = engine.ErrSyntax
		}
	}
	return o, err
}

func (t *transfers) restore(c *engine.Call) error {
	options, err := parseRestoreOptions(c.Args[4:])
	if err != nil {
		return err
	}
	key := c.Args[1]
	item := c.Write(key)
	if item.Exists() && !options.replace {
		return engine.Error("BUSYKEY Target key name already exists.")
	}
	expireAt, err := engine.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if expireAt < 0 {
		return engine.Error("ERR Invalid TTL value, must be >= 0")
	}
	relative := expireAt != 0 && !options.absolute
	if relative {
		expireAt = min(expireAt, math.MaxInt64-c.NowMs()) + c.NowMs()
	}
	record, err := rdb.ParsePayload(key, c.Args[3], t.ignoreChecksum || c.Obeyed())
	if err != nil {
		return payloadError(err)
	}
	record.ExpireAtMs, record.IdleSecondsPlusOne, record.FrequencyPlusOne = expireAt, uint64(options.idle), uint32(options.frequency)
	if expireAt != 0 && c.AlreadyPast(expireAt) {
		if item.Delete() {
			c.Changed(item, 1, engine.EventGeneric, "del")
			c.Propagate(engine.DeleteVerb(c.Limits().LazyfreeLazyServerDel), key)
		}
		c.OK()
		return nil
	}
	if !t.put(item, record) {
		return errBadData
	}
	if c.Changed(item, 1, engine.EventGeneric, "restore"); relative {
		effect := append([][]byte{c.Args[0], key, engine.Digits(expireAt)}, c.Args[3:]...)
		c.Propagate(append(effect, []byte("ABSTTL"))...)
	}
	c.OK()
	return nil
}

func payloadError(err error) error {
	switch {
	case errors.Is(err, rdb.ErrPayload):
		return engine.Error("ERR DUMP payload version or checksum are wrong")
	case errors.Is(err, rdb.ErrUnsupported):
		return engine.Error(string(errBadData) + ": " + err.Error())
	}
	return errBadData
}

// put reports whether the record was sound. If not, the key is as it was.
func (t *transfers) put(item *store.Item, record *pb.Record) bool {
	if !item.Exists() {
		return item.Import(record) == nil && item.Exists()
	}
	if t.scratch == nil {
		t.scratch = t.e.Store.NewDB()
	}
	var built store.Item
	if t.scratch.Find(item.Key(), &built); built.Import(record) != nil || !built.Exists() {
		return false
	}
	built.MoveTo(item)
	return true
}
