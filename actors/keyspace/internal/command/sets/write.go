package sets

import (
	"bytes"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
)

func forWriting(c *command.Call, key []byte) (set.Set, error) {
	item, err := c.WriteAs(key, store.Set)
	return set.Set{Item: item}, err
}

func add(c *command.Call, s set.Set, members [][]byte) int {
	added := s.Add(members...)
	if added > 0 {
		c.Changed(s.Item, added, command.EventSet, "sadd")
	}
	return added
}

func remove(c *command.Call, s set.Set, members [][]byte) (removed int) {
	for _, member := range members {
		if s.Remove(member) {
			removed++
		}
	}
	collection.Removed(c, s.Item, removed, s.Len(), command.EventSet, "srem")
	return removed
}

func sadd(c *command.Call) error {
	s, err := forWriting(c, c.Args[1])
	if err == nil {
		c.Count(add(c, s, c.Args[2:]))
	}
	return err
}

func srem(c *command.Call) error {
	s, err := forWriting(c, c.Args[1])
	if err == nil {
		c.Count(remove(c, s, c.Args[2:]))
	}
	return err
}

func smove(c *command.Call) error {
	source, err := forWriting(c, c.Args[1])
	destination, destinationErr := forWriting(c, c.Args[2])
	switch member := c.Args[3:]; {
	case err != nil:
		return err
	case !source.Exists():
		c.Flag(false)
	case destinationErr != nil:
		return destinationErr
	case bytes.Equal(c.Args[1], c.Args[2]):
		c.Flag(source.Has(member[0]))
	case remove(c, source, member) == 0:
		c.Flag(false)
	default:
		add(c, destination, member)
		c.Flag(true)
	}
	return nil
}

const membersPerEffect = 1024

var wordSRem = []byte("SREM")

func spop(c *command.Call) (err error) {
	counted, count := len(c.Args) == 3, 1
	if len(c.Args) > 3 {
		return redis.ErrSyntax
	}
	if counted {
		count, err = collection.AtLeast(c.Args[2], 0, redis.ErrNotPositive)
		if err != nil {
			return err
		}
	}
	s, err := forWriting(c, c.Args[1])
	if err != nil {
		return err
	}
	switch length := s.Len(); {
	case !counted && length == 0:
		c.Null()
	case !counted:
		popOne(c, s)
	case count == 0 || length == 0:
		c.Set(0)
	case count >= length:
		smembers(c, s)
		collection.Removed(c, s.Item, length, 0, command.EventSet, "spop")
		c.Propagate(command.DeleteVerb(c.Limits().LazyfreeLazyServerDel), s.Key())
	default:
		popSome(c, s, count)
	}
	return nil
}

func popOne(c *command.Call, s set.Set) {
	s.Pop(1, func(member packed.Element) {
		var scratch packed.Scratch
		member.Reply(c.Writer)
		c.Propagate(wordSRem, s.Key(), member.Bytes(&scratch))
	})
	collection.Removed(c, s.Item, 1, s.Len(), command.EventSet, "spop")
}

func popSome(c *command.Call, s set.Set, count int) {
	var popped [][]byte
	var scratch packed.Scratch
	c.Set(count)
	s.Pop(count, func(member packed.Element) {
		member.Reply(c.Writer)
		if c.Propagating() {
			popped = append(popped, bytes.Clone(member.Bytes(&scratch)))
		}
	})
	c.Changed(s.Item, count, command.EventSet, "spop")
	c.PropagateNothing()
	for batch := range slices.Chunk(popped, membersPerEffect) {
		c.Propagate(append([][]byte{wordSRem, s.Key()}, batch...)...)
	}
}
