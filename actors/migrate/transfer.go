package migrate

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Room for every batch that the credit allows.
const transferQueueLength = 4

var errRefused = errors.New("refused")

// transfer carries the keyspace's batches to another server, on a goroutine of its own.
type transfer struct {
	system  *tree.System
	open    *pb.TransferOpen
	batches chan *pb.TransferBatch
	cancel  context.CancelFunc

	// The goroutine owns these until its TransferEnded arrives.
	client *resp.Client
	ended  *pb.TransferEnded
}

func (m *migrator) openTransfer(open *pb.TransferOpen) {
	t := &transfer{
		system: m.system, open: open, batches: make(chan *pb.TransferBatch, transferQueueLength),
		ended: &pb.TransferEnded{Id: open.Id},
	}
	ctx, cancel := context.WithCancel(m.running)
	t.cancel, m.transfers[open.Id] = cancel, t
	go func() {
		t.run(ctx)
		m.system.Send(m.self, t.ended)
	}()
}

func (m *migrator) queueBatch(batch *pb.TransferBatch) {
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

func (m *migrator) closeTransfer(id uint64) {
	t := m.transfers[id]
	if t != nil {
		t.cancel()
	}
}

func (m *migrator) transferEnded(ended *pb.TransferEnded) {
	t := m.transfers[ended.Id]
	delete(m.transfers, ended.Id)
	t.cancel()
	if t.client != nil {
		_ = t.client.Close()
	}
	m.system.SendTo(tree.Keyspace, ended)
}

func (t *transfer) run(ctx context.Context) {
	err := t.sendSlots(ctx)
	switch {
	case err == nil, errors.Is(err, errRefused):
		t.ended.FailedStep = ""
	default:
		t.ended.Error = err.Error()
	}
}

func (t *transfer) timeout() time.Duration { return time.Duration(t.open.TimeoutMs) * time.Millisecond }

func (t *transfer) connect(ctx context.Context) (err error) {
	t.ended.FailedStep = "connecting to"
	dialer := netconf.Dialer{Network: t.system.Network(), Timeout: t.timeout(), SourceAddress: t.open.SourceAddress}
	if t.open.Tls != nil {
		dialer.TLS, err = netconf.ClientTLS(t.open.Tls, t.open.Dir)
		if err != nil {
			return err
		}
	}
	conn, err := dialer.Dial(ctx, t.open.Address)
	if err == nil {
		t.client = resp.NewClient(conn, t.timeout())
	}
	return err
}

// closeOnCancel breaks off reads and writes when the context ends, until stop is called.
func closeOnCancel(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.Close() })
}

func (t *transfer) write(data []byte) error {
	t.ended.FailedStep = "writing to"
	for part := range slices.Chunk(data, 4*writeBytes) {
		err := t.client.Conn.SetWriteDeadline(time.Now().Add(t.timeout()))
		if err != nil {
			return err
		}
		_, err = t.client.Conn.Write(part)
		if err != nil {
			return err
		}
	}
	return nil
}

// expectOK reads a reply, and returns errRefused for any but OK.
func (t *transfer) expectOK() error {
	t.ended.FailedStep = "reading from"
	reply, err := t.client.Receive()
	if err != nil {
		return err
	}
	refusal := refusalIn(reply)
	if refusal == "" {
		return nil
	}
	if t.ended.Refusal == "" {
		t.ended.Refusal = refusal
	}
	return errRefused
}

func (t *transfer) ask(command ...string) error {
	err := t.write(resp.AppendCommand(nil, command...))
	if err != nil {
		return err
	}
	return t.expectOK()
}

func (t *transfer) nextBatch(ctx context.Context) (*pb.TransferBatch, error) {
	select {
	case batch := <-t.batches:
		return batch, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
