package aof

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A batch of commands follows an annotation, which Redis skips:
//
//	#US1 <crc> <length> <at> [<offset> <db> [<id> <lineage> <epoch>]]
//
// The CRC-32C covers the rest of the line and the commands. At is where the line was written in its
// file, which shows whether anything before it has been cut out. The remaining fields are the
// replication position after the batch; the last three appear when they change, "-" for empty.
const (
	batchFamily     = "#US"
	batchPrefix     = batchFamily + "1 "
	timestampPrefix = "#TS:"
	crcDigits       = 8
	coveredFrom     = len(batchPrefix) + crcDigits
	// Redis reads annotations into a buffer of this size.
	maxAnnotationBytes = 1024
	maxPositionText    = 256
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Framer writes the annotations of one file. The zero value suits a file's start or any later point.
type Framer struct {
	seconds int64
	// What a reader knows of the position after the batches so far.
	named                     bool
	id, lineage, history      string
	epoch                     uint64
	written, series, revision int64
	checkpointAt              int64
}

// AppendAnnotations appends what goes ahead of commands that are written at an offset of the file.
// A time of zero writes no timestamp, and a nil position says that it is unknown.
func (f *Framer) AppendAnnotations(buf []byte, at int64, commands []byte, position *pb.DataPosition, seconds int64) []byte {
	origin := at - int64(len(buf))
	if seconds > f.seconds {
		f.seconds = seconds
		buf = append(strconv.AppendInt(append(buf, timestampPrefix...), seconds, 10), '\r', '\n')
	}
	inFull := position != nil && f.advance(position, int64(len(commands)), at)
	checkpointStart := len(buf)
	if inFull && hasCheckpoint(position) {
		buf = appendCheckpoint(buf, position)
	}
	start := len(buf)
	buf = append(buf, batchPrefix+"00000000"...)
	buf = appendNumber(appendNumber(buf, int64(len(commands))), origin+int64(start))
	if position != nil {
		buf = appendNumber(appendNumber(buf, position.Offset), position.StreamDb)
	}
	if inFull {
		buf = appendWord(buf, f.id, maxPositionText)
		buf = appendWord(buf, f.lineage, maxPositionText)
		buf = appendNumber(buf, int64(f.epoch))
	}
	buf = append(buf, '\r', '\n')
	annotation := buf[start:]
	putCRC(annotation, crc32.Update(crc32.Checksum(annotation[coveredFrom:], castagnoli), castagnoli, commands))
	if checkpointStart < start {
		sealCheckpoint(buf[checkpointStart:start], annotation)
	}
	return buf
}

// advance follows what a reader will conclude from a batch, and reports whether the position must
// be written in full for it to be right.
func (f *Framer) advance(position *pb.DataPosition, length, at int64) (inFull bool) {
	if length > 0 {
		f.written = position.Offset
		f.revision += length
	}
	sameNames := f.named && f.id == position.ReplicationId && f.lineage == position.Lineage && f.epoch == position.Epoch
	sameHistory := f.history == position.History && f.series == position.Series
	countsFollow := f.written >= position.WrittenOffset && (f.series == 0 || f.revision == position.Revision)
	checkpointDue := hasCheckpoint(position) && at-f.checkpointAt >= checkpointEveryBytes
	if sameNames && sameHistory && countsFollow && !checkpointDue {
		return false
	}
	*f = Framer{
		seconds: f.seconds, named: true, checkpointAt: at,
		id: position.ReplicationId, lineage: position.Lineage, history: position.History, epoch: position.Epoch,
		written: position.WrittenOffset, series: position.Series, revision: position.Revision,
	}
	return true
}

func crcDigitsOf(line []byte) []byte { return line[len(batchPrefix):coveredFrom] }

func putCRC(line []byte, crc uint32) {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], crc)
	hex.Encode(crcDigitsOf(line), raw[:])
}

func appendNumber(buf []byte, n int64) []byte { return strconv.AppendInt(append(buf, ' '), n, 10) }

// appendWord leaves out a text that would break the line: a master chooses these.
func appendWord(buf []byte, word string, longest int) []byte {
	for i := range len(word) {
		if word[i] <= ' ' || i == longest {
			word = ""
			break
		}
	}
	if word == "" {
		word = "-"
	}
	return append(append(buf, ' '), word...)
}

// batchHeader is a parsed annotation. Its words point into the line.
type batchHeader struct {
	crc, lineCRC      uint32
	length, at        int64
	positioned, named bool
	offset, db, epoch int64
	id, lineage       []byte
}

// parseBatchHeader reads a whole line, with its line end.
func parseBatchHeader(line []byte) (h batchHeader, ok bool) {
	var crc [4]byte
	if len(line) < coveredFrom+3 || !bytes.HasPrefix(line, []byte(batchPrefix)) {
		return h, false
	}
	_, err := hex.Decode(crc[:], line[len(batchPrefix):coveredFrom])
	if err != nil {
		return h, false
	}
	h.crc, h.lineCRC = binary.BigEndian.Uint32(crc[:]), crc32.Checksum(line[coveredFrom:], castagnoli)
	rest := line[coveredFrom+1 : len(line)-2]
	ok = true
	word := func() (next []byte) {
		next, rest, _ = bytes.Cut(rest, []byte{' '})
		return next
	}
	number := func() int64 {
		n, isNumber := resp.ParseInt(word())
		ok = ok && isNumber
		return n
	}
	h.length, h.at = number(), number()
	h.positioned = len(rest) > 0
	if h.positioned {
		h.offset, h.db = number(), number()
	}
	h.named = len(rest) > 0
	if h.named {
		h.id, h.lineage, h.epoch = word(), word(), number()
	}
	return h, ok && h.length >= 0 && h.length < 1<<60
}

func wordText(word []byte) string {
	if string(word) == "-" {
		return ""
	}
	return string(word)
}
