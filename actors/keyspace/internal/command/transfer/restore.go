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

const (
	errBadData = redis.Error("ERR Bad data format")
	errBusyKey = redis.Error("BUSYKEY Target key name already exists.")

	// A payload larger than this is read in pieces, while other clients go on.
	largePayloadBytes = 256 << 10
	pieceBytes        = 32 << 10
)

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

// restoration is a RESTORE whose arguments are read.
type restoration struct {
	restoreOptions
	ttl int64
}

func (t *transfers) restore(c *command.Call) error {
	options, err := parseRestoreOptions(c.Args[4:])
	if err != nil {
		return err
	}
	r, key, payload := restoration{restoreOptions: options}, c.Args[1], c.Args[3]
	item := c.Write(key)
	if item.Exists() && !options.replace {
		return errBusyKey
	}
	r.ttl, err = redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if r.ttl < 0 {
		return redis.Error("ERR Invalid TTL value, must be >= 0")
	}
	if c.Settings().Persistence.RdbVersionCheck == "strict" && !c.Obeyed() && rdb.IsLaterPayload(payload) {
		return payloadError(rdb.ErrPayload)
	}
	if len(payload) > largePayloadBytes && c.CanWait() {
		large := &largeValue{restoration: r, db: c.NewDB(), ignoreChecksum: t.ignoreChecksum}
		return c.Prepare(command.Preparation{Step: large.step, Finish: large.finish, Release: large.db.Discard})
	}
	record, err := rdb.ParsePayload(key, payload, t.ignoreChecksum || c.Obeyed())
	if err != nil {
		return payloadError(err)
	}
	r.addUsage(record)
	return r.finish(c, item, func(expireAt int64) bool {
		record.ExpireAtMs = expireAt
		return t.put(c, item, record)
	})
}

func (r restoration) addUsage(record *pb.Record) {
	record.IdleSecondsPlusOne, record.FrequencyPlusOne = uint64(r.idle), uint32(r.frequency)
}

// finish has put give the item its value, unless that has expired already.
func (r restoration) finish(c *command.Call, item *store.Item, put func(expireAt int64) (sound bool)) error {
	key, expireAt := c.Args[1], r.ttl
	relative := expireAt != 0 && !r.absolute
	if relative {
		expireAt = min(expireAt, math.MaxInt64-c.NowMs()) + c.NowMs()
	}
	if expireAt != 0 && c.AlreadyPast(expireAt) {
		if item.Delete() {
			c.Changed(item, 1, command.EventGeneric, "del")
			c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyServerDel), key)
		}
		c.OK()
		return nil
	}
	was := item.Kind()
	if !put(expireAt) {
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

// largeValue is built a piece at a time in a database of its own.
type largeValue struct {
	restoration
	ignoreChecksum bool
	db             *store.DB
	reader         *rdb.PayloadReader
	built          store.Item
	failure        error
}

func (v *largeValue) step(args [][]byte) (done bool) {
	var piece *pb.Record
	var err error
	if v.reader == nil {
		v.reader, err = rdb.NewPayloadReader(args[1], args[3], v.ignoreChecksum)
	} else {
		piece, err = v.reader.Next(pieceBytes)
	}
	if err != nil {
		v.failure = payloadError(err)
		return true
	}
	if piece == nil {
		return false
	}
	v.addUsage(piece)
	v.db.Find(args[1], &v.built)
	if v.built.Import(piece) != nil {
		v.failure = errBadData
	}
	v.built.Store().Settle()
	return v.failure != nil || !piece.More
}

func (v *largeValue) finish(c *command.Call) error {
	item := c.Write(c.Args[1])
	switch {
	case item.Exists() && !v.replace:
		return errBusyKey
	case v.failure != nil:
		return v.failure
	}
	return v.restoration.finish(c, item, func(expireAt int64) bool {
		v.db.Find(c.Args[1], &v.built)
		if !v.built.Exists() {
			return false
		}
		v.built.SetExpireAt(expireAt)
		v.built.MoveTo(item)
		return true
	})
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
