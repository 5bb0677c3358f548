package engine

import (
	"math/bits"
	"strings"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Scripts can invent error codes, so only this many are told apart.
const maxErrorCodes = 128

// Stats is what the engine counts.
type Stats struct {
	Counters
	StartedAtMs int64
	// Changes only ever grows. The save rules compare it with its value at the last save.
	Changes int64
	// ClientBufferBytes is what the gateway holds for all connections.
	ClientBufferBytes int64
	// Features keep these current. They count as used memory, but no key is evicted for them.
	BacklogBytes, ReplicaBufferBytes, AOFBufferBytes, ScriptBytes int64
}

// Counters is the part of Stats that CONFIG RESETSTAT clears.
type Counters struct {
	Commands, Connections, RejectedConnections          int64
	Hits, Misses, Expired, Evicted                      int64
	BytesRead, BytesWritten, Reads, Writes              int64
	InputLimitDisconnections, OutputLimitDisconnections int64
	ErrorReplies                                        int64
	ErrorsByCode                                        map[string]int64
}

// CountError counts an error reply under its code.
func (s *Stats) CountError(text string) {
	s.ErrorReplies++
	code, _, _ := strings.Cut(text, " ")
	if len(code) > 32 {
		code = "ERR"
	}
	if s.ErrorsByCode == nil {
		s.ErrorsByCode = map[string]int64{}
	}
	if _, known := s.ErrorsByCode[code]; known || len(s.ErrorsByCode) < maxErrorCodes {
		s.ErrorsByCode[strings.Clone(code)]++
	}
}

func (s *Stats) addGatewayCounts(counts *pb.GatewayCounts) {
	s.BytesRead += counts.GetBytesRead()
	s.BytesWritten += counts.GetBytesWritten()
	s.Reads += counts.GetReads()
	s.Writes += counts.GetWrites()
	s.RejectedConnections += counts.GetRejectedConnections()
	s.InputLimitDisconnections += counts.GetInputLimitDisconnections()
	s.OutputLimitDisconnections += counts.GetOutputLimitDisconnections()
}

// ResetStats clears the counters, here and in every feature.
func (e *Engine) ResetStats() {
	e.Stats.Counters = Counters{}
	for _, spec := range e.Commands.all {
		spec.Stats = CommandStats{}
	}
	run(e.Hooks.ResetStats)
}

// CommandStats is what is counted for one command.
type CommandStats struct {
	Calls, Rejected, Failed int64
	Time                    time.Duration
	// Latency is nil until the command has run.
	Latency *Histogram
}

func (s *CommandStats) record(took time.Duration, failed, withLatency bool) {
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
