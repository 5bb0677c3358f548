package redis

import (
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
	n, ok := resp.ParseInt(arg)
	if ok {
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
	f, ok := resp.ParseDouble(arg)
	if ok {
		return f, nil
	}
	return 0, ErrNotFloat
}

// Digits returns a number as an argument.
func Digits(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

// CloneArgs copies arguments out of the buffers that they arrived in.
func CloneArgs(args [][]byte) [][]byte {
	held, copied := make([]byte, 0, ArgBytes(args)), make([][]byte, len(args))
	for i, arg := range args {
		held = append(held, arg...)
		copied[i] = held[len(held)-len(arg) : len(held) : len(held)]
	}
	return copied
}

// ArgBytes returns the total length of arguments.
func ArgBytes(args [][]byte) int {
	total := 0
	for _, arg := range args {
		total += len(arg)
	}
	return total
}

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
