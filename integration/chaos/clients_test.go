package chaos_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const (
	clientCount = 8
	keyCount    = 16
	// thinkTime keeps the history at a size that the checker can hold.
	thinkTime = 10 * time.Millisecond
)

var swapScript = redis.NewScript(`local old = redis.call('GET', KEYS[1]); redis.call('SET', KEYS[1], ARGV[1]); return old`)

type quietLog struct{}

func (quietLog) Printf(context.Context, string, ...any) {}

// clients read and swap the values of a few keys, and record all that they see.
type clients struct {
	began    time.Time
	stop     context.CancelFunc
	running  sync.WaitGroup
	answered atomic.Int64
	records  [clientCount][]operation
}

// router takes an operation on a key to the server that it believes to have the key.
type router interface {
	route(key string, operate func(*redis.Client) error)
	Close() error
}

// oneMaster is the router of a group.
type oneMaster struct{ *redis.Client }

func (m oneMaster) route(_ string, operate func(*redis.Client) error) {
	_ = operate(m.Client) // the history has the result
}

func keyName(i int) string { return fmt.Sprint("key", i) }

func startClients(t *testing.T, connect func(id int) router) *clients {
	ctx, stop := context.WithCancel(context.Background())
	c := &clients{began: time.Now(), stop: stop}
	for id := range clientCount {
		c.running.Go(func() {
			way, serial := connect(id), 0
			defer way.Close()
			for ctx.Err() == nil {
				key := keyName(rand.IntN(keyCount))
				way.route(key, func(client *redis.Client) error {
					serial++
					return c.operate(client, key, id, serial)
				})
				time.Sleep(rand.N(2 * thinkTime))
			}
		})
	}
	t.Cleanup(func() { c.finish() })
	return c
}

func (c *clients) awaitAnswers(t *testing.T) {
	enough := c.answered.Load() + 10*clientCount
	harness.Eventually(t, "the clients to get answers", func() bool { return c.answered.Load() >= enough })
}

// connect gives odd clients a sentinel's word once per connection and no news afterwards, so they
// stay with a deposed master for as long as it answers. No partition stops a client.
func connect(g *group, id int) *redis.Client {
	direct := map[string]string{}
	for i, port := range g.ports {
		direct[harness.Addr(port)] = g.servers[i].Addr
	}
	options := &redis.FailoverOptions{
		MasterName: name, ReadTimeout: 1500 * time.Millisecond, DialerRetries: 1,
		// A write that is sent again may take effect twice.
		MaxRetries: -1,
		Dialer: func(ctx context.Context, network, addr string) (net.Conn, error) {
			server, relayed := direct[addr]
			if relayed {
				addr = server
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		},
		// The sentinel protocol has clients check the role, since a replica answers reads from its past.
		OnConnect: func(ctx context.Context, conn *redis.Conn) error {
			role, err := conn.Do(ctx, "ROLE").Slice()
			if err == nil && role[0] == "slave" {
				return errReplica
			}
			return err
		},
	}
	for _, sentinel := range g.sentinels {
		options.SentinelAddrs = append(options.SentinelAddrs, sentinel.Addr)
	}
	if id%2 == 0 {
		return redis.NewFailoverClient(options)
	}
	return redis.NewClient(&redis.Options{
		ReadTimeout: options.ReadTimeout, DialerRetries: 1, MaxRetries: -1, OnConnect: options.OnConnect,
		Dialer: func(ctx context.Context, network, _ string) (net.Conn, error) {
			reply, err := harness.Try(options.SentinelAddrs[rand.IntN(sentinelCount)], "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
			if err != nil {
				return nil, err
			}
			return options.Dialer(ctx, network, net.JoinHostPort(reply.Items[0].Text, reply.Items[1].Text))
		},
	})
}

var errReplica = errors.New("the server is a replica")

func (c *clients) operate(client *redis.Client, key string, id, serial int) error {
	ctx := context.Background()
	op := operation{client: id, key: key, wrote: fmt.Sprint(id, "-", serial), began: time.Since(c.began)}
	var err error
	switch rand.IntN(6) {
	case 0, 1:
		op.saw, err = client.SetArgs(ctx, op.key, op.wrote, redis.SetArgs{Get: true}).Result()
	case 2:
		op.saw, err = swapScript.Eval(ctx, client, []string{op.key}, op.wrote).Text()
	case 3:
		transaction := client.TxPipeline()
		old := transaction.Get(ctx, op.key)
		transaction.Set(ctx, op.key, op.wrote, 0)
		_, err = transaction.Exec(ctx)
		op.saw = old.Val()
	default:
		op.wrote = ""
		op.saw, err = client.Get(ctx, op.key).Result()
	}
	op.ended = time.Since(c.began)
	_, refused := errors.AsType[redis.Error](err)
	switch {
	case err == nil || errors.Is(err, redis.Nil):
		c.answered.Add(1)
		err = nil
	case op.wrote == "" || refused || errors.Is(err, errReplica) || errors.Is(err, syscall.ECONNREFUSED):
		// If a refused write takes effect, someone sees a value that the history lacks.
		return err
	default:
		op.unknown = true
	}
	c.records[id] = append(c.records[id], op)
	return err
}

func (c *clients) finish() (all []operation) {
	c.stop()
	c.running.Wait()
	for _, records := range c.records {
		all = append(all, records...)
	}
	return all
}
