package aof

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const windowBytes = 256 << 10

// The classes of Error. Any other error comes from the file system.
var (
	// ErrTorn means that the file ends in an unfinished write, or in zeros.
	ErrTorn = errors.New("torn AOF")
	// ErrCorrupt means that what was written has changed.
	ErrCorrupt = errors.New("corrupt AOF")
	// ErrLater means that the next commands are later than Reader.Until.
	ErrLater = errors.New("later timestamp")
)

// Error says why reading stopped. The file is sound when cut at Offset.
type Error struct {
	Class   error
	Offset  int64
	Problem string
}

func (e *Error) Error() string { return fmt.Sprintf("%s at offset %d", e.Problem, e.Offset) }

// Unwrap returns the class.
func (e *Error) Unwrap() error { return e.Class }

// HasPreamble reports whether a file begins with an RDB.
func HasPreamble(file io.ReaderAt) bool {
	start := make([]byte, 8)
	n, _ := file.ReadAt(start, 0)
	return rdb.HasMagic(start[:n])
}

// Reader reads the commands of one file. It returns none of a batch before its checksum has matched.
// Commands outside any batch, as Redis writes them, are taken as they are.
type Reader struct {
	// Until, unless zero, stops reading at the first timestamp after it.
	Until int64
	// Edits describes, up to a few, the signs that commands were cut out by hand.
	Edits []string
	// Start is the offset of the last command.
	Start int64
	// Seconds is the last timestamp passed, or zero.
	Seconds int64
	// AtBatch, if set, is told where each batch leads, ahead of its commands, also if it has none.
	AtBatch func(*pb.DataPosition)

	file io.ReaderAt
	// The content ends where the trailing zeros begin.
	end, size int64
	window    []byte
	at        int
	passed    int64
	scratch   []byte
	parser    resp.Parser
	args      [][]byte

	batchStart, batchEnd int64
	shift                int64
	transactionStart     int64

	position *pb.DataPosition
	exact    bool
	// checkpoint is the last one read, and unedited the position just before the first edit.
	checkpoint *checkpoint
	unedited   *pb.DataPosition
}

// NewReader reads a file from an offset. It goes on from position, which it changes: that of the
// preamble or the file before, or an empty one.
func NewReader(file io.ReaderAt, from, size int64, position *pb.DataPosition) (*Reader, error) {
	r := &Reader{
		file: file, end: size, size: size, passed: from, parser: resp.Parser{Strict: true},
		window: make([]byte, 0, min(windowBytes, size-from)), scratch: make([]byte, min(windowBytes, size)),
		transactionStart: -1, position: position, exact: true,
	}
	for r.end > from {
		tail := r.scratch[:min(4096, r.end-from)]
		_, err := file.ReadAt(tail, r.end-int64(len(tail)))
		if err != nil {
			return nil, err
		}
		kept := bytes.TrimRight(tail, "\x00")
		r.end -= int64(len(tail) - len(kept))
		if len(kept) > 0 {
			break
		}
	}
	return r, nil
}

// Offset returns how far the file has been read.
func (r *Reader) Offset() int64 { return r.passed + int64(r.at) }

// Position returns where the commands read so far lead. Its id is empty unless that is certain.
// It is then the last point up to which the file holds every write.
func (r *Reader) Position() *pb.DataPosition {
	if r.exact && r.unedited == nil {
		return r.position
	}
	known := proto.CloneOf(cmp.Or(r.unedited, r.position))
	known.ReplicationId, known.StreamDb = "", -1
	known.Lineage = cmp.Or(known.Lineage, r.position.Lineage)
	if known.History == "" {
		known.Offset = 0
	}
	return known
}

// Next returns a command, which lasts until the next call, or io.EOF, or why it stopped.
func (r *Reader) Next() ([][]byte, error) {
	for {
		r.Start = r.Offset()
		if r.Start == r.end {
			return nil, r.finish()
		}
		var size int
		var err error
		rest := r.window[r.at:]
		if len(rest) > 0 && rest[0] == '#' && r.Start >= r.batchEnd {
			size, err = r.annotation(rest)
			if size > 0 {
				r.at += size
				continue
			}
		} else {
			r.args, size, err = r.parser.Parse(rest, r.args[:0])
			if err != nil {
				err = r.stop(ErrCorrupt, fmt.Sprintf("malformed command (%v)", err))
			} else if size > 0 {
				r.at += size
				r.noteCommand()
				return r.args, nil
			}
		}
		if err == nil {
			err = r.fill()
		}
		if err != nil {
			return nil, err
		}
	}
}

func (r *Reader) noteCommand() {
	if r.Start >= r.batchEnd {
		r.exact = false
	}
	switch name := r.args[0]; {
	case len(r.args) > 1:
	case bytes.EqualFold(name, []byte("MULTI")):
		r.transactionStart = r.safeOffset()
	case bytes.EqualFold(name, []byte("EXEC")), bytes.EqualFold(name, []byte("DISCARD")):
		r.transactionStart = -1
	}
}

// safeOffset returns the last place where the file can be cut without splitting a batch or transaction.
func (r *Reader) safeOffset() int64 {
	switch {
	case r.transactionStart >= 0:
		return r.transactionStart
	case r.Start < r.batchEnd:
		return r.batchStart
	}
	return r.Start
}

func (r *Reader) stop(class error, problem string) error {
	return &Error{Class: class, Offset: r.safeOffset(), Problem: problem}
}

func (r *Reader) finish() error {
	switch {
	case r.transactionStart >= 0 && r.transactionStart == r.batchStart && r.batchEnd > 0:
		// A batch holds whole transactions, and cutting this one would drop commands already returned.
		return r.stop(ErrCorrupt, "a batch with MULTI and no EXEC")
	case r.transactionStart >= 0:
		return r.stop(ErrTorn, "MULTI without EXEC")
	case r.end < r.size:
		return r.stop(ErrTorn, "zeros in place of data")
	}
	return io.EOF
}

// fill reads more of an incomplete command or annotation.
func (r *Reader) fill() error {
	kept := len(r.window) - r.at
	left := r.end - r.Start - int64(kept)
	if left == 0 || int64(r.parser.Needed()) > r.end-r.Start {
		return r.unfinished("an unfinished command")
	}
	r.window = r.window[:copy(r.window, r.window[r.at:])]
	r.passed, r.at = r.Start, 0
	if kept == cap(r.window) {
		r.window = slices.Grow(r.window, int(min(left, int64(kept))))
	}
	more := r.window[kept : kept+int(min(left, int64(cap(r.window)-kept)))]
	_, err := r.file.ReadAt(more, r.Start+int64(kept))
	if err != nil {
		return fmt.Errorf("reading at offset %d: %w", r.Start, err)
	}
	r.window = r.window[:kept+len(more)]
	return nil
}

// annotation handles the line at the start of rest and returns its size, or zero if it is incomplete.
func (r *Reader) annotation(rest []byte) (int, error) {
	line := rest[:bytes.IndexByte(rest[:min(len(rest), maxAnnotationBytes)], '\n')+1]
	switch {
	case len(line) == 0 && len(rest) >= maxAnnotationBytes:
		return 0, r.stop(ErrCorrupt, "an annotation that is too long")
	case len(line) == 0:
		return 0, nil
	case bytes.IndexByte(line, 0) >= 0:
		return 0, r.stop(ErrCorrupt, "zeros in an annotation")
	case bytes.HasPrefix(line, []byte(batchFamily)):
		err := r.beginBatch(line, rest[len(line):])
		if err != nil {
			return 0, err
		}
	case bytes.HasPrefix(line, []byte(checkpointPrefix)):
		r.checkpoint = parseCheckpoint(line)
	case bytes.HasPrefix(line, []byte(timestampPrefix)):
		seconds, _ := resp.ParseInt(bytes.TrimSpace(line[len(timestampPrefix):]))
		if r.Until != 0 && seconds > r.Until {
			return 0, r.stop(ErrLater, fmt.Sprintf("the timestamp %d", seconds))
		}
		r.Seconds = seconds
	}
	return len(line), nil
}

func (r *Reader) beginBatch(line, buffered []byte) error {
	h, ok := parseBatchHeader(line)
	if !ok {
		return r.stop(ErrCorrupt, "a batch annotation that is damaged, or from a later version")
	}
	from := r.Start + int64(len(line))
	var sound bool
	var err error
	if h.length <= int64(len(buffered)) {
		sound = crc32.Update(h.lineCRC, castagnoli, buffered[:h.length]) == h.crc
	} else {
		sound, err = r.matches(&h, from)
		if err != nil {
			return err
		}
	}
	shift := h.at - r.Start
	if sound && shift != r.shift {
		r.noteEdit(fmt.Sprintf("the batch at offset %d was written at offset %d", r.Start, h.at))
		r.shift = shift
	}
	if !sound {
		h.length, err = r.explainMismatch(&h, from)
		if err != nil {
			return err
		}
	}
	r.batchStart, r.batchEnd, r.exact = r.Start, from+h.length, h.positioned
	if h.positioned {
		r.advance(&h, line)
	}
	if r.AtBatch != nil {
		r.AtBatch(r.Position())
	}
	return nil
}

// advance moves the position past a batch.
func (r *Reader) advance(h *batchHeader, annotation []byte) {
	at := r.position
	at.Offset, at.StreamDb = h.offset, h.db
	if !h.named {
		if h.length > 0 && hasCheckpoint(at) {
			at.WrittenOffset = h.offset
			at.Revision += h.length
		}
		return
	}
	at.ReplicationId, at.Lineage, at.Epoch = wordText(h.id), wordText(h.lineage), uint64(h.epoch)
	rest := &checkpoint{}
	if r.checkpoint.belongsTo(annotation) {
		rest = r.checkpoint
	}
	at.History, at.WrittenOffset, at.Series, at.Revision = rest.history, rest.written, rest.series, rest.revision
}

func (r *Reader) noteEdit(what string) {
	const maxEdits = 8
	if r.unedited == nil {
		r.unedited = proto.CloneOf(r.position)
	}
	if len(r.Edits) < maxEdits {
		r.Edits = append(r.Edits, what)
	}
}

// matches checks a batch against the file, without holding it in memory.
func (r *Reader) matches(h *batchHeader, from int64) (bool, error) {
	if h.length > r.end-from {
		return false, nil
	}
	crc := h.lineCRC
	for end := from + h.length; from < end; {
		part := r.scratch[:min(int64(len(r.scratch)), end-from)]
		_, err := r.file.ReadAt(part, from)
		if err != nil {
			return false, fmt.Errorf("reading at offset %d: %w", from, err)
		}
		crc, from = crc32.Update(crc, castagnoli, part), from+int64(len(part))
	}
	return crc == h.crc, nil
}
