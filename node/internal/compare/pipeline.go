package compare

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

const maxRedirects = 16

// reading is the talk about one key. It is written as if it had the connection to itself, and runs as a coroutine,
// so that the next commands of all keys in a batch can go in one write.
type reading struct {
	key  string
	side *side
	// torn says that the key changed under the reading. From then on every reply is empty.
	torn bool

	yield    func([][]string) bool
	resume   func() ([][]string, bool)
	commands [][]string
	replies  []resp.Value

	address   string
	asking    bool
	redirects int
}

// askAll sends commands and returns a reply for each.
func (r *reading) askAll(commands ...[]string) []resp.Value {
	if r.torn || !r.yield(commands) {
		r.torn = true
	}
	if r.torn {
		return make([]resp.Value, len(commands))
	}
	return r.replies
}

func (r *reading) ask(command ...string) resp.Value { return r.askAll(command)[0] }

// read runs a reading for each key. If the side has no such database, none runs.
func (s *side) read(ctx context.Context, keys []string, script func(index int, r *reading)) error {
	c, err := s.enter(ctx, s.masters[0])
	if c == nil {
		return err
	}
	var waiting []*reading
	for index, key := range keys {
		r := &reading{key: key, side: s, address: s.owner(key)}
		var stop func()
		r.resume, stop = iter.Pull(func(yield func([][]string) bool) {
			r.yield = yield
			script(index, r)
		})
		defer stop()
		r.commands, _ = r.resume()
		waiting = append(waiting, r)
	}
	for len(waiting) > 0 {
		byNode := map[string][]*reading{}
		for _, r := range waiting {
			if r.commands != nil {
				byNode[r.address] = append(byNode[r.address], r)
			}
		}
		waiting = nil
		for address, readings := range byNode {
			err = s.exchange(ctx, address, readings)
			if err != nil {
				return err
			}
			waiting = append(waiting, readings...)
		}
	}
	return nil
}

// exchange takes each reading one step further. Replies are used up as they come, so few are held at once.
func (s *side) exchange(ctx context.Context, address string, readings []*reading) error {
	c, err := s.enter(ctx, address)
	if err != nil {
		return err
	}
	if c == nil {
		return fmt.Errorf("%s has no database %d, though other nodes of its cluster do", address, s.database)
	}
	var request []byte
	for _, r := range readings {
		for _, command := range r.commands {
			if r.asking {
				request = resp.AppendCommand(request, "ASKING")
			}
			request = resp.AppendCommand(request, command...)
		}
	}
	// A server may stop reading until its replies are taken. A write that fails shows as a reply that is missing.
	_ = c.Conn.SetWriteDeadline(time.Time{})
	go func() { _, _ = c.Conn.Write(request) }()
	for _, r := range readings {
		err = r.receive(c)
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *reading) receive(c *connection) error {
	r.replies = make([]resp.Value, len(r.commands))
	for i, command := range r.commands {
		reply, err := c.Receive()
		if err == nil && r.asking {
			reply, err = c.Receive()
		}
		if err != nil {
			return failure(r.address, command[0], err)
		}
		r.replies[i] = reply
	}
	for i, reply := range r.replies {
		err := reply.Err()
		switch {
		case err == nil:
		case refusedWith(err, "WRONGTYPE"), refusedWith(err, "NOGROUP"), refusedWith(err, "ERR no such key"):
			r.torn = true
		case r.side.owners != nil && (refusedWith(err, "MOVED ") || refusedWith(err, "ASK ")) && r.redirects < maxRedirects:
			r.follow(reply.Text)
			return nil
		case refusedWith(err, "MOVED ") && r.side.owners == nil:
			// A node that is taken by itself does not have this key.
			r.replies[i] = resp.Value{}
		default:
			return failure(r.address, r.commands[i][0], err)
		}
	}
	r.commands, _ = r.resume()
	r.replies, r.redirects = nil, 0
	return nil
}

func (r *reading) follow(redirection string) {
	endpoint := redirection[strings.LastIndexByte(redirection, ' ')+1:]
	colon := strings.LastIndexByte(endpoint, ':')
	r.address = r.side.seed.Locate(strings.Trim(endpoint[:max(0, colon)], "[]"), endpoint[colon+1:])
	r.asking = strings.HasPrefix(redirection, "ASK ")
	r.redirects++
	r.side.redirected = true
}

// lacking returns the keys that the side does not have.
func (s *side) lacking(ctx context.Context, keys []string) (missing []string, err error) {
	found := make([]bool, len(keys))
	err = s.read(ctx, keys, func(index int, r *reading) { found[index] = r.ask("EXISTS", r.key).Int == 1 })
	for index, key := range keys {
		if !found[index] {
			missing = append(missing, key)
		}
	}
	return missing, err
}

func (s *side) summarize(ctx context.Context, keys []string) ([]*summary, error) {
	summaries := make([]*summary, len(keys))
	for index := range summaries {
		summaries[index] = &summary{}
	}
	err := s.read(ctx, keys, func(index int, r *reading) { summaries[index].read(r) })
	return summaries, err
}
