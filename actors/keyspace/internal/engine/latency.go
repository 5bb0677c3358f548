package engine

import (
	"reflect"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ReportLatency gives the latency monitor an event that reached latency-monitor-threshold, and
// otherwise costs a comparison or two. Other actors send a pb.LatencySample instead.
func (e *Engine) ReportLatency(event string, took time.Duration) {
	threshold := e.Settings.Keyspace.LatencyMonitorThreshold
	if threshold == 0 || took.Milliseconds() < threshold {
		return
	}
	record := e.handlers[reflect.TypeFor[*pb.LatencySample]()]
	if record != nil {
		record(&pb.LatencySample{Event: event, DurationUs: took.Microseconds()})
	}
}
