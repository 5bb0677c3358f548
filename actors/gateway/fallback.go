package gateway

import (
	"bufio"
	"bytes"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// How far into a connection's input a loop looks while the backend is stuck.
	maxInspectedBytes = 4 << 10
	// A backend that has been on one message for this long may be stuck.
	suspectAfter = 2 * time.Millisecond
)

// fallback is a connection's part in the gateway's answering AUTH and ACTOR TREE for a stuck backend.
type fallback struct {
	// An AUTH that the gateway accepted. The backend gets it later, and its answer is an echo to drop.
	login  [][]byte
	user   string
	echoes int
	probed bool
}

func (s *fallback) takeLogin() [][]byte {
	login := s.login
	if login != nil {
		s.login, s.user = nil, ""
		s.echoes++
	}
	return login
}

// dropEchoes removes the backend's answers to repeated logins. Pushes may come before them.
func (s *fallback) dropEchoes(data []byte) []byte {
	for at := 0; s.echoes > 0 && at < len(data); {
		rest := bytes.NewReader(data[at:])
		reader := bufio.NewReader(rest)
		value, err := resp.ReadValue(reader)
		if err != nil {
			break
		}
		end := len(data) - rest.Len() - reader.Buffered()
		if value.Kind == resp.Push {
			at = end
			continue
		}
		data = slices.Delete(data, at, end)
		s.echoes--
	}
	return data
}

// sendsProbeFirst keeps AUTH or ACTOR out of this round, and reports true, if the backend is busy
// with something else: were it stuck, the command would be out of the loop's reach. The round goes
// without it, and either comes back or shows that the backend is stuck.
func (l *loop) sendsProbeFirst(c *connection, data []byte) bool {
	if c.fallback.probed {
		c.fallback.probed = false
		return false
	}
	if !startsWithAuthOrActor(data) || c.awaiting || len(data) > maxInspectedBytes || !l.backendSeemsStuck() {
		return false
	}
	c.fallback.probed, l.updates.urgent = true, true
	l.queueRead(c)
	return true
}

func startsWithAuthOrActor(data []byte) bool {
	const headers = len("*2\r\n$4\r\n")
	if len(data) > headers && data[0] == '*' {
		data = data[headers:]
	}
	return len(data) > 5 && data[0]|0x20 == 'a' && (is(data[:4], "auth") || is(data[:5], "actor"))
}

func is(word []byte, name string) bool { return bytes.EqualFold(word, []byte(name)) }

func (l *loop) backendSeemsStuck() bool {
	return slices.ContainsFunc(l.system.Tree().Actors, func(status *pb.ActorStatus) bool {
		return status.Path == l.shared.backendPath && status.BusyForUs >= suspectAfter.Microseconds()
	})
}

// answerIfStuck serves the connections that are owed nothing, as far as it can. They stay on the
// readable list, with the rest of their input, for when the backend returns.
func (l *loop) answerIfStuck() {
	if !l.exchange.moreToInspect {
		return
	}
	l.exchange.moreToInspect = false
	for _, c := range l.readable {
		ordinary := c.class != pb.ClientClass_CLIENT_CLASS_PUBSUB && c.class != pb.ClientClass_CLIENT_CLASS_REPLICA
		if ordinary && !c.deaf && !c.awaiting && c.tunnelBytes == 0 && len(c.input) < maxInspectedBytes && c.output.countedBytes < maxWriteBytes {
			l.inspect(c)
		}
	}
	l.readable = slices.DeleteFunc(l.readable, func(c *connection) bool { return c.closed })
}

func (l *loop) inspect(c *connection) {
	data, err := l.read(c, append(l.buffers.get(maxInspectedBytes), c.input...), maxInspectedBytes-len(c.input))
	defer l.buffers.put(data)
	// Parsing an inline command changes it, and it may yet be the backend's.
	rest := bytes.Clone(data)
	var out resp.Writer
	for {
		var parser resp.Parser
		args, size, _ := parser.Parse(rest, nil)
		if size == 0 || len(args) > 0 && !l.answer(c, args, &out) {
			break
		}
		rest, c.spoke = rest[size:], true
		c.parser.Reset()
	}
	l.keepInput(c, data[len(data)-len(rest):])
	if len(out.Buf) > 0 {
		l.send(c, chunk{data: out.Buf})
	}
	switch {
	case err != nil && len(rest) == 0:
		l.endInput(c, err)
	case err != nil:
		c.hasInput = true
	case c.hasInput:
		l.exchange.moreToInspect = true
	}
}

// answer reports false for a command that only the backend can judge.
func (l *loop) answer(c *connection, args [][]byte, out *resp.Writer) bool {
	observers := session.Observers{
		List:      l.shared.observers.Load().GetObservers(),
		Protected: !c.local && l.settings.Security.GetProtectedMode(),
	}
	switch {
	case is(args[0], "auth"):
		return answerAuth(c, observers, args, out)
	case is(args[0], "actor") && len(args) == 2 && is(args[1], "tree"):
		return l.answerActorTree(c, observers, out)
	}
	return false
}

func answerAuth(c *connection, observers session.Observers, args [][]byte, out *resp.Writer) bool {
	user, err := observers.LogInObserver(args)
	switch {
	case err != nil:
		out.Error(err.Error())
	case user != "":
		c.fallback.login, c.fallback.user = args, user
		out.OK()
	default:
		return false
	}
	return true
}

func (l *loop) answerActorTree(c *connection, observers session.Observers, out *resp.Writer) bool {
	user := c.fallback.user
	if user == "" && c.authenticated {
		user = c.user
	}
	anonymous, everyone := user == "", observers.Find(acl.DefaultUser)
	switch {
	case !anonymous && observers.Find(user) != nil, anonymous && everyone.GetNoPassword():
		observe.WriteTree(out, l.system.Tree())
	case anonymous && !c.authenticated && everyone != nil:
		out.Error(session.ErrNoAuth.Error())
	default:
		return false
	}
	return true
}
