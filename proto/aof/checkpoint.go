package aof

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strconv"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A checkpoint is a line just ahead of a batch's annotation, with the rest of the position after
// that batch. Redis, and releases that do not know it, skip it:
//
//	#UH1 <crc> <written offset> <series> <revision> <history>
//
// The CRC-32C covers the rest of the line and the CRC digits of the annotation, so a checkpoint
// counts only with its own batch, whose annotation then has every field. A later batch with
// commands moves the written offset to its own offset, and adds its length to the revision. A full
// annotation without a checkpoint comes from a writer that keeps no history, and ends the history.
const (
	checkpointPrefix = "#UH1 "
	// A reader finds the last position from the last checkpoint, so one is never far from the end.
	checkpointEveryBytes = 1 << 20
	maxHistoryText       = maxAnnotationBytes - 100
)

// checkpoint is a parsed line that waits for its batch.
type checkpoint struct {
	crc, lineCRC              uint32
	written, series, revision int64
	history                   string
}

// appendCheckpoint leaves the CRC to sealCheckpoint.
func appendCheckpoint(buf []byte, position *pb.DataPosition) []byte {
	buf = append(buf, checkpointPrefix+"00000000"...)
	buf = appendNumber(buf, position.WrittenOffset)
	buf = appendNumber(buf, position.Series)
	buf = appendNumber(buf, position.Revision)
	buf = appendWord(buf, position.History, maxHistoryText)
	return append(buf, '\r', '\n')
}

func sealCheckpoint(line, annotation []byte) {
	crc := crc32.Checksum(line[coveredFrom:], castagnoli)
	putCRC(line, crc32.Update(crc, castagnoli, crcDigitsOf(annotation)))
}

// parseCheckpoint returns nil for a damaged line: the data matters more than its history.
func parseCheckpoint(line []byte) *checkpoint {
	fields := strings.Fields(string(line))
	if len(fields) != 6 || len(fields[1]) != crcDigits {
		return nil
	}
	crc, crcErr := strconv.ParseUint(fields[1], 16, 32)
	written, writtenErr := strconv.ParseInt(fields[2], 10, 64)
	series, seriesErr := strconv.ParseInt(fields[3], 10, 64)
	revision, revisionErr := strconv.ParseInt(fields[4], 10, 64)
	if errors.Join(crcErr, writtenErr, seriesErr, revisionErr) != nil {
		return nil
	}
	return &checkpoint{
		crc: uint32(crc), lineCRC: crc32.Checksum(line[coveredFrom:], castagnoli),
		written: written, series: series, revision: revision, history: wordText([]byte(fields[5])),
	}
}

func (c *checkpoint) belongsTo(annotation []byte) bool {
	return c != nil && crc32.Update(c.lineCRC, castagnoli, crcDigitsOf(annotation)) == c.crc
}

// LastPosition returns where a file's commands lead, by reading from its last checkpoint on. It
// returns nil if there is none near the end. It does not see damage or edits before that
// checkpoint that have left the offsets as they were; a Reader does.
func LastPosition(file io.ReaderAt, size int64) (*pb.DataPosition, error) {
	tail := make([]byte, min(size, 4*checkpointEveryBytes))
	tailStart := size - int64(len(tail))
	_, err := file.ReadAt(tail, tailStart)
	if err != nil && len(tail) > 0 {
		return nil, fmt.Errorf("reading at offset %d: %w", tailStart, err)
	}
	// Values may hold what looks like a checkpoint, and the last may belong to a torn batch.
	const maxCandidates = 8
	for range maxCandidates {
		index := bytes.LastIndex(tail, []byte(checkpointPrefix))
		if index < 0 {
			break
		}
		tail = tail[:index]
		reader, err := NewReader(file, tailStart+int64(index), size, &pb.DataPosition{})
		if err != nil {
			return nil, err
		}
		for err == nil {
			_, err = reader.Next()
		}
		reachedEnd := errors.Is(err, io.EOF) || errors.Is(err, ErrTorn)
		if reachedEnd && len(reader.Edits) == 0 && hasCheckpoint(reader.position) {
			return reader.Position(), nil
		}
	}
	return nil, nil
}

// hasCheckpoint reports whether a position has more than an annotation can hold.
func hasCheckpoint(position *pb.DataPosition) bool {
	return position.History != "" || position.Series != 0
}
