package resp

import (
	"bytes"
	"math"
)

// Limits on requests that no setting changes.
const (
	// MaxLineBytes bounds an inline command and the line that declares a length.
	MaxLineBytes = 64 << 10
	// MaxArgs bounds the arguments of one command.
	MaxArgs = math.MaxInt32

	maxUnauthenticatedArgs      = 10
	maxUnauthenticatedBulkBytes = 16 << 10
	// The store takes nothing longer, and there must be room to add lengths without overflow.
	maxDeclaredBytes = min(math.MaxUint32, math.MaxInt>>1)
)

// RequestError says what is wrong with a request, in the words that clients know.
type RequestError string

func (e RequestError) Error() string { return "Protocol error: " + string(e) }

// Unwrap returns ErrProtocol.
func (e RequestError) Unwrap() error { return ErrProtocol }

// The errors that only Parser.Unauthenticated causes.
const (
	ErrUnauthenticatedArgs RequestError = "unauthenticated multibulk length"
	ErrUnauthenticatedBulk RequestError = "unauthenticated bulk length"
)

const (
	errArgCount     RequestError = "invalid multibulk length"
	errArgCountLine RequestError = "too big mbulk count string"
	errBulkLength   RequestError = "invalid bulk length"
	errBulkLine     RequestError = "too big bulk count string"
	errInlineLine   RequestError = "too big inline request"
	errQuotes       RequestError = "unbalanced quotes in request"
	errLineEnd      RequestError = "expected CRLF"
)

// Parser splits a stream into commands without allocating. The zero value is ready to use.
type Parser struct {
	// MaxBulkBytes bounds one argument. Zero means no bound.
	MaxBulkBytes int64
	// Unauthenticated allows only ten arguments of 16 KB.
	Unauthenticated bool
	// Strict, for files, refuses inline commands and checks every line end.
	Strict bool

	progress progress
}

// progress is how far an incomplete command has been checked, in offsets from its first byte.
type progress struct {
	next     int // the header of the first incomplete argument, or zero
	argsLeft int
	searched int // no line end lies between the last header's start and here
	needed   int
}

// Parse reads the command at the start of input, appends its arguments to args, and returns its
// size in bytes. The arguments point into input; an inline command's quotes are undone in place.
// An empty line or array has a size and no arguments.
//
// A size of zero without an error means that the command is incomplete. Call again with the same
// bytes, wherever they have moved to, and more behind them: the work stays linear in the size.
func (p *Parser) Parse(input []byte, args [][]byte) (extended [][]byte, size int, err error) {
	switch {
	case len(input) == 0 || len(input) < p.progress.needed:
		return args, 0, nil
	case input[0] == '*':
		extended, size, err = p.parseArray(input, args)
	case p.Strict:
		err = unexpected('*', input[0])
	default:
		extended, size, err = p.parseInline(input, args)
	}
	if size > 0 || err != nil {
		p.Reset()
	}
	if size == 0 {
		return args, 0, err
	}
	return extended, size, nil
}

// Needed returns a size that the incomplete command is known to reach. The peer has only declared
// it, so it may cap a buffer's growth but must not drive it.
func (p *Parser) Needed() int { return p.progress.needed }

// Reset forgets an incomplete command.
func (p *Parser) Reset() { p.progress = progress{} }

func (p *Parser) parseArray(input []byte, args [][]byte) ([][]byte, int, error) {
	if p.progress.next > 0 {
		// Arguments are collected only once all are here, as input may move between calls.
		if _, size, err := p.parseBulks(input, p.progress.next, p.progress.argsLeft, nil, false); size == 0 {
			return nil, 0, err
		}
		p.Reset()
	}
	count, at := shortLength(input, 0)
	if at == 0 {
		var err error
		if count, at, err = p.length(input, 0, '*', errArgCount, errArgCountLine); at == 0 {
			return nil, 0, err
		}
	}
	switch {
	case count > MaxArgs || count < 1 && p.Strict:
		return nil, 0, errArgCount
	case count > maxUnauthenticatedArgs && p.Unauthenticated:
		return nil, 0, ErrUnauthenticatedArgs
	}
	return p.parseBulks(input, at, int(max(count, 0)), args, true)
}

func (p *Parser) parseBulks(input []byte, at, count int, args [][]byte, collect bool) ([][]byte, int, error) {
	for ; count > 0; count-- {
		length, start := shortLength(input, at)
		if start == 0 || input[at] != '$' {
			var err error
			if length, start, err = p.length(input, at, '$', errBulkLength, errBulkLine); start == 0 {
				p.progress.next, p.progress.argsLeft = at, count
				return nil, 0, err
			}
		}
		switch {
		case uint64(length) > maxDeclaredBytes || length > p.MaxBulkBytes && p.MaxBulkBytes > 0:
			return nil, 0, errBulkLength
		case length > maxUnauthenticatedBulkBytes && p.Unauthenticated:
			return nil, 0, ErrUnauthenticatedBulk
		}
		end := start + int(length)
		if end+2 > len(input) {
			p.progress = progress{next: at, argsLeft: count, needed: end + 2}
			return nil, 0, nil
		}
		if p.Strict && (input[end] != '\r' || input[end+1] != '\n') {
			return nil, 0, errLineEnd
		}
		if collect {
			args = append(args, input[start:end:end])
		}
		at = end + 2
	}
	return args, at, nil
}

// shortLength reads the header at an offset if it is whole, well formed and under 100, as most are.
// Otherwise next is zero.
func shortLength(input []byte, at int) (length int64, next int) {
	if header := input[at:]; len(header) >= 5 {
		first, second := header[1]-'0', header[2]-'0'
		if first <= 9 && header[2] == '\r' && header[3] == '\n' {
			return int64(first), at + 4
		}
		if first-1 <= 8 && second <= 9 && header[3] == '\r' && header[4] == '\n' {
			return int64(first*10 + second), at + 5
		}
	}
	return 0, 0
}

// length reads any header. Next is zero if it is incomplete or bad.
func (p *Parser) length(input []byte, at int, kind byte, invalid, tooLong error) (length int64, next int, err error) {
	end := p.lineEnd(input, at, '\r')
	switch {
	case end < 0 && p.Strict && bytes.IndexByte(input[at:p.progress.searched], '\n') >= 0:
		// A file whose line ends have been converted must not pass for one that was cut short.
		return 0, 0, errLineEnd
	case end < 0 && len(input)-at > MaxLineBytes:
		return 0, 0, tooLong
	case end < 0 || end+1 == len(input):
		return 0, 0, nil
	case input[at] != kind:
		return 0, 0, unexpected(kind, input[at])
	case p.Strict && input[end+1] != '\n':
		return 0, 0, errLineEnd
	}
	length, ok := ParseInt(input[at+1 : end])
	if !ok {
		return 0, 0, invalid
	}
	return length, end + 2, nil
}

// lineEnd finds the end of the line that starts at an offset, or returns -1. As in Redis, a line
// with a zero byte never ends, so binary noise is refused rather than run.
func (p *Parser) lineEnd(input []byte, start int, terminator byte) int {
	at, limit := max(start, p.progress.searched), min(len(input), start+MaxLineBytes+1)
	for ; at < limit && input[at] != 0; at++ {
		if input[at] == terminator {
			return at
		}
	}
	p.progress.searched = at
	return -1
}

func unexpected(wanted, got byte) error {
	if got == '\r' || got == '\n' {
		got = ' '
	}
	return RequestError("expected '" + string(wanted) + "', got '" + string([]byte{got}) + "'")
}
