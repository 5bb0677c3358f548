package migrate

import (
	"cmp"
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

const (
	// Room for every batch that the credit allows.
	transferQueueLength = 4
	writeBytes          = 256 << 10
)

var errRefused = errors.New("refused")

// transfer carries the keyspace's batches to another server, on a goroutine of its own.
type transfer struct {
	system  *tree.System
	open    *pb.TransferOpen
	batches chan *pb.TransferBatch
	cancel  context.CancelFunc

	// The goroutine owns these until its TransferEnded arrives.
	connection
	ended *pb.TransferEnded
}

// run leaves a connection only if that is fit to be used again.
func (t *transfer) run(ctx context.Context) {
	send := t.sendSlots
	if t.open.Restore != nil {
		send = t.sendKeys
	}
	err := send(ctx)
	if err == nil || errors.Is(err, errRefused) {
		t.ended.FailedStep = ""
	} else {
		t.ended.Error = err.Error()
	}
	if t.client != nil && (t.ended.FailedStep != "" || t.open.Restore == nil || ctx.Err() != nil) {
		_ = t.client.Close()
		t.client = nil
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
		t.connection = connection{client: resp.NewClient(conn, t.timeout())}
	}
	return err
}

// closeOnCancel breaks off reads and writes when the context ends, until stop is called.
func closeOnCancel(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.Close() })
}

func (t *transfer) write(data []byte) error {
	t.ended.FailedStep = "writing to"
	for part := range slices.Chunk(data, writeBytes) {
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

// receive takes only OK for consent, since keys are then deleted here.
func (t *transfer) receive() (refusal string, err error) {
	t.ended.FailedStep = "reading from"
	reply, err := t.client.Receive()
	switch {
	case err != nil:
		return "", err
	case reply.Err() != nil && reply.Text != "":
		return reply.Text, nil
	case reply.Text != "OK":
		return "ERR unexpected reply", nil
	}
	return "", nil
}

func (t *transfer) noteRefusal(refusal string) { t.ended.Refusal = cmp.Or(t.ended.Refusal, refusal) }

// expectOK reads a reply, and returns errRefused for any but OK.
func (t *transfer) expectOK() error {
	refusal, err := t.receive()
	if refusal != "" {
		t.noteRefusal(refusal)
		return errRefused
	}
	return err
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
