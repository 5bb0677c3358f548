package keys

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const errSameObject = redis.Error("ERR source and destination objects are the same")

func del(c *command.Call) error {
	c.Prefetch(c.Args[1:], 1)
	deleted := 0
	for _, key := range c.Args[1:] {
		item := c.Find(c.DB(), key, command.ForWriting|command.Untouched)
		if item.Delete() {
			c.Changed(item, 1, command.EventGeneric, "del")
			deleted++
		}
	}
	c.Count(deleted)
	return nil
}

func countPresent(how command.Lookup) func(*command.Call) error {
	return func(c *command.Call) error {
		present := 0
		for _, key := range c.Args[1:] {
			item := c.Find(c.DB(), key, how|command.Untouched)
			if item.Exists() {
				present++
				// TOUCH overrides CLIENT NO-TOUCH.
				if how&command.Untouched == 0 {
					item.Touch()
				}
			}
		}
		c.Count(present)
		return nil
	}
}

func typeOf(c *command.Call) error {
	c.Status(c.Find(c.DB(), c.Args[1], command.Untouched).Kind().String())
	return nil
}

func rename(c *command.Call) error {
	_, err := renameKey(c, true)
	if err == nil {
		c.OK()
	}
	return err
}

func renameNX(c *command.Call) error {
	renamed, err := renameKey(c, false)
	if err == nil {
		c.Flag(renamed)
	}
	return err
}

func renameKey(c *command.Call, replace bool) (renamed bool, err error) {
	source := c.Write(c.Args[1])
	if !source.Exists() {
		return false, redis.ErrNoSuchKey
	}
	if bytes.Equal(c.Args[1], c.Args[2]) {
		return false, nil
	}
	target := c.Write(c.Args[2])
	if target.Exists() && !replace {
		return false, nil
	}
	relocate(c, source, target, c.DB(), "rename")
	return true, nil
}

func relocate(c *command.Call, source, target *store.Item, to *command.Database, verb string) {
	was := target.Kind()
	source.MoveTo(target)
	if target.TakeCreated() {
		c.NotifyIn(to, command.EventNew, "new", target.Key())
	}
	c.Changed(source, 1, command.EventGeneric, verb+"_from")
	c.ChangedIn(to, target, 0, command.EventGeneric, verb+"_to")
	c.Overwrote(to, target, was)
}

func move(c *command.Call) error {
	if c.InCluster() {
		return redis.Error("ERR MOVE is not allowed in cluster mode")
	}
	to, err := database(c, c.Args[2])
	if err != nil {
		return err
	}
	if to == c.DB() {
		return errSameObject
	}
	source := c.Write(c.Args[1])
	if !source.Exists() {
		c.Int(0)
		return nil
	}
	target := c.Find(to, c.Args[1], command.ForWriting)
	c.Flag(!target.Exists())
	if !target.Exists() {
		relocate(c, source, target, to, "move")
	}
	return nil
}

func copyKey(c *command.Call) (err error) {
	to, replace := c.DB(), false
	for i := 3; i < len(c.Args); i++ {
		switch {
		case redis.Is(c.Args[i], "replace"):
			replace = true
		case redis.Is(c.Args[i], "db") && i+1 < len(c.Args):
			i++
			to, err = database(c, c.Args[i])
			if err != nil {
				return err
			}
		default:
			return redis.ErrSyntax
		}
	}
	if to.Index != 0 && c.InCluster() {
		return redis.Error("ERR Copying to another database is not allowed in cluster mode")
	}
	if to == c.DB() && bytes.Equal(c.Args[1], c.Args[2]) {
		return errSameObject
	}
	source := c.Read(c.Args[1])
	if !source.Exists() {
		c.Int(0)
		return nil
	}
	target := c.Find(to, c.Args[2], command.ForWriting)
	if target.Exists() && !replace {
		c.Int(0)
		return nil
	}
	was := target.Kind()
	copyErr := source.CopyTo(target)
	if copyErr != nil {
		return copyErr
	}
	c.ChangedIn(to, target, 1, command.EventGeneric, "copy_to")
	c.Overwrote(to, target, was)
	c.Int(1)
	return nil
}

func inspect(answer func(*command.Call, *store.Item) error) func(*command.Call) error {
	return func(c *command.Call) error {
		item := c.Find(c.DB(), c.Args[2], command.Untouched|command.Unannounced)
		if item.Exists() {
			return answer(c, item)
		}
		c.Null()
		return nil
	}
}

func encoding(c *command.Call, item *store.Item) error {
	c.BulkString(item.Encoding())
	return nil
}

func references(c *command.Call, _ *store.Item) error {
	c.Int(1)
	return nil
}

const policySwitchNote = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func frequency(c *command.Call, item *store.Item) error {
	usage := &item.Store().Usage
	if !usage.ByFrequency {
		return redis.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + policySwitchNote)
	}
	c.Count(usage.Frequency(item.Access()))
	return nil
}

func idleTime(c *command.Call, item *store.Item) error {
	usage := &item.Store().Usage
	if usage.ByFrequency {
		return redis.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + policySwitchNote)
	}
	c.Int(usage.IdleMs(item.Access()) / 1000)
	return nil
}
