package keys

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

const errSameObject = engine.Error("ERR source and destination objects are the same")

func del(c *engine.Call) error {
	c.Prefetch(c.Args[1:], 1)
	deleted := 0
	for _, key := range c.Args[1:] {
		if item := c.Find(c.DB(), key, engine.ForWriting|engine.Untouched); item.Delete() {
			c.Changed(item, 1, engine.EventGeneric, "del")
			deleted++
		}
	}
	c.Count(deleted)
	return nil
}

func countPresent(how engine.Lookup) func(*engine.Call) error {
	return func(c *engine.Call) error {
		present := 0
		for _, key := range c.Args[1:] {
			if item := c.Find(c.DB(), key, how|engine.Untouched); item.Exists() {
				present++
				// TOUCH overrides CLIENT NO-TOUCH.
				if how&engine.Untouched == 0 {
					item.Touch()
				}
			}
		}
		c.Count(present)
		return nil
	}
}

func typeOf(c *engine.Call) error {
	c.Status(c.Find(c.DB(), c.Args[1], engine.Untouched).Kind().String())
	return nil
}

func rename(c *engine.Call) error {
	_, err := renameKey(c, true)
	if err == nil {
		c.OK()
	}
	return err
}

func renameNX(c *engine.Call) error {
	renamed, err := renameKey(c, false)
	if err == nil {
		c.Flag(renamed)
	}
	return err
}

func renameKey(c *engine.Call, replace bool) (renamed bool, err error) {
	source := c.Write(c.Args[1])
	if !source.Exists() {
		return false, engine.ErrNoSuchKey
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

func relocate(c *engine.Call, source, target *store.Item, to *engine.Database, verb string) {
	source.MoveTo(target)
	if target.TakeCreated() {
		c.Engine().Notify(engine.EventNew, "new", to, target.Key())
	}
	c.Changed(source, 1, engine.EventGeneric, verb+"_from")
	c.ChangedIn(to, target, 0, engine.EventGeneric, verb+"_to")
}

func move(c *engine.Call) error {
	if c.Engine().Settings.Cluster.Enabled {
		return engine.Error("ERR MOVE is not allowed in cluster mode")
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
	target := c.Find(to, c.Args[1], engine.ForWriting)
	c.Flag(!target.Exists())
	if !target.Exists() {
		relocate(c, source, target, to, "move")
	}
	return nil
}

func copyKey(c *engine.Call) (err error) {
	to, replace := c.DB(), false
	for i := 3; i < len(c.Args); i++ {
		switch {
		case engine.Is(c.Args[i], "replace"):
			replace = true
		case engine.Is(c.Args[i], "db") && i+1 < len(c.Args):
			i++
			if to, err = database(c, c.Args[i]); err != nil {
				return err
			}
		default:
			return engine.ErrSyntax
		}
	}
	if to.Index != 0 && c.Engine().Settings.Cluster.Enabled {
		return engine.Error("ERR Copying to another database is not allowed in cluster mode")
	}
	if to == c.DB() && bytes.Equal(c.Args[1], c.Args[2]) {
		return errSameObject
	}
	source := c.Read(c.Args[1])
	if !source.Exists() {
		c.Int(0)
		return nil
	}
	target := c.Find(to, c.Args[2], engine.ForWriting)
	if target.Exists() && !replace {
		c.Int(0)
		return nil
	}
	if err := source.CopyTo(target); err != nil {
		return err
	}
	c.ChangedIn(to, target, 1, engine.EventGeneric, "copy_to")
	c.Int(1)
	return nil
}

func inspect(answer func(*engine.Call, *store.Item) error) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if item := c.Find(c.DB(), c.Args[2], engine.Untouched|engine.Unannounced); item.Exists() {
			return answer(c, item)
		}
		c.Null()
		return nil
	}
}

func encoding(c *engine.Call, item *store.Item) error {
	c.BulkString(item.Encoding())
	return nil
}

func references(c *engine.Call, _ *store.Item) error {
	c.Int(1)
	return nil
}

const policySwitchNote = " Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func frequency(c *engine.Call, item *store.Item) error {
	usage := &item.Store().Usage
	if !usage.ByFrequency {
		return engine.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked." + policySwitchNote)
	}
	c.Count(usage.Frequency(item.Access()))
	return nil
}

func idleTime(c *engine.Call, item *store.Item) error {
	usage := &item.Store().Usage
	if usage.ByFrequency {
		return engine.Error("ERR An LFU maxmemory policy is selected, idle time not tracked." + policySwitchNote)
	}
	c.Int(usage.IdleMs(item.Access()) / 1000)
	return nil
}
