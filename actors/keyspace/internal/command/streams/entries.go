package streams

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

func deleteEntries(c *command.Call) error {
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	removed := 0
	s := stream.Edit(item)
	if s != nil {
		ids, err := parseIDs(c.Args[2:])
		if err != nil {
			return err
		}
		for _, id := range ids {
			if s.Delete(id) {
				removed++
			}
		}
	}
	if removed > 0 {
		c.Changed(item, removed, command.EventStream, "xdel")
	}
	c.Count(removed)
	return nil
}

func parseCounters(args [][]byte, last stream.ID) (added int64, maxDeleted stream.ID, err error) {
	for added = -1; len(args) > 0 && err == nil; args = args[min(2, len(args)):] {
		switch {
		case len(args) > 1 && redis.Is(args[0], "entriesadded"):
			added, err = redis.Integer(args[1])
			if added < 0 {
				err = redis.Error("ERR entries_added must be positive")
			}
		case len(args) > 1 && redis.Is(args[0], "maxdeletedid"):
			maxDeleted, err = parseID(args[1], 0)
			if last.Before(maxDeleted) {
				err = redis.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
			}
		default:
			err = redis.ErrSyntax
		}
	}
	return added, maxDeleted, err
}

func setID(c *command.Call) error {
	last, err := parseID(c.Args[2], 0)
	if err != nil {
		return err
	}
	added, maxDeleted, err := parseCounters(c.Args[3:], last)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	s := stream.Edit(item)
	switch {
	case s == nil:
		return redis.ErrNoSuchKey
	case last.Before(s.MaxDeletedID):
		return redis.Error("ERR The ID specified in XSETID is smaller than current max_deleted_entry_id")
	case last.Before(s.TopID()):
		return redis.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case added >= 0 && added < int64(s.Len()):
		return redis.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	}
	s.LastID = last
	if added >= 0 {
		s.EntriesAdded = uint64(added)
	}
	if !maxDeleted.IsZero() {
		s.MaxDeletedID = maxDeleted
	}
	c.Dirty(1)
	c.Notify(command.EventStream, "xsetid", item.Key())
	c.OK()
	return nil
}
