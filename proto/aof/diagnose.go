package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
)

// Bounds on the search for a deleted command.
const (
	maxSearchedBatchBytes = 32 << 20
	maxSearchWorkBytes    = 1 << 30
)

// flushCommands are the commands that people delete by hand to get their data back.
var flushCommands = func() (commands [][]byte) {
	for _, name := range []string{"FLUSHALL", "flushall", "FlushAll", "flushAll", "FLUSHDB", "flushdb", "FlushDB", "flushDb"} {
		commands = append(commands, resp.AppendCommand(nil, name))
		for _, mode := range []string{"SYNC", "sync", "ASYNC", "async"} {
			commands = append(commands, resp.AppendCommand(nil, name, mode))
		}
	}
	return commands
}()

// explainMismatch decides what a batch that fails its check means. If only a flush was deleted from
// it, it returns the length that is left.
func (r *Reader) explainMismatch(h *batchHeader, from int64) (int64, error) {
	present := min(h.length, r.end-from)
	if present <= maxSearchedBatchBytes {
		data := make([]byte, present)
		_, err := r.file.ReadAt(data, from)
		if err != nil && present > 0 {
			return 0, fmt.Errorf("reading at offset %d: %w", from, err)
		}
		length, found := withoutFlush(h, data)
		if found {
			r.noteEdit(fmt.Sprintf("a FLUSHALL or FLUSHDB was deleted from the batch at offset %d", r.Start))
			r.shift += h.length - length
			return length, nil
		}
	}
	if present == h.length {
		return 0, r.stop(ErrCorrupt, "a batch whose checksum does not match")
	}
	whole, err := r.onlyLengthIsWrong(h, from)
	if whole || err != nil {
		return 0, errors.Join(err, r.stop(ErrCorrupt, "a batch whose length is wrong"))
	}
	return 0, r.unfinished("an unfinished batch")
}

// withoutFlush looks for a flush command and a place for it that give the batch its checksum back.
func withoutFlush(h *batchHeader, data []byte) (length int64, found bool) {
	work := 0
	for _, flush := range flushCommands {
		length := h.length - int64(len(flush))
		if length < 0 || length > int64(len(data)) || length < int64(len(data)) && data[length] != '#' && data[length] != '*' {
			continue
		}
		parser, before := resp.Parser{Strict: true}, h.lineCRC
		for rest := data[:length]; work < maxSearchWorkBytes; work += len(rest) {
			if crc32.Update(crc32.Update(before, castagnoli, flush), castagnoli, rest) == h.crc {
				return length, true
			}
			_, size, _ := parser.Parse(rest, nil)
			if size == 0 {
				break
			}
			before, rest = crc32.Update(before, castagnoli, rest[:size]), rest[size:]
		}
	}
	return 0, false
}

// onlyLengthIsWrong tells a last batch that is whole, under a damaged length, from one cut short.
func (r *Reader) onlyLengthIsWrong(h *batchHeader, from int64) (bool, error) {
	line := r.window[r.at : r.at+int(from-r.Start)]
	_, afterLength, _ := bytes.Cut(line[coveredFrom+1:], []byte{' '})
	repaired := *h
	repaired.length = r.end - from
	repaired.lineCRC = crc32.Checksum(append([]byte(" "+strconv.FormatInt(repaired.length, 10)+" "), afterLength...), castagnoli)
	return r.matches(&repaired, from)
}

// unfinished returns the error for something that runs past the end of the file. That is a torn
// write only if no sound batch lies within its reach.
func (r *Reader) unfinished(what string) error {
	rest := bufio.NewReaderSize(io.NewSectionReader(r.file, r.Start+1, r.end-r.Start-1), windowBytes)
	for at, work := r.Start+1, int64(0); work < maxSearchWorkBytes; {
		skipped, err := rest.ReadSlice('#')
		switch at += int64(len(skipped)); {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF):
			return r.stop(ErrTorn, what)
		case err != nil:
			return fmt.Errorf("reading at offset %d: %w", at, err)
		}
		ahead, _ := rest.Peek(maxAnnotationBytes)
		if !bytes.HasPrefix(ahead, []byte(batchPrefix[1:])) {
			continue
		}
		line := append([]byte{'#'}, ahead[:bytes.IndexByte(ahead, '\n')+1]...)
		h, ok := parseBatchHeader(line)
		if ok {
			sound, err := r.matches(&h, at-1+int64(len(line)))
			if err != nil {
				return err
			}
			if sound {
				break
			}
			work += min(h.length, r.end-at)
		}
	}
	return r.stop(ErrCorrupt, what+" with more data behind it")
}
