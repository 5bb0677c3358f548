package info

import (
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Rates are taken over this many samples, which are at least sampleEvery apart.
const (
	rateSamples = 16
	sampleEvery = 90 * time.Millisecond
)

type sample struct {
	at                      time.Duration
	commands, read, written int64
	cycles                  cycles
}

// cycles describes the keyspace's messages, which are its turns of an event loop.
type cycles struct {
	count         int64
	took, longest time.Duration
	// What Stats.Commands was when the last one ended.
	commandsBefore, mostCommands int64
}

// Stats is the rates and the times of the keyspace's turns.
type Stats struct {
	// InAOF is the time that the keyspace has spent handing effects to the AOF actor, which does the writing.
	InAOF time.Duration

	engine  *engine.Engine
	samples []sample // oldest first
	cycles  cycles
	// ticked is set during a message that runs the periodic work, and inTicks sums those messages.
	ticked  bool
	inTicks time.Duration
}

func installStats(e *engine.Engine) *Stats {
	s := &Stats{engine: e}
	e.AddInfo("stats", s.write)
	e.AddInfo("debug", func(info *redis.Info) {
		info.Int("eventloop_duration_aof_sum", s.InAOF.Microseconds())
		info.Int("eventloop_duration_cron_sum", s.inTicks.Microseconds())
		info.Int("eventloop_duration_max", s.cycles.longest.Microseconds())
		info.Int("eventloop_cmd_per_cycle_max", s.cycles.mostCommands)
	})
	return s
}

// Reset is part of CONFIG RESETSTAT.
func (s *Stats) Reset() { *s = Stats{engine: s.engine} }

// EndMessage counts a turn.
func (s *Stats) EndMessage() {
	c, took, commands := &s.cycles, s.engine.MessageAge(), s.engine.Stats.Commands
	if s.ticked {
		s.ticked, s.inTicks = false, s.inTicks+took
	}
	c.count++
	c.took += took
	c.longest, c.mostCommands, c.commandsBefore = max(c.longest, took), max(c.mostCommands, commands-c.commandsBefore), commands
}

// Tick takes a sample for the rates.
func (s *Stats) Tick() {
	s.ticked = true
	now, counters := s.engine.Elapsed(), &s.engine.Stats
	if len(s.samples) > 0 && now-s.samples[len(s.samples)-1].at < sampleEvery {
		return
	}
	if len(s.samples) == rateSamples {
		s.samples = slices.Delete(s.samples, 0, 1)
	}
	s.samples = append(s.samples, sample{now, counters.Commands, counters.BytesRead, counters.BytesWritten, s.cycles})
}

func (s *Stats) write(info *redis.Info) {
	var first, last sample
	if len(s.samples) > 0 {
		first, last = s.samples[0], s.samples[len(s.samples)-1]
	}
	perSecond := func(change int64) float64 { return float64(change) / max(last.at-first.at, sampleEvery).Seconds() }
	counters := &s.engine.Stats
	info.Int("total_connections_received", counters.Connections)
	info.Int("total_commands_processed", counters.Commands)
	info.Int("instantaneous_ops_per_sec", int64(perSecond(last.commands-first.commands)))
	info.Int("total_net_input_bytes", counters.BytesRead)
	info.Int("total_net_output_bytes", counters.BytesWritten)
	info.Format("instantaneous_input_kbps", "%.2f", perSecond(last.read-first.read)/1024)
	info.Format("instantaneous_output_kbps", "%.2f", perSecond(last.written-first.written)/1024)
	info.Int("rejected_connections", counters.RejectedConnections)
	// Redis's name and Valkey's.
	info.Int("expired_subkeys", counters.ExpiredFields)
	info.Int("expired_fields", counters.ExpiredFields)
	info.Int("expired_keys", counters.Expired)
	info.Int("evicted_keys", counters.Evicted)
	info.Int("keyspace_hits", counters.Hits)
	info.Int("keyspace_misses", counters.Misses)
	info.Int("total_error_replies", counters.ErrorReplies)
	info.Int("total_reads_processed", counters.Reads)
	info.Int("total_writes_processed", counters.Writes)
	info.Int("client_query_buffer_limit_disconnections", counters.InputLimitDisconnections)
	info.Int("client_output_buffer_limit_disconnections", counters.OutputLimitDisconnections)

	var inCommands time.Duration
	for _, spec := range s.engine.Commands.All() {
		// These include the time of the commands that they call.
		if spec.Flags&redis.Scripted == 0 && spec.FullName != "exec" {
			inCommands += spec.Stats.Time
		}
	}
	recent := last.cycles.count - first.cycles.count
	info.Int("eventloop_cycles", s.cycles.count)
	info.Int("eventloop_duration_sum", s.cycles.took.Microseconds())
	info.Int("eventloop_duration_cmd_sum", inCommands.Microseconds())
	info.Int("instantaneous_eventloop_cycles_per_sec", int64(perSecond(recent)))
	info.Int("instantaneous_eventloop_duration_usec", (last.cycles.took-first.cycles.took).Microseconds()/max(recent, 1))
}
