package engine

import (
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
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
	ExpiredFields                                       int64
	BytesRead, BytesWritten, Reads, Writes              int64
	InputLimitDisconnections, OutputLimitDisconnections int64
	EvictedClients                                      int64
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
	_, known := s.ErrorsByCode[code]
	if known || len(s.ErrorsByCode) < maxErrorCodes {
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
	for _, spec := range e.Commands.All() {
		spec.Stats = redis.CommandStats{}
	}
	e.Features.ResetStats()
}
