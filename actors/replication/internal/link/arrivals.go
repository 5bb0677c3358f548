package link

import (
	"io"
	"strconv"
	"sync/atomic"

	"github.com/understudy-db/understudy/proto/resp"
)

// arrivals counts the stream's bytes as they are read. A master under durability quorum hears of
// them while a large write is on its way, and so keeps waiting for this replica. That is no vote.
type arrivals struct {
	source io.Reader
	// offset is where the bytes read so far end in the stream.
	offset atomic.Int64
	// Only whoever is writing acknowledgements uses this.
	reported int64
}

func (a *arrivals) Read(p []byte) (int, error) {
	n, err := a.source.Read(p)
	a.offset.Add(int64(n))
	return n, err
}

// report returns nil unless bytes have arrived that no report has covered.
func (a *arrivals) report(acknowledged int64) []byte {
	if a == nil {
		return nil
	}
	offset := a.offset.Load()
	if offset <= max(acknowledged, a.reported) {
		return nil
	}
	a.reported = offset
	return resp.AppendCommand(nil, "REPLCONF", "ACK", strconv.FormatInt(acknowledged, 10), "RECEIVED", strconv.FormatInt(offset, 10))
}
