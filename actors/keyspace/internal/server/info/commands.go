package info

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func writeCommands(e *engine.Engine, info *redis.Info) {
	for _, spec := range e.Commands.All() {
		stats := spec.Stats
		if stats.Calls+stats.Rejected > 0 {
			info.Format("cmdstat_"+spec.FullName, "calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				stats.Calls, stats.Time.Microseconds(), microseconds(stats.Time)/float64(max(stats.Calls, 1)), stats.Rejected, stats.Failed)
		}
	}
}

// Scripts choose error codes, and these characters would break a field's name.
var fieldName = strings.NewReplacer("#", "_", ":", "_", "\r", "_", "\n", "_")

func writeErrors(e *engine.Engine, info *redis.Info) {
	for _, code := range slices.Sorted(maps.Keys(e.Stats.ErrorsByCode)) {
		info.Format("errorstat_"+fieldName.Replace(code), "count=%d", e.Stats.ErrorsByCode[code])
	}
}

func writeLatencies(e *engine.Engine, info *redis.Info) {
	if !e.Settings.Keyspace.LatencyTracking {
		return
	}
	for _, spec := range e.Commands.All() {
		if spec.Stats.Latency == nil {
			continue
		}
		var fields []string
		for _, share := range e.Settings.Keyspace.LatencyTrackingInfoPercentiles {
			fields = append(fields, fmt.Sprintf("p%s=%.3f", strconv.FormatFloat(share, 'f', -1, 64), microseconds(percentile(spec.Stats.Latency, share))))
		}
		info.Text("latency_percentiles_usec_"+spec.FullName, strings.Join(fields, ","))
	}
}

func percentile(histogram *redis.Histogram, share float64) (bound time.Duration) {
	var total int64
	for _, count := range histogram {
		total += count
	}
	remaining := int64(math.Round(share / 100 * float64(total)))
	for upTo, count := range histogram.Buckets {
		bound, remaining = upTo, remaining-count
		if remaining <= 0 {
			break
		}
	}
	return bound
}
