package command

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	errNegativeTimeout = redis.Error("ERR timeout is negative")
	errTimeoutRange    = redis.Error("ERR timeout is out of range")
)

// TimeoutSeconds reads a timeout in seconds and returns its deadline, or zero for none.
func (c *Call) TimeoutSeconds(arg []byte) (deadlineMs int64, err error) {
	seconds, ok := resp.ParseDouble(arg)
	switch ms := math.Ceil(seconds * 1000); {
	case !ok:
		return 0, redis.Error("ERR timeout is not a float or out of range")
	case ms >= math.MaxInt64:
		return 0, errTimeoutRange
	case ms < 0:
		return 0, errNegativeTimeout
	default:
		return c.deadline(int64(ms))
	}
}

// TimeoutMs reads a timeout in milliseconds and returns its deadline, or zero for none.
func (c *Call) TimeoutMs(arg []byte) (deadlineMs int64, err error) {
	ms, ok := resp.ParseInt(arg)
	if !ok {
		return 0, redis.Error("ERR timeout is not an integer or out of range")
	}
	return c.deadline(ms)
}

func (c *Call) deadline(ms int64) (int64, error) {
	switch {
	case ms < 0:
		return 0, errNegativeTimeout
	case ms == 0:
		return 0, nil
	case ms > math.MaxInt64-c.NowMs():
		return 0, errTimeoutRange
	}
	return c.NowMs() + ms, nil
}
