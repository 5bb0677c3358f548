package simulation

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	dialTimeout  = 500 * time.Millisecond
	replyTimeout = 3 * time.Second
	retryDelay   = 250 * time.Millisecond
)

func connect(stack *simnet.Stack, address string, timeout time.Duration) (*resp.Client, error) {
	ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
	defer cancel()
	conn, err := stack.Dial(ctx, netip.Addr{}, address)
	if err != nil {
		return nil, err
	}
	return resp.NewClient(conn, timeout), nil
}

// ask runs one command on a connection of its own.
func ask(stack *simnet.Stack, address string, command ...string) (resp.Value, error) {
	connection, err := connect(stack, address, replyTimeout)
	if err != nil {
		return resp.Value{}, err
	}
	defer connection.Close()
	return connection.Do(command...)
}

// askForMaster returns the address that a sentinel gives its clients.
func askForMaster(stack *simnet.Stack, sentinel string) (string, error) {
	reply, err := ask(stack, sentinel, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", masterName)
	if err != nil {
		return "", err
	}
	if len(reply.Items) != 2 {
		return "", errors.New("it names no master")
	}
	return net.JoinHostPort(reply.Items[0].Text, reply.Items[1].Text), nil
}

// client follows the Sentinel protocol: it asks a sentinel, checks ROLE, and stays with that server
// until something goes wrong. It sends no write twice.
type client struct {
	group  *group
	stack  *simnet.Stack
	random *rand.Rand
	// pause is the mean time between requests.
	pause time.Duration
}

func (c *client) run(ctx context.Context) {
	for sleep(ctx, time.Duration(c.random.Int64N(int64(2*retryDelay)))) {
		connection, err := c.findMaster()
		if err != nil {
			continue
		}
		for err == nil && sleep(ctx, time.Duration(c.random.Int64N(int64(2*c.pause)))) {
			if c.group.quorum && c.random.IntN(3) == 0 {
				err = c.group.read(connection, listKey)
			} else {
				err = c.group.append(connection, listKey, 0)
			}
		}
		_ = connection.Close()
	}
}

// sleep reports whether the time passed before the context ended.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *client) findMaster() (*resp.Client, error) {
	address, err := askForMaster(c.stack, pick(c.random, c.group.sentinels).name+":26379")
	if err != nil {
		return nil, err
	}
	connection, err := connect(c.stack, address, replyTimeout)
	if err != nil {
		return nil, err
	}
	role, err := connection.Do("ROLE")
	if err != nil || len(role.Items) == 0 || role.Items[0].Text != "master" {
		_ = connection.Close()
		return nil, errors.New("it is not the master")
	}
	return connection, nil
}

func (g *group) begin(connection *resp.Client, key string) operation {
	return operation{key: key, began: time.Since(g.world.journal.began), server: connection.Conn.RemoteAddr().String()}
}

func (g *group) finish(o operation, err error) {
	o.ended = time.Since(g.world.journal.began)
	if err == nil {
		o.result = acknowledged
	} else if isRefusal(err) {
		o.result = refused
	}
	g.history.add(o)
}

var refusalCodes = []string{"READONLY", "LOADING", "NOREPLICAS", "MASTERDOWN", "MISCONF", "MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN"}

// isRefusal reports whether an error promises that the command did not run.
func isRefusal(err error) bool {
	reply, isReply := errors.AsType[resp.ServerError](err)
	code, _, _ := strings.Cut(string(reply), " ")
	return isReply && slices.Contains(refusalCodes, code)
}

// append makes one write with a value of at least some size, and records it.
func (g *group) append(connection *resp.Client, key string, bytes int) error {
	o := g.begin(connection, key)
	o.write = int(g.world.lastWrite.Add(1))
	reply, err := connection.Do("RPUSH", key, valueOf(o.write, bytes))
	o.length = int(reply.Int)
	g.finish(o, err)
	return err
}

func (g *group) read(connection *resp.Client, key string) error {
	o := g.begin(connection, key)
	reply, err := connection.Do("LINDEX", key, "-1")
	o.isRead, o.write = true, writeOf(reply.Text)
	g.finish(o, err)
	return err
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
