package strings

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"

	"github.com/zeebo/xxh3"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// comparison is how an option tests the string that a key holds.
type comparison uint8

const (
	uncompared comparison = iota
	ifEqual
	ifUnequal
	ifDigestEqual
	ifDigestUnequal
)

var comparisonWords = [...]string{ifEqual: "ifeq", ifUnequal: "ifne", ifDigestEqual: "ifdeq", ifDigestUnequal: "ifdne"}

func comparisonNamed(arg []byte) comparison {
	for how := ifEqual; how <= ifDigestUnequal; how++ {
		if redis.Is(arg, comparisonWords[how]) {
			return how
		}
	}
	return uncompared
}

// condition is a comparison, with the value or digest to compare to.
type condition struct {
	how  comparison
	with []byte
}

// holds tests a string, or a missing key, which equals nothing.
func (k condition) holds(item *store.Item) (bool, error) {
	wantsEqual := k.how == ifEqual || k.how == ifDigestEqual
	switch {
	case k.how == uncompared:
		return true, nil
	case !item.Exists():
		return !wantsEqual, nil
	case item.Kind() != store.String:
		return false, redis.ErrWrongType
	case k.how == ifEqual || k.how == ifUnequal:
		return bytes.Equal(item.Bytes(), k.with) == wantsEqual, nil
	case len(k.with) != digestDigits:
		return false, redis.Error("ERR must be exactly 16 hexadecimal characters")
	}
	actual := digestOf(item.Bytes())
	return bytes.EqualFold(actual[:], k.with) == wantsEqual, nil
}

const digestDigits = 16

func digestOf(value []byte) (digits [digestDigits]byte) {
	var sum [8]byte
	binary.BigEndian.PutUint64(sum[:], xxh3.Hash(value))
	hex.Encode(digits[:], sum[:])
	return digits
}

func digest(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.String)
	switch {
	case err != nil:
	case item.Exists():
		digits := digestOf(item.Bytes())
		c.Bulk(digits[:])
	default:
		c.Null()
	}
	return err
}

func delEx(c *command.Call) error {
	if len(c.Args) == 2 {
		return deleteIf(c, c.Write(c.Args[1]), condition{})
	}
	if len(c.Args) != 4 {
		return c.WrongArity()
	}
	item := c.Write(c.Args[1])
	wanted := condition{comparisonNamed(c.Args[2]), c.Args[3]}
	switch {
	case !item.Exists():
		c.Notify(command.EventKeyMiss, "keymiss", item.Key())
	case item.Kind() != store.String:
		return redis.Error("ERR Key should be of string type if conditions are specified")
	case wanted.how == uncompared:
		return redis.Error("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
	}
	return deleteIf(c, item, wanted)
}

func delIfEq(c *command.Call) error {
	return deleteIf(c, c.Write(c.Args[1]), condition{ifEqual, c.Args[2]})
}

func deleteIf(c *command.Call, item *store.Item, wanted condition) error {
	holds, err := wanted.holds(item)
	if err != nil {
		return err
	}
	deleted := holds && item.Delete()
	if deleted {
		c.Changed(item, 1, command.EventGeneric, "del")
		c.Propagate(command.DeleteVerb(false), item.Key())
	}
	c.Flag(deleted)
	return nil
}

var (
	comparesAndDeletes = []redis.KeyRef{{Index: 1, Use: redis.RW | redis.Delete}}
	onlyDeletes        = []redis.KeyRef{{Index: 1, Use: redis.RM | redis.Delete}}
)

func delExKeys(args [][]byte) []redis.KeyRef {
	if len(args) > 2 {
		return comparesAndDeletes
	}
	return onlyDeletes
}
