package keys

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/scan"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/glob"
)

func listKeys(c *command.Call) error {
	mark, count := c.Mark(), 0
	for key := range c.DB().Data.All {
		if glob.Match(c.Args[1], key.Key) && !c.Expired(key.ExpireAt) {
			c.Bulk(key.Key)
			count++
			if c.Overflowing() {
				break
			}
		}
	}
	c.ArrayAt(mark, count)
	return nil
}

func scanKeys(c *command.Call) error {
	cursor, err := scan.Cursor(c.Args[1])
	if err != nil {
		return err
	}
	options, err := scan.Parse(c.Args[2:], store.None)
	if err != nil {
		return err
	}
	var expired [][]byte
	mark, count := c.Mark(), 0
	cursor = c.DB().Data.Scan(cursor, options.Count, func(key store.KeyView) {
		switch {
		case !options.Wants(key.Key):
		case c.Expired(key.ExpireAt):
			expired = append(expired, bytes.Clone(key.Key))
		case options.Type == nil || redis.Is(options.Type, key.Kind.String()):
			c.Bulk(key.Key)
			count++
		}
	})
	scan.Reply(c, mark, count, cursor)
	for _, key := range expired {
		c.Find(c.DB(), key, command.Untouched|command.Uncounted)
	}
	return nil
}

// Where expired keys cannot be deleted, there may be no others, so the search has to end.
const maxUndeletableDraws = 100

func randomKey(c *command.Call) error {
	data := c.DB().Data
	for draws := 0; ; {
		key, found := data.Sample(false)
		if !found {
			c.Null()
			return nil
		}
		if !c.Expired(key.ExpireAt) || draws == maxUndeletableDraws {
			c.Bulk(key.Key)
			return nil
		}
		before := data.Len()
		c.Find(c.DB(), bytes.Clone(key.Key), command.Untouched|command.Uncounted)
		if data.Len() == before {
			draws++
		}
	}
}
