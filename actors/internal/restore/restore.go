// Package restore writes keys as the commands that bring them back.
package restore

import (
	"strconv"

	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Command returns the RESTORE of a whole record. It keeps the expiry time, and replaces no key.
func Command(record *pb.Record, dialect pb.RdbDialect) ([][]byte, error) {
	encoder := rdb.Encoder{Version: rdb.VersionFor(rdb.FeaturesOf(record), dialect)}
	payload, err := encoder.AppendPayload(nil, record)
	expireAt := strconv.AppendInt(nil, record.ExpireAtMs, 10)
	return [][]byte{[]byte("RESTORE"), record.Key, expireAt, payload, []byte("ABSTTL")}, err
}
