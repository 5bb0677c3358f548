package collection

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// ErrNumKeys is the error for a count of keys that is not positive.
const ErrNumKeys = engine.Error("ERR numkeys should be greater than 0")

// Pop is a request for elements from the first of several keys that has any.
type Pop struct {
	Keys [][]byte
	// FromEnd chooses the right of a list, or the highest scores.
	FromEnd bool
	Count   int
	// Timeout is read only by a blocking command.
	Timeout []byte
}

// BlockingPop reads "key [key ...] timeout".
func BlockingPop(c *engine.Call, fromEnd bool) Pop {
	last := len(c.Args) - 1
	return Pop{Keys: c.Args[1:last], FromEnd: fromEnd, Count: 1, Timeout: c.Args[last]}
}

// Side reads one of two words, and reports whether it is the one for the end.
func Side(arg []byte, startWord, endWord string) (atEnd bool, err error) {
	if atEnd = engine.Is(arg, endWord); !atEnd && !engine.Is(arg, startWord) {
		return false, engine.ErrSyntax
	}
	return atEnd, nil
}

// MultiPop reads "[timeout] numkeys key [key ...] side [COUNT count]".
func MultiPop(c *engine.Call, startWord, endWord string) (Pop, error) {
	pop, args := Pop{Count: 1}, c.Args[1:]
	if c.Spec.Flags&engine.Blocking != 0 {
		pop.Timeout, args = args[0], args[1:]
	}
	keys, err := AtLeast(args[0], 1, ErrNumKeys)
	if err != nil {
		return pop, err
	}
	if keys > len(args)-2 {
		return pop, engine.ErrSyntax
	}
	pop.Keys, args = args[1:1+keys], args[1+keys:]
	if pop.FromEnd, err = Side(args[0], startWord, endWord); err != nil || len(args) == 1 {
		return pop, err
	}
	if len(args) < 3 || !engine.Is(args[1], "count") {
		return pop, engine.ErrSyntax
	}
	if pop.Count, err = AtLeast(args[2], 1, engine.Error("ERR count should be greater than 0")); err == nil && len(args) > 3 {
		err = engine.ErrSyntax
	}
	return pop, err
}

// Serve hands the first present key to take. With none, it waits or replies with a null.
func (p Pop) Serve(c *engine.Call, kind store.Kind, take func(*store.Item)) (err error) {
	blocking := c.Spec.Flags&engine.Blocking != 0
	var deadlineMs int64
	if blocking {
		if deadlineMs, err = c.TimeoutSeconds(p.Timeout); err != nil {
			return err
		}
	}
	for _, key := range p.Keys {
		item, err := c.WriteAs(key, kind)
		if err != nil {
			return err
		}
		if item.Exists() {
			take(item)
			return nil
		}
	}
	if blocking && c.CanWait() {
		return c.Wait(engine.Wait{DeadlineMs: deadlineMs, Keys: p.Keys, Kind: kind})
	}
	c.NullArray()
	return nil
}
