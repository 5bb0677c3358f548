package rdb

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// idempotency reads the tail of a stream of Redis 8.6.
func (r *Reader) idempotency(*pb.StreamState) {
	_, _ = r.length(), r.length() // the limits
	if r.length() > 0 {
		r.fail(ErrUnsupported, "the stream %s remembers ids of idempotent producers, which is not supported", QuoteKey(r.value.key))
	}
	_, _ = r.length(), r.length() // the counters
}
