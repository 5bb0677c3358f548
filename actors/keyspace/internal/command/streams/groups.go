package streams

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

const errNeedsKey = redis.Error("ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.")

func parseGroupOptions(c *command.Call, creating bool) (makeStream bool, entriesRead int64, err error) {
	entriesRead = stream.Unknown
	for i := 5; i < len(c.Args) && err == nil; i++ {
		switch {
		case creating && redis.Is(c.Args[i], "mkstream"):
			makeStream = true
		case redis.Is(c.Args[i], "entriesread") && i+1 < len(c.Args):
			i++
			entriesRead, err = redis.Integer(c.Args[i])
			if entriesRead < stream.Unknown {
				err = redis.Error("ERR value for ENTRIESREAD must be positive or -1")
			}
		default:
			err = c.SubcommandSyntax()
		}
	}
	return makeStream, entriesRead, err
}

// editStream finds the stream of an XGROUP subcommand.
func editStream(c *command.Call, mayBeMissing bool) (*store.Item, *stream.Stream, error) {
	item, err := c.WriteAs(c.Args[2], store.Stream)
	if err != nil {
		return nil, nil, err
	}
	if !item.Exists() && !mayBeMissing {
		return nil, nil, errNeedsKey
	}
	return item, stream.Edit(item), nil
}

func editGroup(c *command.Call) (*stream.Stream, *stream.Group, error) {
	_, s, err := editStream(c, false)
	if err == nil && s.Group(c.Args[3]) == nil {
		err = noGroup(c.Args[2], c.Args[3])
	}
	return s, s.Group(c.Args[3]), err
}

func groupChanged(c *command.Call) {
	c.Dirty(1)
	c.Notify(command.EventStream, "xgroup-"+c.Command.Name, c.Args[2])
}

func createGroup(c *command.Call) error {
	makeStream, entriesRead, err := parseGroupOptions(c, true)
	if err != nil {
		return err
	}
	item, s, err := editStream(c, makeStream)
	if err != nil {
		return err
	}
	var after stream.ID
	if string(c.Args[4]) != "$" {
		after, err = parseID(c.Args[4], 0)
		if err != nil {
			return err
		}
	} else if s != nil {
		after = s.LastID
	}
	if s == nil {
		s = stream.Ensure(item)
		c.Changed(item, 0, 0, "")
	}
	if s.AddGroup(c.Args[3], after, entriesRead) == nil {
		return redis.Error("BUSYGROUP Consumer Group name already exists")
	}
	groupChanged(c)
	c.OK()
	return nil
}

func moveGroup(c *command.Call) error {
	_, entriesRead, err := parseGroupOptions(c, false)
	if err != nil {
		return err
	}
	s, group, err := editGroup(c)
	if err != nil {
		return err
	}
	after := s.LastID
	if string(c.Args[4]) != "$" {
		after, err = parseIDOrEnd(c.Args[4], 0)
		if err != nil {
			return err
		}
	}
	group.LastID, group.EntriesRead = after, entriesRead
	groupChanged(c)
	c.OK()
	return nil
}

func destroyGroup(c *command.Call) error {
	_, s, err := editStream(c, false)
	if err != nil {
		return err
	}
	group := s.Group(c.Args[3])
	c.Flag(group != nil)
	if group != nil {
		s.RemoveGroup(group)
		groupChanged(c)
		c.SignalReady(c.DB(), c.Args[2])
	}
	return nil
}

func createConsumer(c *command.Call) error {
	_, group, err := editGroup(c)
	if err != nil {
		return err
	}
	isNew := group.Consumer(c.Args[4]) == nil
	c.Flag(isNew)
	if isNew {
		group.AddConsumer(c.Args[4], c.NowMs())
		groupChanged(c)
	}
	return nil
}

func deleteConsumer(c *command.Call) error {
	_, group, err := editGroup(c)
	if err != nil {
		return err
	}
	consumer := group.Consumer(c.Args[4])
	if consumer == nil {
		c.Int(0)
		return nil
	}
	c.Count(consumer.Pending.Len())
	group.RemoveConsumer(consumer)
	groupChanged(c)
	return nil
}
