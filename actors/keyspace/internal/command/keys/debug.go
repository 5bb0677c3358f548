package keys

import (
	"crypto/sha1"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
)

// digest is the checksum of DEBUG DIGEST. It equals Redis's, so that mixed groups can be compared.
type digest [sha1.Size]byte

// include folds data in without regard to order.
func (d *digest) include(data []byte) {
	for i, b := range sha1.Sum(data) {
		d[i] ^= b
	}
}

// chain folds data in after what came before.
func (d *digest) chain(data ...[]byte) {
	for _, part := range data {
		d.include(part)
		*d = sha1.Sum(d[:])
	}
}

func (d *digest) includePair(first, second []byte) {
	var pair digest
	pair.chain(first, second)
	d.include(pair[:])
}

func (d *digest) includeField(name, value []byte, expires bool) {
	var field digest
	field.chain(name, value)
	if expires {
		field.include([]byte("!!hexpire!!"))
	}
	d.include(field[:])
}

var redisTypeNumbers = map[store.Kind]uint32{store.String: 0, store.List: 1, store.Set: 2, store.SortedSet: 3, store.Hash: 4, store.Stream: 6}

func (d *digest) chainValue(item *store.Item) {
	d.chain(binary.BigEndian.AppendUint32(nil, redisTypeNumbers[item.Kind()]))
	record := item.Export()
	for i, element := range record.Items {
		switch kind := item.Kind(); {
		case kind == store.Set:
			d.include(element)
		case kind == store.SortedSet:
			d.includePair(element, resp.AppendDouble(nil, record.Scores[i]))
		case kind != store.Hash:
			d.chain(element)
		case i%2 == 0:
			d.includeField(element, record.Items[i+1], record.FieldExpiryFloorMs != 0 && record.FieldExpireAtMs[i/2] != 0)
		}
	}
	for _, entry := range record.Entries {
		d.chain(fmt.Appendf(nil, "%d.%d", entry.Ms, entry.Sequence))
		d.chain(entry.Items...)
	}
	if item.ExpireAt() != 0 {
		d.include([]byte("!!expire!!"))
	}
}

func digestDataset(c *command.Call) error {
	var all digest
	var item store.Item
	for _, db := range c.Databases() {
		if db.Data.Len() > 0 {
			all.chain(binary.BigEndian.AppendUint32(nil, uint32(db.Index)))
		}
		for key := range db.Data.All {
			var one digest
			one.chain(key.Key)
			db.Data.Find(key.Key, &item)
			one.chainValue(&item)
			all.include(one[:])
		}
	}
	c.Status(hex.EncodeToString(all[:]))
	return nil
}

func digestValues(c *command.Call) error {
	c.Array(len(c.Args) - 2)
	var item store.Item
	for _, key := range c.Args[2:] {
		var one digest
		c.DB().Data.Find(key, &item)
		if item.Exists() {
			one.chainValue(&item)
		}
		c.Status(hex.EncodeToString(one[:]))
	}
	return nil
}

func describe(c *command.Call) error {
	var item store.Item
	c.DB().Data.Find(c.Args[2], &item)
	if !item.Exists() {
		return redis.ErrNoSuchKey
	}
	settings, record := c.Settings().Persistence, item.Export()
	version := rdb.VersionFor(rdb.FeaturesOf(record), rdb.DialectNamed(settings.RdbDialect))
	encoder := rdb.Encoder{Compress: settings.Rdbcompression, Version: version}
	payload, err := encoder.AppendPayload(nil, record)
	if err != nil {
		return err
	}
	const framingBytes = 1 + 2 + 8 // the payload's type, version and checksum
	usage, access := &item.Store().Usage, item.Access()
	c.Status(fmt.Sprintf("Value refcount:1 encoding:%s serializedlength:%d lru:%d lru_seconds_idle:%d memory:%d",
		item.Encoding(), len(payload)-framingBytes, usage.LastUsedMs(access)/1000%(1<<24), usage.IdleMs(access)/1000, item.MemoryBytes()))
	return nil
}

func populate(c *command.Call) error {
	if len(c.Args) > 5 {
		return c.SubcommandSyntax()
	}
	count, err := redis.IntegerIn(c.Args[2], 0, math.MaxInt64, redis.ErrNotPositive)
	if err != nil {
		return err
	}
	prefix, size := []byte("key"), int64(0)
	if len(c.Args) > 3 {
		prefix = c.Args[3]
	}
	if len(c.Args) > 4 {
		size, err = redis.IntegerIn(c.Args[4], 0, c.MaxStringBytes(), redis.ErrNotPositive)
		if err != nil {
			return err
		}
	}
	var item store.Item
	var key, value []byte
	padded := make([]byte, size)
	for i := range count {
		key = strconv.AppendInt(append(append(key[:0], prefix...), ':'), i, 10)
		c.DB().Data.Find(key, &item)
		if item.Exists() {
			continue
		}
		// Numbers only get longer, so no digit of an earlier one is left in the padding.
		value = strconv.AppendInt(append(value[:0], "value:"...), i, 10)
		if size > 0 {
			copy(padded, value)
			item.SetString(padded, 0)
		} else {
			item.SetString(value, 0)
		}
		c.Changed(&item, 0, 0, "")
	}
	c.OK()
	return nil
}
