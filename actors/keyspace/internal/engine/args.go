package engine

import (
	"math"
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
)

// Is reports whether an argument is the given word, in any ASCII case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, char := range arg {
		if lower(char) != lower(word[i]) {
			return false
		}
	}
	return true
}

func lower(char byte) byte {
	if char-'A' <= 'Z'-'A' {
		return char + 'a' - 'A'
	}
	return char
}

// Integer reads an argument as an integer.
func Integer(arg []byte) (int64, error) {
	if n, ok := resp.ParseInt(arg); ok {
		return n, nil
	}
	return 0, ErrNotInteger
}

// IntegerIn reads an integer within bounds. A given problem replaces both usual errors.
func IntegerIn(arg []byte, low, high int64, problem error) (int64, error) {
	n, ok := resp.ParseInt(arg)
	switch {
	case ok && low <= n && n <= high:
		return n, nil
	case problem != nil:
		return 0, problem
	case !ok:
		return 0, ErrNotInteger
	}
	return 0, Errorf("value is out of range, value must between %d and %d", low, high)
}

// Float reads an argument as a number other than NaN.
func Float(arg []byte) (float64, error) {
	if f, ok := resp.ParseDouble(arg); ok {
		return f, nil
	}
	return 0, ErrNotFloat
}

// Digits returns a number as an argument.
func Digits(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

const (
	errNegativeTimeout = Error("ERR timeout is negative")
	errTimeoutRange    = Error("ERR timeout is out of range")
)

// TimeoutSeconds reads a timeout in seconds and returns its deadline, or zero for none.
func (c *Call) TimeoutSeconds(arg []byte) (deadlineMs int64, err error) {
	seconds, ok := resp.ParseDouble(arg)
	switch ms := math.Ceil(seconds * 1000); {
	case !ok:
		return 0, Error("ERR timeout is not a float or out of range")
	case ms >= math.MaxInt64:
		return 0, errTimeoutRange
	case ms < 0:
		return 0, errNegativeTimeout
	default:
		return c.deadline(int64(ms))
	}
}

// TimeoutMs reads a timeout in milliseconds and returns its deadline, or zero for none.
func (c *Call) TimeoutMs(arg []byte) (deadlineMs int64, err error) {
	ms, ok := resp.ParseInt(arg)
	if !ok {
		return 0, Error("ERR timeout is not an integer or out of range")
	}
	return c.deadline(ms)
}

func (c *Call) deadline(ms int64) (int64, error) {
	switch {
	case ms < 0:
		return 0, errNegativeTimeout
	case ms == 0:
		return 0, nil
	case ms > math.MaxInt64-c.NowMs():
		return 0, errTimeoutRange
	}
	return c.NowMs() + ms, nil
}

// CloneArgs copies arguments out of the buffers that they arrived in.
func CloneArgs(args [][]byte) [][]byte {
	held, copied := make([]byte, 0, argBytes(args)), make([][]byte, len(args))
	for i, arg := range args {
		held = append(held, arg...)
		copied[i] = held[len(held)-len(arg) : len(held) : len(held)]
	}
	return copied
}

func argBytes(args [][]byte) int {
	total := 0
	for _, arg := range args {
		total += len(arg)
	}
	return total
}

// heldBytes is what keeping a command costs.
func heldBytes(args [][]byte) int64 { return int64(argBytes(args) + 24*(len(args)+1)) }

// ClampRange turns inclusive indexes, negative ones counting from the end, into places within
// size, as Redis does for strings. The range is empty when first is after last.
func ClampRange(start, end, size int64) (first, last int64) {
	if start < 0 {
		start += size
	}
	if end < 0 {
		end += size
	}
	return max(start, 0), min(max(end, 0), size-1)
}
