package files

import (
	"bytes"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The mark file is the line "understudy-voter-mark 1 <node> <entry>", and then lines of
// "<offset> <master's offset> <CRC-32 of those two>", of which the last whole one counts.
const markPrefix = "understudy-voter-mark 1 "

func markHeader(node, entry string) []byte { return []byte(markPrefix + node + " " + entry + "\n") }

func appendMark(line []byte, mark *pb.KeptPoint) []byte {
	start := len(line)
	line = strconv.AppendInt(line, mark.Offset, 10)
	line = append(line, ' ')
	line = strconv.AppendInt(line, mark.MasterOffset, 10)
	sum := crc32.ChecksumIEEE(line[start:])
	line = append(line, ' ')
	line = strconv.AppendUint(line, uint64(sum), 16)
	return append(line, '\n')
}

func parseMarks(text string) (node string, mark quorum.Mark, err error) {
	header, rest, _ := strings.Cut(text, "\n")
	header, named := strings.CutPrefix(header, markPrefix)
	node, entry, _ := strings.Cut(header, " ")
	mark.Entry, err = quorum.ParseEntry(entry)
	if !named || !quorum.IsID(node) || err != nil || mark.Entry.Group == "" {
		return "", quorum.Mark{}, quorum.ErrFormat
	}
	// A power cut leaves anything behind the last sync. The first line is synced with the header.
	for _, line := range slices.Backward(strings.SplitAfter(rest, "\n")) {
		point, whole := parseMark(line)
		if whole {
			mark.Offset, mark.MasterOffset = point.Offset, point.MasterOffset
			return node, mark, nil
		}
	}
	return "", quorum.Mark{}, quorum.ErrFormat
}

func parseMark(line string) (point *pb.KeptPoint, whole bool) {
	words := strings.Fields(line)
	if len(words) != 3 {
		return nil, false
	}
	// A number that cannot be read does not come out the same below.
	offset, _ := strconv.ParseUint(words[0], 10, 62)
	masterOffset, _ := strconv.ParseUint(words[1], 10, 62)
	point = &pb.KeptPoint{Offset: int64(offset), MasterOffset: int64(masterOffset)}
	return point, bytes.Equal(appendMark(nil, point), []byte(line))
}
