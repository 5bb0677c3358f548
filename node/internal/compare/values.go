package compare

import (
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	pieceBytes    = 64 << 10
	pieceElements = 256
)

func (s *summary) read(r *reading) {
	expiryCommand := "PEXPIRETIME"
	if !r.side.hasExpireTime {
		expiryCommand = "PTTL"
	}
	replies := r.askAll([]string{"TYPE", r.key}, []string{expiryCommand, r.key})
	if replies[0].Text == "none" || replies[0].Text == "" {
		return
	}
	s.kind, s.expiryMs = replies[0].Text, max(0, replies[1].Int)
	if !r.side.hasExpireTime && s.expiryMs > 0 {
		s.expiryMs += time.Now().UnixMilli()
	}
	switch s.kind {
	case "string":
		s.readString(r)
	case "list":
		s.readList(r)
	case "zset":
		s.readSortedSet(r)
	case "set":
		s.readSet(r)
	case "hash":
		s.readHash(r)
	case "stream":
		s.readStream(r)
	default:
		s.opaque = true
	}
	s.torn = r.torn
}

func span(first, count int64) (from, to string) {
	return strconv.FormatInt(first, 10), strconv.FormatInt(first+count-1, 10)
}

func (s *summary) readString(r *reading) {
	content := newDigester()
	for more := true; more; {
		from, to := span(s.length, pieceBytes)
		piece := r.ask("GETRANGE", r.key, from, to).Text
		more = len(piece) == pieceBytes
		if s.length == 0 {
			registers := hyperLogLogRegisters(piece)
			if registers != nil {
				s.kind, s.content = "hyperloglog", digestOf(string(registers))
				return
			}
		}
		s.length += int64(len(piece))
		_, _ = io.WriteString(content, piece)
	}
	s.content = content.digest()
}

// hyperLogLogRegisters returns what a HyperLogLog counts with, or nil for any other string. Equal ones may differ
// in their encoding, and in the count that they have cached.
func hyperLogLogRegisters(value string) []byte {
	const headerBytes, count, bits = 16, 16384, 6
	if len(value) < headerBytes || !strings.HasPrefix(value, "HYLL") {
		return nil
	}
	var registers []byte
	encoding, body := value[4], value[headerBytes:]
	if encoding == 0 && len(body) == count*bits/8 {
		for ; body != ""; body = body[3:] {
			four := uint32(body[0]) | uint32(body[1])<<8 | uint32(body[2])<<16
			registers = append(registers, byte(four&63), byte(four>>6&63), byte(four>>12&63), byte(four>>18))
		}
		return registers
	}
	for encoding == 1 && body != "" && len(registers) < count {
		code, register := body[0], byte(0)
		var run int
		switch {
		case code&0x80 != 0:
			run, register, body = int(code&3)+1, code>>2&31+1, body[1:]
		case code&0x40 == 0:
			run, body = int(code)+1, body[1:]
		case len(body) > 1:
			run, body = int(code&63)<<8+int(body[1])+1, body[2:]
		default:
			return nil
		}
		registers = append(registers, slices.Repeat([]byte{register}, run)...)
	}
	if len(registers) != count || body != "" {
		return nil
	}
	return registers
}

func (s *summary) readList(r *reading) {
	content := newDigester()
	for more := true; more; {
		from, to := span(s.length, pieceElements)
		elements := r.ask("LRANGE", r.key, from, to).Items
		content.add(texts(elements)...)
		s.length += int64(len(elements))
		more = len(elements) == pieceElements
	}
	s.content = content.digest()
}

func (s *summary) readSortedSet(r *reading) {
	content := newDigester()
	for more := true; more; {
		from, to := span(s.length, pieceElements)
		pairs := r.ask("ZRANGE", r.key, from, to, "WITHSCORES").Items
		for i := 0; i+1 < len(pairs); i += 2 {
			content.add(pairs[i].Text, canonicalScore(pairs[i+1].Text))
			s.length++
		}
		more = len(pairs) == 2*pieceElements
	}
	s.content = content.digest()
}

// canonicalScore undoes the ways in which servers print one number, and the sign that some drop from zero.
func canonicalScore(text string) string {
	score, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return text
	}
	if score == 0 {
		return "0"
	}
	return strconv.FormatFloat(score, 'g', -1, 64)
}

// scanMembers hands over the pages of SSCAN or HSCAN.
func scanMembers(r *reading, command string, visit func(page []resp.Value)) {
	for cursor, more := "0", true; more; more = cursor != "0" && cursor != "" {
		reply := r.ask(command, r.key, cursor, "COUNT", strconv.Itoa(pieceElements))
		cursor = dial.Item(reply, 0).Text
		visit(dial.Item(reply, 1).Items)
	}
}

func (s *summary) readSet(r *reading) {
	seen := map[digest]bool{}
	scanMembers(r, "SSCAN", func(page []resp.Value) {
		for _, member := range page {
			name := digestOf(member.Text)
			if !seen[name] {
				seen[name] = true
				s.content.mix(name)
			}
		}
	})
	s.length = int64(len(seen))
}

// readHash counts the fields itself, since HLEN includes those that have expired and are not yet removed.
func (s *summary) readHash(r *reading) {
	seen := map[digest]bool{}
	s.fieldExpiryMs = map[digest]int64{}
	scanMembers(r, "HSCAN", func(page []resp.Value) {
		expiries := fieldExpiries(r, page)
		for i := 0; i+1 < len(page); i += 2 {
			const gone = -2
			name, expiryMs := digestOf(page[i].Text), dial.Item(expiries, i/2).Int
			if seen[name] || expiryMs == gone {
				continue
			}
			seen[name] = true
			s.content.mix(digestOf(page[i].Text, page[i+1].Text))
			if expiryMs > 0 {
				s.fieldExpiryMs[name] = expiryMs
			}
		}
	})
	s.length = int64(len(seen))
}

func fieldExpiries(r *reading, page []resp.Value) resp.Value {
	if !r.side.hasFieldExpiry || len(page) < 2 {
		return resp.Value{}
	}
	command := []string{"HPEXPIRETIME", r.key, "FIELDS", strconv.Itoa(len(page) / 2)}
	for i := 0; i+1 < len(page); i += 2 {
		command = append(command, page[i].Text)
	}
	return r.ask(command...)
}
