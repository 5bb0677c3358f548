// Package slowlog keeps the commands that were slow, or had a large request or reply. SLOWLOG shows the first
// kind, and COMMANDLOG each.
package slowlog

import (
	"fmt"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// An entry keeps this much of a command.
const (
	maxArguments     = 32
	maxArgumentBytes = 128
)

// maxFramingBytes is the most that RESP adds to an argument, or to the whole request.
const maxFramingBytes = 16

type entry struct {
	id, unixSeconds int64
	// amount is in microseconds or bytes.
	amount        int64
	args          []string
	address, name string
}

// list is the entries of one kind.
type list struct {
	threshold, maxLen int64
	entries           []entry // oldest first
	nextID            int64
}

// Log is the three lists.
type Log struct {
	slow, requests, replies list
}

// Install adds SLOWLOG and COMMANDLOG.
func Install(e *engine.Engine) *Log {
	const (
		admin = redis.Admin | redis.Loading | redis.Stale
		kinds = "<SLOW|LARGE-REQUEST|LARGE-REPLY>"
	)
	getTips := []string{"request_policy:all_nodes", "nondeterministic_output"}
	lenTips := []string{"request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"}
	resetTips := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	l := &Log{}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "slowlog", Arity: -2, Since: "2.2.12", Summary: "Shows the commands that were slow.",
		Subcommands: []*engine.Spec{
			{Name: "get", Arity: -2, Flags: admin, Run: l.getSlow, Since: "2.2.12", Tips: getTips,
				Syntax: "[count]", Summary: "Gives the newest entries: 10 unless told, or all for -1."},
			{Name: "len", Arity: 2, Flags: admin, Run: l.slow.length, Since: "2.2.12", Tips: lenTips, Summary: "Counts the entries."},
			{Name: "reset", Arity: 2, Flags: admin, Run: l.slow.reset, Since: "2.2.12", Tips: resetTips, Summary: "Forgets the entries."},
		},
	}, &engine.Spec{
		Name: "commandlog", Arity: -2, Since: "8.1.0", Summary: "Shows the commands that were slow or large.",
		Subcommands: []*engine.Spec{
			{Name: "get", Arity: 4, Flags: admin, Run: l.ofKind((*list).get), Since: "8.1.0", Tips: getTips,
				Syntax: "count " + kinds, Summary: "Gives the newest entries of a kind, or all for -1."},
			{Name: "len", Arity: 3, Flags: admin, Run: l.ofKind((*list).length), Since: "8.1.0", Tips: lenTips,
				Syntax: kinds, Summary: "Counts the entries of a kind."},
			{Name: "reset", Arity: 3, Flags: admin, Run: l.ofKind((*list).reset), Since: "8.1.0", Tips: resetTips,
				Syntax: kinds, Summary: "Forgets the entries of a kind."},
		},
	})
	return l
}

// FollowSettings applies the thresholds and lengths.
func (l *Log) FollowSettings(settings *pb.KeyspaceSettings) {
	l.slow.limit(settings.SlowlogLogSlowerThan, settings.SlowlogMaxLen)
	l.requests.limit(settings.CommandlogRequestLargerThan, settings.CommandlogLargeRequestMaxLen)
	l.replies.limit(settings.CommandlogReplyLargerThan, settings.CommandlogLargeReplyMaxLen)
}

func (l *list) limit(threshold, maxLen int64) {
	l.threshold, l.maxLen = threshold, maxLen
	if threshold < 0 {
		l.threshold = math.MaxInt64
	}
}

// AfterCommand enters a command that was slow or large.
func (l *Log) AfterCommand(c *engine.Call) {
	if c.Duration.Microseconds() >= l.slow.threshold {
		l.slow.add(c, c.Duration.Microseconds())
	}
	atMost := maxFramingBytes
	for _, arg := range c.Args {
		atMost += len(arg) + maxFramingBytes
	}
	replyBytes := int64(len(c.Buf) - c.ReplyStart)
	// What a script calls never crosses the network.
	if int64(atMost) >= l.requests.threshold && c.Client.Kind != engine.Script {
		l.requests.add(c, redis.EncodedBytes(c.Args))
	}
	if replyBytes >= l.replies.threshold && c.Client.Kind == engine.Connection {
		l.replies.add(c, replyBytes)
	}
}

func (l *list) add(c *engine.Call, amount int64) {
	origin := c.Origin()
	if amount < l.threshold || c.Spec.Flags&redis.SkipSlowlog != 0 || origin.Kind == engine.Loader || origin.Waiting().Spec != nil {
		return
	}
	l.entries = append(l.entries, entry{l.nextID, c.NowMs() / 1000, amount, abridge(c), origin.Peer.RemoteAddress, origin.Name})
	l.entries = l.entries[max(0, int64(len(l.entries))-l.maxLen):]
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

// ofKind runs a subcommand on the list that its last argument names.
func (l *Log) ofKind(run func(*list, *engine.Call) error) func(*engine.Call) error {
	return func(c *engine.Call) error {
		switch kind := c.Args[len(c.Args)-1]; {
		case redis.Is(kind, "slow"):
			return run(&l.slow, c)
		case redis.Is(kind, "large-request"):
			return run(&l.requests, c)
		case redis.Is(kind, "large-reply"):
			return run(&l.replies, c)
		}
		return redis.Error("ERR type should be one of the following: slow, large-request, large-reply")
	}
}

func (l *Log) getSlow(c *engine.Call) error {
	if len(c.Args) > 3 {
		return c.SubcommandSyntax()
	}
	return l.slow.get(c)
}

func (l *list) get(c *engine.Call) (err error) {
	count := int64(10)
	if len(c.Args) > 2 {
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
	for _, logged := range slices.Backward(newest) {
		c.Array(6)
		c.Int(logged.id)
		c.Int(logged.unixSeconds)
		c.Int(logged.amount)
		c.BulkStrings(logged.args...)
		c.BulkString(logged.address)
		c.BulkString(logged.name)
	}
	return nil
}

func (l *list) length(c *engine.Call) error {
	c.Count(len(l.entries))
	return nil
}

func (l *list) reset(c *engine.Call) error {
	l.entries = nil
	c.OK()
	return nil
}
