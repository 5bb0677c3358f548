package importing

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	keysPerDelete = 256
	// One DROP holds up the other clients for no more keys than this.
	keysPerDrop = 32 << 10
	maxKeptArgs = 1024
)

var (
	errNoWrite     = errors.New("it is no write to a key or a library")
	errForeignSlot = errors.New("its key is not in a slot of this shard")
)

// apply runs the commands in its arguments, which may be cut anywhere.
func (m *Imports) apply(c *engine.Call, _ *mark) error {
	var commands []byte
	if len(c.Args) == 5 {
		commands = c.Args[4]
	} else {
		commands = slices.Concat(c.Args[4:]...)
	}
	defer m.forgetArgs()
	return c.Relay(func() error {
		parser := resp.Parser{Strict: true}
		for len(commands) > 0 {
			args, size, err := parser.Parse(commands, m.args[:0])
			if err != nil || size == 0 {
				return redis.Errorf("IMPORT APPLY takes whole commands in RESP")
			}
			m.args, commands = args, commands[size:]
			err = run(c, args, m.checkKeys)
			if err != nil {
				return refusal(args, err)
			}
		}
		return nil
	})
}

func (m *Imports) forgetArgs() {
	clear(m.args[:cap(m.args)])
	if cap(m.args) > maxKeptArgs {
		m.args = nil
	}
}

// run runs one write, if the check and the tool's user allow it, and drops its reply.
func run(c *engine.Call, args [][]byte, check func(*engine.Call) error) error {
	nested, err := c.Nested(c.Client, args)
	if err != nil {
		return err
	}
	if check != nil {
		err = check(nested)
	}
	if err == nil {
		err = nested.Check(engine.StageACL)
	}
	if err != nil {
		nested.Refuse()
		return err
	}
	out := &c.Client.Out
	replyStart := len(out.Buf)
	err = nested.Run()
	out.Buf = out.Buf[:replyStart]
	return err
}

func (m *Imports) checkKeys(nested *engine.Call) error {
	spec := nested.Spec
	m.refs, _ = spec.AppendKeys(m.refs[:0], nested.Args)
	// PFCOUNT changes its key's cache, and so is in a master's stream.
	writes := spec.Flags&redis.Write != 0 || spec.Name == "pfcount"
	hasSubject := len(m.refs) > 0 || strings.HasPrefix(spec.FullName, "function|")
	if !writes || !hasSubject || spec.Flags&(redis.Admin|redis.Scripted) != 0 || spec.Name == "migrate" {
		return errNoWrite
	}
	owned, _ := m.cluster.Holding()
	for _, ref := range m.refs {
		if !contains(owned, uint32(slots.Of(nested.Args[ref.Index]))) {
			return errForeignSlot
		}
	}
	return nil
}

func contains(ranges slots.Ranges, slot uint32) bool {
	index, isEnd := slices.BinarySearch(ranges, slot)
	return isEnd || index%2 == 1
}

// refusal names a write by its command and first argument.
func refusal(args [][]byte, cause error) error {
	const longestName = 64
	name := fmt.Sprintf("%q", bytes.ToUpper(args[0][:min(len(args[0]), longestName)]))
	subject := name[1 : len(name)-1]
	if len(args) > 1 {
		subject += " " + rdb.QuoteKey(args[1])
	}
	// The rest of such an error quotes the values.
	reason, _, _ := strings.Cut(strings.TrimPrefix(redis.ErrorText(cause), "ERR "), ", with args")
	return redis.Errorf("The write %s cannot be applied: %s", subject, reason)
}

// runOwn runs a command that this package has made.
func runOwn(c *engine.Call, args [][]byte) error {
	return c.Relay(func() error { return run(c, args, nil) })
}

// drop leaves the step to be sent again if there are too many keys for one go.
func (m *Imports) drop(c *engine.Call, next *mark) error {
	doomed, err := parseRanges(c.Args[4:])
	if err != nil {
		return err
	}
	owned, _ := m.cluster.Holding()
	if slices.Equal(doomed, owned) {
		return runOwn(c, arguments("FLUSHDB", "ASYNC"))
	}
	deleted := 0
	for slot := range doomed.All() {
		for {
			keys := m.cluster.KeysOf(int(slot), keysPerDelete)
			if len(keys) == 0 {
				break
			}
			if deleted >= keysPerDrop {
				next.step--
				return nil
			}
			deleted += len(keys)
			err = runOwn(c, append([][]byte{command.DeleteVerb(true)}, keys...))
			if err != nil {
				return err
			}
		}
	}
	return nil
}
