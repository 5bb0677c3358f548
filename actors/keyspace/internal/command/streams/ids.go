package streams

import (
	"bytes"
	"math"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errBadID  = redis.Error("ERR Invalid stream ID specified as stream command argument")
	maxIDText = 127
)

func parseNumber(text []byte) (uint64, bool) {
	n, err := strconv.ParseUint(string(bytes.TrimPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("+"))), 10, 64)
	return n, err == nil
}

// parseID reads "ms-seq", or "ms" with a default sequence.
func parseID(arg []byte, defaultSeq uint64) (stream.ID, error) {
	msText, seqText, hasSeq := bytes.Cut(arg, []byte("-"))
	ms, ok := parseNumber(msText)
	seq := defaultSeq
	if ok && hasSeq {
		seq, ok = parseNumber(seqText)
	}
	if !ok || len(arg) > maxIDText {
		return stream.ID{}, errBadID
	}
	return stream.ID{Ms: ms, Seq: seq}, nil
}

func parseIDs(args [][]byte) ([]stream.ID, error) {
	ids := make([]stream.ID, len(args))
	for i, arg := range args {
		var err error
		ids[i], err = parseID(arg, 0)
		if err != nil {
			return nil, err
		}
	}
	return ids, nil
}

// parseIDOrEnd also reads "-" and "+".
func parseIDOrEnd(arg []byte, defaultSeq uint64) (stream.ID, error) {
	switch string(arg) {
	case "-":
		return stream.ID{}, nil
	case "+":
		return stream.MaxID, nil
	}
	return parseID(arg, defaultSeq)
}

// parseBound reads one end of an interval, which "(" makes exclusive.
func parseBound(arg []byte, defaultSeq uint64, inward func(stream.ID) (stream.ID, bool), name string) (stream.ID, error) {
	if len(arg) < 2 || arg[0] != '(' {
		return parseIDOrEnd(arg, defaultSeq)
	}
	id, err := parseID(arg[1:], defaultSeq)
	if err != nil {
		return id, err
	}
	id, ok := inward(id)
	if !ok {
		return id, redis.Errorf("invalid %s ID for the interval", name)
	}
	return id, nil
}

func parseStart(arg []byte) (stream.ID, error) { return parseBound(arg, 0, stream.ID.Next, "start") }

func parseInterval(startArg, endArg []byte) (start, end stream.ID, err error) {
	start, err = parseStart(startArg)
	if err == nil {
		end, err = parseBound(endArg, math.MaxUint64, stream.ID.Previous, "end")
	}
	return start, end, err
}

func writeID(c *command.Call, id stream.ID) {
	var text [41]byte
	c.Bulk(id.Append(text[:0]))
}

func writeEntry(c *command.Call, id stream.ID, items [][]byte) {
	c.Array(2)
	writeID(c, id)
	c.Buf = resp.AppendCommand(c.Buf, items...)
}

// writeEntryAt writes the entry with an id and reports whether it exists.
func writeEntryAt(c *command.Call, s *stream.Stream, id stream.ID) (found bool) {
	s.Range(id, id, func(_ stream.ID, items [][]byte) bool {
		writeEntry(c, id, items)
		found = true
		return false
	})
	return found
}

// writeRange writes an array of at most limit entries, or all of them if that is zero.
func writeRange(c *command.Call, s *stream.Stream, start, end stream.ID, limit int64, reverse bool) {
	mark, count := c.Mark(), 0
	visit := func(id stream.ID, items [][]byte) bool {
		writeEntry(c, id, items)
		count++
		return int64(count) != limit
	}
	if reverse {
		s.ReverseRange(start, end, visit)
	} else {
		s.Range(start, end, visit)
	}
	c.ArrayAt(mark, count)
}
