// Package pattern matches Lua 5.1's string patterns, and reports its work so that a long match can
// be interrupted.
package pattern

import (
	"errors"
	"strings"
)

const (
	maxCaptures = 32
	// MaxBytes is the length of the longest pattern.
	MaxBytes = 1 << 18
)

// Pattern is a compiled pattern.
type Pattern struct {
	items    []item
	captures int
	anchored bool
}

type operation uint8

const (
	one operation = iota
	optional
	greedy
	lazy
	openCapture
	closeCapture
	positionCapture
	backReference
	balanced
	frontier
	atEnd
)

type item struct {
	set         byteSet
	op          operation
	capture     uint8
	open, close byte
}

type byteSet [4]uint64

func (s *byteSet) has(b byte) bool { return s[b>>6]&(1<<(b&63)) != 0 }

func (s *byteSet) addRange(low, high byte) {
	for b := int(low); b <= int(high); b++ {
		s[b>>6] |= 1 << (b & 63)
	}
}

func (s *byteSet) invert() {
	for i := range s {
		s[i] = ^s[i]
	}
}

// classes holds each class as the ends of its ranges.
var classes = map[byte]string{
	'a': "azAZ", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~",
	's': "\t\r  ", 'u': "AZ", 'w': "azAZ09", 'x': "09afAF", 'z': "\x00\x00",
}

// addEscape adds what %letter stands for.
func (s *byteSet) addEscape(letter byte) {
	ranges, isClass := classes[letter|0x20]
	if !isClass {
		s.addRange(letter, letter)
		return
	}
	var class byteSet
	for ; ranges != ""; ranges = ranges[2:] {
		class.addRange(ranges[0], ranges[1])
	}
	if letter < 'a' {
		class.invert()
	}
	for i := range s {
		s[i] |= class[i]
	}
}

type compiler struct {
	Pattern
	rest     string
	unclosed []uint8
}

// Compile reads a pattern, which ends at its first zero byte.
func Compile(source string) (*Pattern, error) {
	var c compiler
	source, _, _ = strings.Cut(source, "\x00")
	if len(source) > MaxBytes {
		return nil, errors.New("pattern too complex")
	}
	for c.rest, c.anchored = strings.CutPrefix(source, "^"); c.rest != ""; {
		next, err := c.item()
		if err != nil {
			return nil, err
		}
		c.items = append(c.items, next)
	}
	if len(c.unclosed) > 0 {
		return nil, errors.New("unfinished capture")
	}
	return &c.Pattern, nil
}

func (c *compiler) take(prefix string) (found bool) {
	c.rest, found = strings.CutPrefix(c.rest, prefix)
	return found
}

func (c *compiler) next() (b byte) {
	b, c.rest = c.rest[0], c.rest[1:]
	return b
}

func (c *compiler) item() (item, error) {
	switch {
	case c.take("("):
		return c.capture()
	case c.take(")"):
		last := len(c.unclosed) - 1
		if last < 0 {
			return item{}, errors.New("invalid pattern capture")
		}
		index := c.unclosed[last]
		c.unclosed = c.unclosed[:last]
		return item{op: closeCapture, capture: index}, nil
	case c.rest == "$":
		c.next()
		return item{op: atEnd}, nil
	case c.take("%b"):
		if len(c.rest) < 2 {
			return item{}, errors.New("unbalanced pattern")
		}
		return item{op: balanced, open: c.next(), close: c.next()}, nil
	case c.take("%f"):
		if !c.take("[") {
			return item{}, errors.New("missing '[' after '%f' in pattern")
		}
		set, err := c.bracket()
		return item{op: frontier, set: set}, err
	case len(c.rest) > 1 && c.rest[0] == '%' && c.rest[1]-'0' <= 9:
		c.next()
		index := c.next() - '1'
		if int(index) >= c.captures || strings.IndexByte(string(c.unclosed), index) >= 0 {
			return item{}, errors.New("invalid capture index")
		}
		return item{op: backReference, capture: index}, nil
	}
	return c.repetition()
}

func (c *compiler) capture() (item, error) {
	if c.captures == maxCaptures {
		return item{}, errors.New("too many captures")
	}
	index := uint8(c.captures)
	c.captures++
	if c.take(")") {
		return item{op: positionCapture, capture: index}, nil
	}
	c.unclosed = append(c.unclosed, index)
	return item{op: openCapture, capture: index}, nil
}

func (c *compiler) repetition() (result item, err error) {
	switch first := c.next(); {
	case first == '.':
		result.set.invert()
	case first == '[':
		result.set, err = c.bracket()
	case first != '%':
		result.set.addRange(first, first)
	case c.rest == "":
		err = errors.New("malformed pattern (ends with '%')")
	default:
		result.set.addEscape(c.next())
	}
	switch {
	case c.take("?"):
		result.op = optional
	case c.take("-"):
		result.op = lazy
	case c.take("*"):
		result.op = greedy
	case c.take("+"):
		c.items = append(c.items, result)
		result.op = greedy
	}
	return result, err
}

func (c *compiler) bracket() (set byteSet, err error) {
	negated := c.take("^")
	for first := true; first || !c.take("]"); first = false {
		if len(c.rest) < 2 {
			return set, errors.New("malformed pattern (missing ']')")
		}
		switch low := c.next(); {
		case low == '%':
			set.addEscape(c.next())
		case len(c.rest) > 1 && c.rest[0] == '-' && c.rest[1] != ']':
			c.next()
			set.addRange(low, c.next())
		default:
			set.addRange(low, low)
		}
	}
	if negated {
		set.invert()
	}
	return set, nil
}
