package importing

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errNoCluster = redis.Error("ERR This instance has cluster support disabled")
	errNotEmpty  = redis.Error("ERR This shard has keys, or another import. REPLACE deletes what it has.")
	errOtherMap  = redis.Error("IMPORTLOST This shard has other slots than those named, or some are moving")
	errRanges    = redis.Error("ERR The slots must be ascending ranges, each given by its first and its last")
)

var validID = regexp.MustCompile(`^[0-9A-Za-z.-]{1,64}$`)

func (m *Imports) addCommand() {
	const (
		tool  = redis.Admin | redis.NoScript | redis.NoMulti
		write = tool | redis.Write
	)
	subcommands := []*engine.Spec{
		{Name: "apply", Arity: -4, Flags: write | redis.DenyOOM, Run: m.stepping(m.apply),
			Syntax: "id step [commands ...]", Summary: "Runs another server's writes, given as RESP, as one transaction."},
		{Name: "begin", Arity: -7, Flags: write, Run: m.begin,
			Syntax: "id step EMPTY|REPLACE first-slot last-slot [first-slot last-slot ...]", Summary: "Begins an import into a shard that has these slots."},
		{Name: "cancel", Arity: 2, Flags: write, Run: m.cancel,
			Summary: "Ends any import, keeps what has come, and lets the shard take writes."},
		{Name: "drop", Arity: -6, Flags: write, Run: m.stepping(m.drop),
			Syntax: "id step first-slot last-slot [first-slot last-slot ...]", Summary: "Deletes keys of these slots. The step is taken once none is left."},
		{Name: "finish", Arity: 4, Flags: write, Run: m.stepping(m.finish),
			Syntax: "id step", Summary: "Ends an import, and lets the shard take writes."},
		{Name: "mark", Arity: 7, Flags: redis.Admin | redis.NoScript | redis.Stale, Run: m.takeMark,
			Syntax: "version id state step slots", Summary: "Tells a replica where its master's import stands."},
		{Name: "status", Arity: 2, Flags: tool | redis.Stale, Run: m.status,
			Summary: "Gives the id, state and last step of the shard's last import."},
	}
	for _, sub := range subcommands {
		sub.Since = "7.2.0"
		if m.cluster == nil {
			sub.Run = func(*engine.Call) error { return errNoCluster }
		}
	}
	m.e.Commands.Add("cluster", 0, &engine.Spec{
		Name: "import", Arity: -2, Since: "7.2.0", Subcommands: subcommands,
		Summary: "Fills a shard from elsewhere, for understudy cluster import and restore.",
	})
}

func (m *Imports) status(c *engine.Call) error {
	c.Map(3)
	c.BulkString("id")
	c.BulkString(m.last.id)
	c.BulkString("state")
	c.BulkString(m.last.state)
	c.BulkString("step")
	c.Int(m.last.step)
	return nil
}

func (m *Imports) begin(c *engine.Call) error {
	id, replace := string(c.Args[2]), redis.Is(c.Args[4], "replace")
	if !validID.MatchString(id) || string(c.Args[3]) != "1" || !replace && !redis.Is(c.Args[4], "empty") {
		return redis.ErrSyntax
	}
	named, err := parseRanges(c.Args[5:])
	if err == nil {
		err = m.cluster.Serves()
	}
	if err != nil {
		return err
	}
	owned, moving := m.cluster.Holding()
	switch {
	case id == m.last.id:
		c.Int(m.last.step)
		return nil
	case moving || !slices.Equal(owned, named):
		return errOtherMap
	case !replace && (m.e.KeyCount() > 0 || m.e.Mode.Importing):
		return errNotEmpty
	case replace:
		err = empty(c)
	}
	if err != nil {
		return err
	}
	m.record(mark{id: id, state: running, step: 1, slots: checksum(owned)})
	m.releaseWriters()
	m.e.Log.Info(fmt.Sprintf("The import %s begins. Until it ends the shard is read-only, and expires nothing.", id))
	c.Int(1)
	return nil
}

func empty(c *engine.Call) error {
	err := runOwn(c, arguments("FLUSHDB", "ASYNC"))
	if err != nil {
		return err
	}
	return runOwn(c, arguments("FUNCTION", "FLUSH"))
}

// releaseWriters ends the waits of clients that would take the elements that are about to come.
func (m *Imports) releaseWriters() {
	for client := range m.e.EachClient {
		waiting := client.Waiting()
		if waiting.Spec != nil && len(waiting.Spec.Keys) > 0 && waiting.Spec.Flags&redis.Write != 0 {
			m.e.Resume(client, func(*engine.Call) error { return errReadOnly })
		}
	}
}

// stepping runs a step only if it is the next. The step changes the mark that it is given.
func (m *Imports) stepping(take func(c *engine.Call, next *mark) error) func(*engine.Call) error {
	return func(c *engine.Call) error {
		step, err := redis.Integer(c.Args[3])
		if err == nil {
			err = m.cluster.Serves()
		}
		if err != nil {
			return err
		}
		if m.last.state == running {
			m.spoilIfMoved()
		}
		switch {
		case string(c.Args[2]) != m.last.id || m.last.state == none:
			return redis.Error("IMPORTLOST This shard does not know that import")
		case m.last.state != running && (m.last.state != finished || step > m.last.step):
			return m.ended()
		case step != m.last.step+1:
			c.Int(m.last.step)
			return nil
		}
		next := m.last
		next.step = step
		err = take(c, &next)
		if err != nil {
			m.spoil("one of its writes has failed")
			return err
		}
		m.record(next)
		c.Int(next.step)
		return nil
	}
}

func (m *Imports) ended() error {
	if m.last.state == spoiled {
		return redis.Error("IMPORTLOST Slots have moved, or a write has failed")
	}
	return redis.Error("IMPORTLOST That import is " + m.last.state)
}

func (m *Imports) finish(_ *engine.Call, next *mark) error {
	next.state = finished
	m.e.Log.Info(fmt.Sprintf("The import %s has finished.", next.id))
	return nil
}

func (m *Imports) cancel(c *engine.Call) error {
	if m.e.Mode.Replica {
		return redis.Errorf("Run IMPORT CANCEL on the shard's master")
	}
	last := m.last
	if m.e.Mode.Importing {
		last.state = cancelled
		m.e.Log.Warn(fmt.Sprintf("The import %s is cancelled. The shard may lack some of the source's data.", last.id))
	}
	m.record(last)
	c.OK()
	return nil
}

func parseRanges(args [][]byte) (ranges slots.Ranges, err error) {
	for _, arg := range args {
		slot, isNumber := resp.ParseInt(arg)
		if !isNumber || slot < 0 || slot >= slots.Count {
			return nil, errRanges
		}
		ranges = append(ranges, uint32(slot))
	}
	if !ranges.Valid() {
		return nil, errRanges
	}
	return ranges, nil
}
