package link

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	loadCredit     = 8
	loadChunkBytes = 128 << 10
	endMarkBytes   = 40
	progressPeriod = 100 * time.Millisecond
)

// receiveSnapshot passes the RDB to the snapshot actor and waits until the keyspace has taken it.
// It returns what it read beyond the end.
func (s *session) receiveSnapshot() (early []byte, err error) {
	_, err = await(s.ctx, s.proceed)
	if err != nil {
		return nil, err
	}
	header, err := readLine(s.reader)
	if err != nil {
		return nil, err
	}
	body, err := newPayload(header, s.reader)
	if err != nil {
		return nil, err
	}
	s.report(&pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_TRANSFER, Size: body.left})
	id, err := await(s.ctx, s.loads)
	if err != nil {
		return nil, err
	}
	s.loading.Store(true)
	defer s.loading.Store(false)
	for range loadCredit {
		offer(s.loadBuffers, nil)
	}
	var received int64
	for reported := time.Now(); !body.done; {
		chunk, err := await(s.ctx, s.loadBuffers)
		if err != nil {
			return nil, err
		}
		if cap(chunk) < loadChunkBytes {
			chunk = make([]byte, loadChunkBytes)
		}
		chunk, err = body.next(chunk[:loadChunkBytes])
		if err != nil {
			return nil, err
		}
		received += int64(len(chunk))
		if body.done {
			s.report(&pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_RECEIVED, Offset: received})
		} else if time.Since(reported) > progressPeriod {
			reported = time.Now()
			s.report(&pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_PROGRESS, Offset: received})
		}
		s.system.SendTo(tree.Snapshot, &pb.LoadBytes{Id: id, Data: chunk, Last: body.done, ReplyTo: path})
	}
	_, err = await(s.ctx, s.opened)
	return body.held, err
}

// payload reads a snapshot that is framed by its length or by a closing mark.
type payload struct {
	source io.Reader
	left   int64 // -1 with a mark
	mark   []byte
	// Bytes that may begin the mark, and once done, those that followed it.
	held []byte
	done bool
}

func newPayload(header string, source io.Reader) (*payload, error) {
	mark, ok := strings.CutPrefix(header, "$EOF:")
	if ok && len(mark) == endMarkBytes {
		return &payload{source: source, left: -1, mark: []byte(mark)}, nil
	}
	size, ok := resp.ParseInt(header[1:])
	if ok && header[0] == '$' && size > 0 {
		return &payload{source: source, left: size}, nil
	}
	if header[0] == '-' {
		return nil, fmt.Errorf("the master sent an error in place of the snapshot: %.200s", header[1:])
	}
	return nil, fmt.Errorf("expected a snapshot but got %.80q; are the host and port right?", header)
}

// next reads once into a buffer that is longer than the mark, and returns the snapshot's part of it.
func (p *payload) next(buffer []byte) ([]byte, error) {
	if p.mark == nil {
		n, err := io.ReadAtLeast(p.source, buffer[:min(int64(len(buffer)), p.left)], 1)
		p.left -= int64(n)
		p.done = p.left == 0
		return buffer[:n], err
	}
	kept := copy(buffer, p.held)
	n, err := io.ReadAtLeast(p.source, buffer[kept:], 1)
	buffer = buffer[:kept+n]
	before, after, found := bytes.Cut(buffer, p.mark)
	if found {
		p.held, p.done = append(p.held[:0], after...), true
		return before, nil
	}
	safe := max(0, len(buffer)-endMarkBytes+1)
	p.held = append(p.held[:0], buffer[safe:]...)
	return buffer[:safe], err
}
