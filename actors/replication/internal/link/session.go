package link

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/internal/nap"
	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/replication/internal/handshake"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxLineBytes  = 4 << 10
	maxReplyBytes = 1 << 20
	watchPeriod   = 250 * time.Millisecond
)

var errTimeout = errors.New("timed out")

// session is one attempt to follow a master.
type session struct {
	system   *tree.System
	keyspace *tree.Inline
	settings *pb.Settings
	attempt  *pb.LinkConnect
	ctx      context.Context
	cancel   context.CancelCauseFunc
	conn     net.Conn
	reader   *bufio.Reader

	proceed     chan struct{}
	loads       chan uint64
	loadBuffers chan []byte
	batches     chan *pb.LinkBatch
	acks        acknowledgements
	napper      nap.Napper
	// opened is closed by the first acknowledgement, which says that the keyspace takes the stream.
	opened chan struct{}
	// Only the actor uses these two.
	loadID       uint64
	acknowledged bool

	timeoutSeconds atomic.Int64
	// Odd while a read waits for the master.
	reads   atomic.Uint64
	loading atomic.Bool
	// arrivals is set once the stream of a master under durability quorum has begun.
	arrivals atomic.Pointer[arrivals]
}

func start(system *tree.System, settings *pb.Settings, attempt *pb.LinkConnect) *session {
	s := &session{
		system: system, keyspace: system.Inline(tree.Keyspace), settings: settings, attempt: attempt,
		loads: make(chan uint64, 1), loadBuffers: make(chan []byte, loadCredit), batches: make(chan *pb.LinkBatch, batchCredit),
		acks: acknowledgements{due: make(chan struct{}, 1)}, opened: make(chan struct{}), proceed: make(chan struct{}, 1),
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	s.timeoutSeconds.Store(settings.Replication.ReplTimeout)
	go func() {
		end := s.run()
		s.cancel(nil)
		s.report(end)
	}()
	return s
}

func (s *session) is(id uint64) bool { return s != nil && s.attempt.Session == id }

func (s *session) timeout() time.Duration {
	return time.Duration(s.timeoutSeconds.Load()) * time.Second
}

func (s *session) report(event *pb.LinkEvent) {
	event.Session = s.attempt.Session
	s.system.SendTo(tree.Replication, event)
}

// run returns the event that ends the attempt.
func (s *session) run() *pb.LinkEvent {
	err := s.dial()
	if err != nil {
		return s.down(err, "connecting")
	}
	context.AfterFunc(s.ctx, func() { _ = s.conn.Close() })
	go s.attend()
	s.report(&pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_HANDSHAKE, LocalAddress: s.conn.LocalAddr().String(), RemoteAddress: s.conn.RemoteAddr().String()})
	outcome, err := s.shakeHands()
	if err != nil {
		return s.down(err, "the handshake")
	}
	full := outcome.Stage == pb.LinkStage_LINK_STAGE_FULL
	if !full && outcome.Stage != pb.LinkStage_LINK_STAGE_CONTINUE {
		return outcome
	}
	s.report(outcome)
	var early []byte
	if full {
		early, err = s.receiveSnapshot()
	} else {
		_, err = await(s.ctx, s.opened)
	}
	if err != nil {
		return s.down(err, "the sync")
	}
	var source io.Reader = s.reader
	if outcome.Quorum != "" {
		counted, start := &arrivals{source: source}, s.attempt.Offset
		if full {
			start = outcome.Offset
		}
		counted.offset.Store(start + int64(len(early)))
		s.arrivals.Store(counted)
		source = counted
	}
	return s.down(s.receiveStream(source, early), "the stream")
}

func (s *session) down(err error, stage string) *pb.LinkEvent {
	event := &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_DOWN, Garbled: errors.Is(err, resp.ErrProtocol)}
	switch {
	case errors.Is(context.Cause(s.ctx), errTimeout) || errors.Is(err, context.DeadlineExceeded):
		event.Reason = fmt.Sprintf("%s has had no answer for %v (repl-timeout)", stage, s.timeout())
	case errors.Is(err, io.EOF):
		event.Reason = "it closed the connection during " + stage
	default:
		event.Reason = fmt.Sprintf("%s failed: %v", stage, err)
	}
	return event
}

func (s *session) dial() (err error) {
	dialer := netconf.Dialer{Network: s.system.Network(), Timeout: s.timeout(), SourceAddress: s.settings.Network.BindSourceAddr}
	if s.settings.Tls.Replication {
		dialer.TLS, err = netconf.ClientTLS(s.settings.Tls, s.settings.Process.Dir)
		if err != nil {
			return err
		}
	}
	s.conn, err = dialer.Dial(s.ctx, net.JoinHostPort(s.attempt.Host, strconv.FormatInt(s.attempt.Port, 10)))
	s.reader = bufio.NewReaderSize(s, maxLineBytes)
	return err
}

// Read lets attend see how long the master has been silent.
func (s *session) Read(p []byte) (int, error) {
	s.reads.Add(1)
	defer s.reads.Add(1)
	// A voter has a batch for every sync of its master.
	if s.arrivals.Load() != nil && !s.system.HasUnstarted() {
		s.napper.UntilInput(s.conn)
	}
	return s.conn.Read(p)
}

func (s *session) write(data []byte) error {
	err := s.conn.SetWriteDeadline(time.Now().Add(s.timeout()))
	if err != nil {
		return err
	}
	_, err = s.conn.Write(data)
	return err
}

// attend writes acknowledgements and enforces repl-timeout. It counts ticks rather than time, so
// that a pause of this process is not taken for the master's silence.
func (s *session) attend() {
	ticker := time.NewTicker(watchPeriod)
	defer ticker.Stop()
	var seen uint64
	var silence time.Duration
	for {
		// A failed write shows in the reader, which may have data to finish with first.
		select {
		case <-s.ctx.Done():
			return
		case <-s.acks.due:
			s.writeAck()
		case <-ticker.C:
			reads := s.reads.Load()
			if reads != seen || reads%2 == 0 {
				seen, silence = reads, 0
			} else {
				silence += watchPeriod
				if silence > s.timeout() {
					s.cancel(errTimeout)
				}
			}
			s.reportArrivals()
			if s.loading.Load() {
				_ = s.write([]byte("\n"))
			}
		}
	}
}

func (s *session) shakeHands() (*pb.LinkEvent, error) {
	core, step := handshake.New(s.attempt, s.settings, time.Now().UnixMilli())
	for {
		if step.Note != "" {
			s.system.Log().Info(step.Note)
		}
		if step.Command != nil {
			err := s.write(resp.AppendCommand(nil, step.Command...))
			if err != nil {
				return nil, err
			}
		}
		if step.Outcome != nil {
			return step.Outcome, nil
		}
		reply, err := readReply(s.reader)
		if err != nil {
			return nil, err
		}
		step = core.Next(reply)
	}
}

// readLine skips the empty lines that a master sends as signs of life.
func readLine(r *bufio.Reader) (string, error) {
	for {
		raw, err := r.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			return "", fmt.Errorf("a line is longer than %d bytes", r.Size())
		}
		line := strings.TrimRight(string(raw), "\r\n")
		if err != nil || line != "" {
			return line, err
		}
	}
}

func readReply(r *bufio.Reader) (handshake.Reply, error) {
	line, err := readLine(r)
	if err != nil {
		return handshake.Reply{}, err
	}
	if line[0] == '+' || line[0] == '-' {
		return handshake.Reply{Text: line[1:], Failed: line[0] == '-'}, nil
	}
	size, ok := resp.ParseInt(line[1:])
	if line[0] != '$' || !ok || size < 0 || size > maxReplyBytes {
		return handshake.Reply{}, fmt.Errorf("unexpected reply %.80q", line)
	}
	// The line end that follows is skipped with the next line.
	var text strings.Builder
	_, err = io.CopyN(&text, r, size)
	return handshake.Reply{Text: text.String()}, err
}

func await[T any](ctx context.Context, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	return value, err
}
