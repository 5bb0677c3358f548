// Package migrate is the actor that carries MIGRATE's commands to another server, and keeps the
// connection for the next time.
package migrate

import (
	"context"
	"errors"
	"maps"
	"net"
	"os"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxKeptConnections = 64
	keptFor            = 10 * time.Second
	writeBytes         = 64 << 10
)

// Spawn starts the actor.
func Spawn(system *tree.System) error {
	self := system.PID(tree.Migrate)
	m := &migrator{system: system, self: self, kept: map[string]keptConnection{}, timer: system.NewTimer(self)}
	m.transfers = map[uint64]*transfer{}
	m.running, m.stop = context.WithCancel(context.Background())
	_, err := system.Spawn(tree.Spec{Name: tree.Migrate, New: func() actor.Actor { return m }})
	return err
}

type migrator struct {
	system  *tree.System
	self    *actor.PID
	running context.Context
	stop    context.CancelFunc
	kept    map[string]keptConnection
	timer   *tree.Timer
	// The keyspace waits for each exchange, so there is one at most. Its goroutine owns it until
	// the replies arrive here.
	current   *exchange
	transfers map[uint64]*transfer
}

type keptConnection struct {
	*resp.Client
	usedAt time.Time
}

func (m *migrator) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.MigrateRequest:
		current := &exchange{network: m.system.Network(), request: message, client: m.kept[message.Address].Client}
		m.current = current
		delete(m.kept, message.Address)
		go func() { m.system.Send(m.self, current.run(m.running)) }()
	case *pb.MigrateReplies:
		if m.current.client != nil {
			m.kept[m.current.request.Address] = keptConnection{m.current.client, time.Now()}
		}
		m.current = nil
		m.closeIdle(keptFor)
		m.system.SendTo(tree.Keyspace, message)
	case *pb.TransferOpen:
		m.openTransfer(message)
	case *pb.TransferBatch:
		m.queueBatch(message)
	case *pb.TransferClose:
		m.closeTransfer(message.Id)
	case *pb.TransferEnded:
		m.transferEnded(message)
	case *pb.Tick:
		if m.timer.Fired(message) {
			m.closeIdle(keptFor)
		}
	case *actor.Stopped:
		m.stop()
		m.closeIdle(0)
		m.timer.Stop()
	}
}

func (m *migrator) closeIdle(limit time.Duration) {
	for _, address := range slices.Collect(maps.Keys(m.kept)) {
		connection := m.kept[address]
		if time.Since(connection.usedAt) >= limit || len(m.kept) > maxKeptConnections {
			_ = connection.Close()
			delete(m.kept, address)
		}
	}
	if len(m.kept) > 0 {
		m.timer.Reset(time.Second)
	}
	m.system.SendTo(tree.Keyspace, &pb.MigrateConnections{Count: int64(len(m.kept))})
}

type exchange struct {
	network network.Network
	request *pb.MigrateRequest
	client  *resp.Client
}

func (x *exchange) run(ctx context.Context) *pb.MigrateReplies {
	for {
		reused := x.client != nil
		replies, err := x.attempt(ctx)
		if err == nil {
			return replies
		}
		if x.client != nil {
			_ = x.client.Close()
			x.client = nil
		}
		// The other side may have closed a kept connection meanwhile.
		if !reused || len(replies.Errors) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
			return replies
		}
	}
}

func (x *exchange) attempt(ctx context.Context) (*pb.MigrateReplies, error) {
	timeout, replies := time.Duration(x.request.TimeoutMs)*time.Millisecond, &pb.MigrateReplies{FailedStep: "connecting to"}
	if x.client == nil {
		conn, err := x.dial(ctx, timeout)
		if err != nil {
			return replies, err
		}
		x.client = resp.NewClient(conn, timeout)
	}
	client := x.client
	defer context.AfterFunc(ctx, func() { _ = client.Close() })()
	client.Timeout, replies.FailedStep = timeout, "writing to"
	for part := range slices.Chunk(x.request.Commands, writeBytes) {
		err := client.Conn.SetWriteDeadline(time.Now().Add(timeout))
		if err != nil {
			return replies, err
		}
		_, err = client.Conn.Write(part)
		if err != nil {
			return replies, err
		}
	}
	replies.FailedStep = "reading to"
	for range x.request.CommandCount {
		reply, err := client.Receive()
		if err != nil {
			return replies, err
		}
		replies.Errors = append(replies.Errors, refusalIn(reply))
	}
	replies.FailedStep = ""
	return replies, nil
}

// refusalIn takes only OK for consent, since the key is then deleted here.
func refusalIn(reply resp.Value) string {
	switch {
	case reply.Err() != nil && reply.Text != "":
		return reply.Text
	case reply.Text != "OK":
		return "ERR unexpected reply"
	}
	return ""
}

func (x *exchange) dial(ctx context.Context, timeout time.Duration) (conn net.Conn, err error) {
	dialer := netconf.Dialer{Network: x.network, Timeout: timeout, SourceAddress: x.request.SourceAddress}
	if x.request.Tls != nil {
		dialer.TLS, err = netconf.ClientTLS(x.request.Tls, x.request.Dir)
		if err != nil {
			return nil, err
		}
	}
	return dialer.Dial(ctx, x.request.Address)
}
