// Package slowlog keeps the commands that took longer than slowlog-log-slower-than.
package slowlog

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// An entry keeps this much of a command.
const (
	maxArguments     = 32
	maxArgumentBytes = 128
)

type entry struct {
	id, unixSeconds int64
	took            time.Duration
	args            []string
	address, name   string
}

// Log is the slow log.
type Log struct {
	threshold time.Duration
	entries   []entry // oldest first
	nextID    int64
}

// Install adds SLOWLOG.
func Install(e *engine.Engine) *Log {
	const admin = redis.Admin | redis.Loading | redis.Stale
	l := &Log{}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "slowlog", Arity: -2, Since: "2.2.12", Summary: "Shows the commands that were slow.",
		Subcommands: []*engine.Spec{
			{Name: "get", Arity: -2, Flags: admin, Run: l.get, Since: "2.2.12", Tips: []string{"request_policy:all_nodes", "nondeterministic_output"},
				Syntax: "[count]", Summary: "Gives the newest entries: 10 unless told, or all for -1."},
			{Name: "len", Arity: 2, Flags: admin, Run: l.length, Since: "2.2.12",
				Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"}, Summary: "Counts the entries."},
			{Name: "reset", Arity: 2, Flags: admin, Run: l.reset, Since: "2.2.12",
				Tips: []string{"request_policy:all_nodes", "response_policy:all_succeeded"}, Summary: "Forgets the entries."},
		},
	})
	return l
}

// FollowSettings applies the threshold.
func (l *Log) FollowSettings(settings *pb.KeyspaceSettings) {
	l.threshold = math.MaxInt64
	us := settings.SlowlogLogSlowerThan
	if 0 <= us && us < l.threshold.Microseconds() {
		l.threshold = time.Duration(us) * time.Microsecond
	}
}

// AfterCommand enters a command that was slow.
func (l *Log) AfterCommand(c *engine.Call) {
	if c.Duration >= l.threshold {
		l.add(c)
	}
}

func (l *Log) add(c *engine.Call) {
	origin := c.Origin()
	if c.Spec.Flags&redis.SkipSlowlog != 0 || origin.Kind == engine.Loader || origin.Waiting().Spec != nil {
		return
	}
	l.entries = append(l.entries, entry{l.nextID, c.NowMs() / 1000, c.Duration, abridge(c), origin.Peer.RemoteAddress, origin.Name})
	l.entries = l.entries[max(0, int64(len(l.entries))-c.Limits().SlowlogMaxLen):]
	l.nextID++
}

func abridge(c *engine.Call) []string {
	args := make([]string, min(len(c.Args), maxArguments))
	for i := range args {
		switch arg := c.Args[i]; {
		case i == maxArguments-1 && len(c.Args) > maxArguments:
			args[i] = fmt.Sprintf("... (%d more arguments)", len(c.Args)-i)
		case c.IsRedacted(i):
			args[i] = "(redacted)"
		case len(arg) > maxArgumentBytes:
			args[i] = fmt.Sprintf("%s... (%d more bytes)", arg[:maxArgumentBytes], len(arg)-maxArgumentBytes)
		default:
			args[i] = string(arg)
		}
	}
	return args
}

func (l *Log) get(c *engine.Call) (err error) {
	count := int64(10)
	if len(c.Args) > 3 {
		return c.SubcommandSyntax()
	} else if len(c.Args) == 3 {
		count, err = redis.IntegerIn(c.Args[2], -1, math.MaxInt64, redis.Error("ERR count should be greater than or equal to -1"))
		if err != nil {
			return err
		}
	}
	newest := l.entries
	if count >= 0 {
		newest = newest[max(0, int64(len(newest))-count):]
	}
	c.Array(len(newest))
	for _, slow := range slices.Backward(newest) {
		c.Array(6)
		c.Int(slow.id)
		c.Int(slow.unixSeconds)
		c.Int(slow.took.Microseconds())
		c.BulkStrings(slow.args...)
		c.BulkString(slow.address)
		c.BulkString(slow.name)
	}
	return nil
}

func (l *Log) length(c *engine.Call) error {
	c.Count(len(l.entries))
	return nil
}

func (l *Log) reset(c *engine.Call) error {
	l.entries = nil
	c.OK()
	return nil
}
