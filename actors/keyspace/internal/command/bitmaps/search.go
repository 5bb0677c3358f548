package bitmaps

import (
	"encoding/binary"
	"math/bits"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
)

// span is a range of bytes or bits as the client gave it.
type span struct {
	start, end int64
	inBits     bool
}

func (s *span) parseUnit(arg []byte) error {
	s.inBits = redis.Is(arg, "bit")
	if !s.inBits && !redis.Is(arg, "byte") {
		return redis.ErrSyntax
	}
	return nil
}

// within returns the first and last bit that the span covers in data.
func (s span) within(data []byte) (first, last int64) {
	if s.inBits {
		return redis.ClampRange(s.start, s.end, int64(len(data))*8)
	}
	first, last = redis.ClampRange(s.start, s.end, int64(len(data)))
	if first > last {
		return 0, -1
	}
	return first * 8, last*8 + 7
}

func bitCount(c *command.Call) error {
	item, err := c.ReadAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	s := span{end: -1}
	if item.Exists() && len(c.Args) > 2 {
		if len(c.Args) > 5 {
			return redis.ErrSyntax
		}
		s.start, err = redis.Integer(c.Args[2])
		if err != nil {
			return err
		}
		if len(c.Args) > 3 {
			s.end, err = redis.Integer(c.Args[3])
		}
		if err != nil {
			return err
		}
	}
	if !item.Exists() || s.start < 0 && s.start > s.end {
		c.Int(0)
		return nil
	}
	if len(c.Args) == 5 {
		err := s.parseUnit(c.Args[4])
		if err != nil {
			return err
		}
	}
	first, last := s.within(item.Bytes())
	c.Count(countOnes(item.Bytes(), first, last))
	return nil
}

func countOnes(data []byte, at, last int64) (count int) {
	for at <= last {
		if at&7 != 0 || last-at < 63 {
			count += int(bitAt(data, at))
			at++
			continue
		}
		for words := data[at>>3 : (last+1)>>3]; len(words) >= 8; words, at = words[8:], at+64 {
			count += bits.OnesCount64(binary.LittleEndian.Uint64(words))
		}
	}
	return count
}

func bitPos(c *command.Call) error {
	bit, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	if bit != 0 && bit != 1 {
		return redis.Error("ERR The bit argument must be 1 or 0.")
	}
	item, err := c.ReadAs(c.Args[1], store.String)
	if err != nil {
		return err
	}
	if !item.Exists() {
		c.Int(-bit)
		return nil
	}
	s, err := parseSearchSpan(c.Args[3:])
	if err != nil {
		return err
	}
	first, last := s.within(item.Bytes())
	at := findBit(item.Bytes(), byte(bit), first, last)
	// With no end given, the zeros after the string count.
	paddingCounts := bit == 0 && len(c.Args) <= 4
	if first > last || at > last && !paddingCounts {
		at = -1
	}
	c.Int(at)
	return nil
}

func parseSearchSpan(args [][]byte) (s span, err error) {
	s.end = -1
	if len(args) > 3 {
		return s, redis.ErrSyntax
	}
	if len(args) > 0 {
		s.start, err = redis.Integer(args[0])
	}
	if err == nil && len(args) > 2 {
		err = s.parseUnit(args[2])
	}
	if err == nil && len(args) > 1 {
		s.end, err = redis.Integer(args[1])
	}
	return s, err
}

// findBit returns the first place of a bit, or the one after last.
func findBit(data []byte, bit byte, at, last int64) int64 {
	barren := uint64(bit) - 1
	for at <= last {
		switch {
		case at&7 == 0 && last-at >= 63 && binary.LittleEndian.Uint64(data[at>>3:]) == barren:
			at += 64
		case bitAt(data, at) == bit:
			return at
		default:
			at++
		}
	}
	return at
}
