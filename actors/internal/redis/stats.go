package redis

import (
	"math/bits"
	"time"
)

// CommandStats is what is counted for one command.
type CommandStats struct {
	Calls, Rejected, Failed int64
	Time                    time.Duration
	// Latency is nil until the command has run.
	Latency *Histogram
}

// Record counts one call.
func (s *CommandStats) Record(took time.Duration, failed, withLatency bool) {
	s.Calls++
	s.Time += took
	if failed {
		s.Failed++
	}
	if !withLatency {
		return
	}
	if s.Latency == nil {
		s.Latency = &Histogram{}
	}
	s.Latency.add(took)
}

const (
	histogramStepBits = 5
	histogramSteps    = 1 << histogramStepBits
	histogramBits     = 40 // about 18 minutes of nanoseconds
)

// Histogram counts durations in buckets about 3% wide.
type Histogram [(histogramBits - histogramStepBits + 1) * histogramSteps]int64

func (h *Histogram) add(took time.Duration) {
	ns := min(uint64(took), 1<<histogramBits-1)
	shift := max(0, bits.Len64(ns)-histogramStepBits-1)
	h[shift*histogramSteps+int(ns>>shift)]++
}

// Buckets yields the upper bound and count of each bucket that is not empty, in order.
func (h *Histogram) Buckets(yield func(upTo time.Duration, count int64) bool) {
	for i, count := range h {
		shift := max(0, i/histogramSteps-1)
		if count > 0 && !yield(time.Duration(i-shift*histogramSteps+1)<<shift-1, count) {
			return
		}
	}
}
