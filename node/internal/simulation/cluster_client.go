package simulation

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

const maxRedirects = 4

// router follows MOVED and ASK, and stays with a key's node until something goes wrong. Each try is
// an operation of its own, so no write is sent twice.
type router struct {
	cluster *cluster
	stack   *simnet.Stack
	// entry is where it asks for a key whose node it does not know.
	entry       string
	owners      map[string]string
	connections map[string]*resp.Client
}

func (c *cluster) newRouter(stack *simnet.Stack, entry string) *router {
	return &router{cluster: c, stack: stack, entry: entry, owners: map[string]string{}, connections: map[string]*resp.Client{}}
}

func (r *router) close() {
	for _, connection := range r.connections {
		_ = connection.Close()
	}
	clear(r.connections)
}

func (r *router) append(key string, bytes int) error {
	return r.route(key, func(connection *resp.Client) error { return r.cluster.append(connection, key, bytes) })
}

func (r *router) read(key string) error {
	return r.route(key, func(connection *resp.Client) error { return r.cluster.read(connection, key) })
}

func (r *router) route(key string, request func(*resp.Client) error) (err error) {
	tag, _, _ := strings.Cut(key, "}")
	address, known := r.owners[tag]
	if !known {
		address = r.entry
	}
	asking := false
	for range maxRedirects {
		err = r.send(address, asking, request)
		reply, _ := errors.AsType[resp.ServerError](err)
		words := strings.Fields(string(reply))
		if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
			break
		}
		address, asking = words[2], words[0] == "ASK"
	}
	switch {
	case err != nil:
		delete(r.owners, tag)
	case !asking:
		r.owners[tag] = address
	}
	return err
}

func (r *router) send(address string, asking bool, request func(*resp.Client) error) (err error) {
	connection := r.connections[address]
	if connection == nil {
		connection, err = connect(r.stack, address, replyTimeout)
		if err != nil {
			return err
		}
		r.connections[address] = connection
	}
	if asking {
		_, err = connection.Do("ASKING")
	}
	if err == nil {
		err = request(connection)
	}
	if err != nil && !isRefusal(err) {
		_ = connection.Close()
		delete(r.connections, address)
	}
	return err
}

// startClients starts clients that write to any list, and under quorum read too. With moves, slots
// keep changing shards as well.
func (c *cluster) startClients(count int, pause time.Duration, moves ...moveKind) {
	ctx, cancel := context.WithCancel(context.Background())
	c.endClients = cancel
	for i := range count {
		host, random := c.world.addHost(fmt.Sprintf("client-%d", i)), c.world.newRandom()
		c.clients = append(c.clients, host)
		r := c.newRouter(host.NewStack(), "")
		entries := c.entries()
		c.clientsDone.Go(func() { r.run(ctx, entries, random, pause) })
	}
	if len(moves) > 0 {
		host, random := c.world.addHost("mover"), c.world.newRandom()
		c.clients = append(c.clients, host)
		m := mover{c, host.NewStack()}
		c.clientsDone.Go(func() { m.run(ctx, random, moves) })
	}
}

func (c *cluster) entries() (addresses []string) {
	for _, m := range c.servers {
		addresses = append(addresses, m.named())
	}
	return addresses
}

func (r *router) run(ctx context.Context, entries []string, random *rand.Rand, pause time.Duration) {
	defer r.close()
	keys := r.cluster.keys()
	for sleep(ctx, time.Duration(random.Int64N(int64(2*pause)))) {
		r.entry = pick(random, entries)
		key := pick(random, keys)
		// The history has the results.
		if r.cluster.quorum && random.IntN(3) == 0 {
			_ = r.read(key)
		} else {
			_ = r.append(key, 0)
		}
	}
}

// tryWrite makes one write by way of any node. It need not succeed.
func (c *cluster) tryWrite(entry, key string, bytes int) error {
	r := c.newRouter(c.world.operator, entry)
	defer r.close()
	return r.append(key, bytes)
}
