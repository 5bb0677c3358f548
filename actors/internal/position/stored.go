package position

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// NodeLength is that of a server's id.
	NodeLength = 16

	stampVersion   = "1"
	historyVersion = "1"
	restoredMark   = "restored"
)

// Stamp says which dataset the data files hold, and whose copy they are.
type Stamp struct {
	Lineage, Node string
	// Replicated says that the data has been on more than one server.
	Replicated bool
	// Entry is the quorum entry in force, as text.
	Entry string
}

// String returns the stamp as the files keep it.
func (s Stamp) String() string {
	spread := "s"
	if s.Replicated {
		spread = "r"
	}
	return strings.TrimSuffix(strings.Join([]string{stampVersion, s.Lineage, s.Node, spread, s.Entry}, ":"), ":")
}

// ParseStamp reads what it can of a stamp.
func ParseStamp(text string) Stamp {
	fields := strings.Split(text, ":")
	if len(fields) < 4 || fields[0] != stampVersion {
		return Stamp{}
	}
	stamp := Stamp{Replicated: fields[3] == "r"}
	if IsID(fields[1]) {
		stamp.Lineage = fields[1]
	}
	if len(fields[2]) == NodeLength && isHex(fields[2]) {
		stamp.Node = fields[2]
	}
	if len(fields) > 4 {
		stamp.Entry = fields[4]
	}
	return stamp
}

// Stored is a position as data files keep it.
type Stored struct {
	Position
	// Exact says that the data stands at the offset. Otherwise it has also changed in ways that
	// the stream does not show.
	Exact bool
	// Restored says that an operator has put the data here on purpose, so that it is to win.
	Restored bool
}

// History returns the text that the files keep beside the stamp and the offset.
func (s Stored) History() string {
	mark := ""
	if s.Restored {
		mark = restoredMark
	}
	return fmt.Sprintf("%s:%d:%s:%s", historyVersion, s.Epoch, mark, formatBranches(s.Branches))
}

// FromFiles reads the position that files of any release, or of Redis, have recorded. It does not
// know whether they are empty.
func FromFiles(at *pb.DataPosition) Stored {
	stored := parseHistory(at.GetHistory())
	stored.Lineage = ParseStamp(at.GetLineage()).Lineage
	stored.Offset = max(0, at.GetOffset())
	stored.Written = min(max(0, at.GetWrittenOffset()), stored.Offset)
	stored.Exact = IsID(at.GetReplicationId()) && at.GetOffset() >= 0
	if stored.Exact && stored.Head() != at.GetReplicationId() {
		// There is no history, or a server that keeps none has written on since.
		stored.Branches = []Branch{{ID: at.GetReplicationId()}}
		stored.Written = stored.Offset
	}
	return stored
}

// MarkRestored returns the position for the files of a restore, given the last one in the backup.
func MarkRestored(at *pb.DataPosition) *pb.DataPosition {
	stored := FromFiles(at)
	stored.Restored = true
	return &pb.DataPosition{
		Lineage: at.GetLineage(), Epoch: stored.Epoch, History: stored.History(),
		Offset: stored.Offset, WrittenOffset: stored.Offset, StreamDb: -1,
	}
}

// parseHistory takes one that it cannot read for none: the data matters more than its history.
func parseHistory(text string) Stored {
	fields := strings.Split(text, ":")
	if len(fields) < 4 || fields[0] != historyVersion {
		return Stored{}
	}
	epoch, epochErr := parseEpoch(fields[1])
	branches, branchErr := parseBranches(fields[3])
	if epochErr != nil || branchErr != nil {
		return Stored{}
	}
	return Stored{Position: Position{Epoch: epoch, Branches: branches}, Restored: fields[2] == restoredMark}
}

func formatBranches(branches []Branch) string {
	texts := make([]string, len(branches))
	for i, branch := range branches {
		texts[i] = branch.ID + "@" + strconv.FormatInt(branch.First, 10)
	}
	return strings.Join(texts, "/")
}

func parseBranches(text string) (branches []Branch, err error) {
	if text == "" {
		return nil, nil
	}
	for part := range strings.SplitSeq(text, "/") {
		id, digits, _ := strings.Cut(part, "@")
		first, err := parseOffset(digits)
		if err != nil || !IsID(id) {
			return nil, errors.New("a branch is not an id and an offset")
		}
		if len(branches) < maxBranches {
			branches = append(branches, Branch{ID: id, First: first})
		}
	}
	return branches, nil
}

func parseEpoch(text string) (uint64, error) {
	epoch, err := strconv.ParseUint(text, 10, 62)
	if err != nil {
		return 0, errors.New("the epoch is not a number")
	}
	return epoch, nil
}

func parseOffset(text string) (int64, error) {
	offset, err := strconv.ParseUint(text, 10, 62)
	if err != nil {
		return 0, errors.New("an offset is not a number")
	}
	return int64(offset), nil
}
