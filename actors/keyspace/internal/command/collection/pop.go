package collection

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// ErrNumKeys is the error for a count of keys that is not positive.
const ErrNumKeys = redis.Error("ERR numkeys should be greater than 0")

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
func BlockingPop(c *command.Call, fromEnd bool) Pop {
	last := len(c.Args) - 1
	return Pop{Keys: c.Args[1:last], FromEnd: fromEnd, Count: 1, Timeout: c.Args[last]}
}

// Side reads one of two words, and reports whether it is the one for the end.
func Side(arg []byte, startWord, endWord string) (atEnd bool, err error) {
	atEnd = redis.Is(arg, endWord)
	if !atEnd && !redis.Is(arg, startWord) {
		return false, redis.ErrSyntax
	}
	return atEnd, nil
}

// MultiPop reads "[timeout] numkeys key [key ...] side [COUNT count]".
func MultiPop(c *command.Call, startWord, endWord string) (Pop, error) {
	pop, args := Pop{Count: 1}, c.Args[1:]
	if c.Command.Flags&redis.Blocking != 0 {
		pop.Timeout, args = args[0], args[1:]
	}
	keys, err := AtLeast(args[0], 1, ErrNumKeys)
	if err != nil {
		return pop, err
	}
	if keys > len(args)-2 {
		return pop, redis.ErrSyntax
	}
	pop.Keys, args = args[1:1+keys], args[1+keys:]
	pop.FromEnd, err = Side(args[0], startWord, endWord)
	if err != nil || len(args) == 1 {
		return pop, err
	}
	if len(args) < 3 || !redis.Is(args[1], "count") {
		return pop, redis.ErrSyntax
	}
	pop.Count, err = AtLeast(args[2], 1, redis.Error("ERR count should be greater than 0"))
	if err == nil && len(args) > 3 {
		err = redis.ErrSyntax
	}
	return pop, err
}

// Serve hands the first present key to take. With none, it waits or replies with a null.
func (p Pop) Serve(c *command.Call, kind store.Kind, take func(*store.Item)) (err error) {
	blocking := c.Command.Flags&redis.Blocking != 0
	var deadlineMs int64
	if blocking {
		deadlineMs, err = c.TimeoutSeconds(p.Timeout)
		if err != nil {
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
		return c.WaitForKeys(command.Wait{DeadlineMs: deadlineMs, Keys: p.Keys, Kind: kind})
	}
	c.NullArray()
	return nil
}
