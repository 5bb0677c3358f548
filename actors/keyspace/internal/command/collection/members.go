package collection

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// Members is a view of a hash, set or sorted set, whose entries are of type T.
type Members[T any] interface {
	Len() int
	All(yield func(T) bool)
	// Table is nil for a packed value.
	Table() *store.Table
	FromTable(key, value []byte) T
}

// Scan runs HSCAN, SSCAN or ZSCAN. It calls reply for each entry, which returns how many replies it
// wrote. A packed value comes in one page.
func Scan[T any](c *command.Call, kind store.Kind, view func(*store.Item) Members[T], reply func(T, *scan.Options) int) error {
	cursor, err := scan.Cursor(c.Args[2])
	if err != nil {
		return err
	}
	item, err := c.ReadAs(c.Args[1], kind)
	if err != nil {
		return err
	}
	options, err := scan.Parse(c.Args[3:], kind)
	if err != nil && item.Exists() {
		return err
	}
	members, mark, replies := view(item), c.Mark(), 0
	t := members.Table()
	if t != nil {
		cursor = t.Scan(cursor, options.Count, func(key, value []byte) {
			replies += reply(members.FromTable(key, value), &options)
		})
	} else {
		cursor = 0
		for entry := range members.All {
			replies += reply(entry, &options)
		}
	}
	scan.Reply(c, mark, replies, cursor)
	return nil
}
