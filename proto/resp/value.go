package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Kind is the first byte of a reply.
type Kind byte

// The kinds of reply. RESP2's two nulls read as Null.
const (
	Status    Kind = '+'
	Error     Kind = '-'
	Integer   Kind = ':'
	Bulk      Kind = '$'
	Array     Kind = '*'
	Null      Kind = '_'
	Double    Kind = ','
	Boolean   Kind = '#'
	BulkError Kind = '!'
	Verbatim  Kind = '='
	BigNumber Kind = '('
	Map       Kind = '%'
	Set       Kind = '~'
	Push      Kind = '>'
	attribute Kind = '|'
)

const (
	maxReplyDepth = 128
	maxReplyLine  = 1 << 20
	readStepBytes = 64 << 10
)

// ErrProtocol marks input that is not RESP.
var ErrProtocol = errors.New("protocol error")

// Value is a decoded reply.
type Value struct {
	Kind Kind
	// Text holds every scalar as it was sent; a verbatim string loses its format.
	Text string
	// Int holds an integer, or a boolean as 1 or 0.
	Int int64
	// Items holds an aggregate's elements; a map's keys and values come in turn.
	Items []Value
}

// ServerError is an error reply.
type ServerError string

func (e ServerError) Error() string { return string(e) }

// Err returns a ServerError if the reply is one.
func (v Value) Err() error {
	if v.Kind == Error || v.Kind == BulkError {
		return ServerError(v.Text)
	}
	return nil
}

// ReadValue reads one reply, skipping attributes. Memory grows only as bytes arrive.
func ReadValue(r *bufio.Reader) (Value, error) { return readValue(r, 0) }

func readValue(r *bufio.Reader, depth int) (Value, error) {
	if depth > maxReplyDepth {
		return Value{}, fmt.Errorf("%w: reply nested deeper than %d", ErrProtocol, maxReplyDepth)
	}
	line, err := readLine(r)
	if err != nil {
		return Value{}, err
	}
	v := Value{Kind: Kind(line[0]), Text: string(line[1:])}
	switch v.Kind {
	case Status, Error, Null, Double, BigNumber:
		return v, nil
	case Boolean:
		if v.Text == "t" {
			v.Int = 1
		}
		return v, nil
	case Integer, Bulk, BulkError, Verbatim, Array, Set, Push, Map, attribute:
	default:
		return Value{}, fmt.Errorf("%w: a reply starts with %q", ErrProtocol, line[0])
	}
	n, ok := ParseInt(v.Text)
	switch {
	case !ok || v.Kind != Integer && (n < -1 || n > 1<<40):
		return Value{}, fmt.Errorf("%w: bad number after %q", ErrProtocol, line[0])
	case v.Kind == Integer:
		v.Int = n
		return v, nil
	case n == -1:
		return Value{Kind: Null}, nil
	case v.Kind == Bulk || v.Kind == BulkError || v.Kind == Verbatim:
		return readString(r, v.Kind, n)
	}
	return readAggregate(r, v.Kind, n, depth)
}

func readAggregate(r *bufio.Reader, kind Kind, n int64, depth int) (Value, error) {
	if kind == Map || kind == attribute {
		n *= 2
	}
	v := Value{Kind: kind}
	for range n {
		item, err := readValue(r, depth+1)
		if err != nil {
			return Value{}, err
		}
		v.Items = append(v.Items, item)
	}
	if kind == attribute {
		return readValue(r, depth+1)
	}
	return v, nil
}

func readString(r *bufio.Reader, kind Kind, n int64) (Value, error) {
	var data []byte
	for left := n + 2; left > 0; {
		step := int(min(left, readStepBytes))
		data = slices.Grow(data, step)[:len(data)+step]
		if _, err := io.ReadFull(r, data[len(data)-step:]); err != nil {
			return Value{}, err
		}
		left -= int64(step)
	}
	data, ended := bytes.CutSuffix(data, []byte("\r\n"))
	if !ended {
		return Value{}, fmt.Errorf("%w: a string is longer than its header says", ErrProtocol)
	}
	if kind == Verbatim && len(data) >= len("txt:") {
		data = data[len("txt:"):]
	}
	return Value{Kind: kind, Text: string(data)}, nil
}

// readLine returns a line that is not empty, without its end.
func readLine(r *bufio.Reader) ([]byte, error) {
	var line []byte
	for {
		part, err := r.ReadSlice('\n')
		line = append(line, part...)
		if err == nil {
			break
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		if len(line) > maxReplyLine {
			return nil, fmt.Errorf("%w: a line is longer than %d bytes", ErrProtocol, maxReplyLine)
		}
	}
	line, ended := bytes.CutSuffix(line, []byte("\r\n"))
	if !ended || len(line) == 0 {
		return nil, fmt.Errorf("%w: a line is empty or lacks its carriage return", ErrProtocol)
	}
	return line, nil
}
