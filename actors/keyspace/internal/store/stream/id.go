package stream

import (
	"cmp"
	"math"
	"strconv"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ID identifies an entry.
type ID struct{ Ms, Seq uint64 }

// MaxID is the last possible id.
var MaxID = ID{math.MaxUint64, math.MaxUint64}

// Compare orders ids.
func (id ID) Compare(other ID) int {
	if id.Ms != other.Ms {
		return cmp.Compare(id.Ms, other.Ms)
	}
	return cmp.Compare(id.Seq, other.Seq)
}

// Before reports whether id comes strictly before other.
func (id ID) Before(other ID) bool {
	return id.Ms < other.Ms || id.Ms == other.Ms && id.Seq < other.Seq
}

// IsZero reports whether the id is 0-0.
func (id ID) IsZero() bool { return id == ID{} }

// Next returns the following id, or false after the last.
func (id ID) Next() (ID, bool) {
	if id.Seq < math.MaxUint64 {
		return ID{id.Ms, id.Seq + 1}, true
	}
	return ID{id.Ms + 1, 0}, id != MaxID
}

// Previous returns the preceding id, or false before the first.
func (id ID) Previous() (ID, bool) {
	if id.Seq > 0 {
		return ID{id.Ms, id.Seq - 1}, true
	}
	return ID{id.Ms - 1, math.MaxUint64}, !id.IsZero()
}

// Append appends the id as "ms-seq".
func (id ID) Append(buf []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(buf, id.Ms, 10), '-'), id.Seq, 10)
}

func (id ID) message() *pb.StreamID { return &pb.StreamID{Ms: id.Ms, Sequence: id.Seq} }

func idOf(message *pb.StreamID) ID { return ID{message.GetMs(), message.GetSequence()} }
