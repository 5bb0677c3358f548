// Package migrate is the actor that carries keys to another server: those of MIGRATE, and those of
// an atomic move of slots. It takes them as the records of a snapshot, and does the encoding.
//
// Each transfer has a goroutine and a connection of its own. MIGRATE's connection is kept for the next time.
package migrate

import (
	"context"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxKeptConnections = 64
	keptFor            = 10 * time.Second
)

// Spawn starts the actor.
func Spawn(system *tree.System) error {
	self := system.PID(tree.Migrate)
	m := &migrator{system: system, self: self, kept: map[string]connection{}, transfers: map[uint64]*transfer{}, timer: system.NewTimer(self)}
	m.running, m.stop = context.WithCancel(context.Background())
	_, err := system.Spawn(tree.Spec{Name: tree.Migrate, New: func() actor.Actor { return m }})
	return err
}

type migrator struct {
	system    *tree.System
	self      *actor.PID
	running   context.Context
	stop      context.CancelFunc
	transfers map[uint64]*transfer
	// kept has the idle connections, by address.
	kept  map[string]connection
	timer *tree.Timer
}

type connection struct {
	client *resp.Client
	// selected is its database.
	selected int64
	usedAt   time.Time
}

func (m *migrator) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *pb.TransferOpen:
		m.open(message)
	case *pb.TransferBatch:
		m.queue(message)
	case *pb.TransferClose:
		m.cancel(message.Id)
	case *pb.TransferEnded:
		m.end(message)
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

func (m *migrator) open(open *pb.TransferOpen) {
	t := &transfer{
		system: m.system, open: open, batches: make(chan *pb.TransferBatch, transferQueueLength),
		ended: &pb.TransferEnded{Id: open.Id},
	}
	if open.Restore != nil {
		t.connection = m.kept[open.Address]
		delete(m.kept, open.Address)
	}
	ctx, cancel := context.WithCancel(m.running)
	t.cancel, m.transfers[open.Id] = cancel, t
	go func() {
		t.run(ctx)
		m.system.Send(m.self, t.ended)
	}()
}

func (m *migrator) queue(batch *pb.TransferBatch) {
	t := m.transfers[batch.Id]
	if t == nil {
		return
	}
	select {
	case t.batches <- batch:
	default:
		t.cancel()
	}
}

func (m *migrator) cancel(id uint64) {
	t := m.transfers[id]
	if t != nil {
		t.cancel()
	}
}

func (m *migrator) end(ended *pb.TransferEnded) {
	t := m.transfers[ended.Id]
	delete(m.transfers, ended.Id)
	t.cancel()
	address := t.open.Address
	switch {
	case t.client == nil:
	case m.kept[address].client == nil:
		t.usedAt = time.Now()
		m.kept[address] = t.connection
	default:
		_ = t.client.Close()
	}
	m.closeIdle(keptFor)
	m.system.SendTo(tree.Keyspace, ended)
}

func (m *migrator) closeIdle(limit time.Duration) {
	for address, idle := range m.kept {
		if time.Since(idle.usedAt) >= limit || len(m.kept) > maxKeptConnections {
			_ = idle.client.Close()
			delete(m.kept, address)
		}
	}
	if len(m.kept) > 0 {
		m.timer.Reset(time.Second)
	}
	m.system.SendTo(tree.Keyspace, &pb.MigrateConnections{Count: int64(len(m.kept))})
}
