package frontend

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/process"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

// Info gathers the lines of INFO.
type Info = redis.Info

type stats struct {
	runID                                   string
	startedAt                               int64
	connections, rejected, commands, errors int64
	bytesRead, bytesWritten, reads, writes  int64
	inputLimited, outputLimited             int64

	sampledAt       int64
	sampled, perSec [3]int64 // commands, bytes read, bytes written
}

func newStats() stats {
	return stats{runID: terms.NewID(), startedAt: terms.Now(), sampledAt: terms.Now()}
}

func (s *stats) add(counts *pb.GatewayCounts) {
	s.bytesRead += counts.GetBytesRead()
	s.bytesWritten += counts.GetBytesWritten()
	s.reads += counts.GetReads()
	s.writes += counts.GetWrites()
	s.rejected += counts.GetRejectedConnections()
	s.inputLimited += counts.GetInputLimitDisconnections()
	s.outputLimited += counts.GetOutputLimitDisconnections()
}

func (s *stats) sample(now int64) {
	totals := [3]int64{s.commands, s.bytesRead, s.bytesWritten}
	for i, total := range totals {
		s.perSec[i] = (total - s.sampled[i]) * 1000 / max(now-s.sampledAt, 1)
	}
	s.sampled, s.sampledAt = totals, now
}

func (f *Frontend) infoCommand() *Command {
	sections := []struct {
		title string
		write func(*Info)
	}{
		{"Server", f.serverInfo}, {"Clients", f.clientsInfo}, {"Stats", f.statsInfo}, {"CPU", process.WriteCPU},
		{"Sentinel", func(info *Info) { f.Section(info) }},
	}
	return &Command{Name: "info", Arity: -1, Flags: anytime, Categories: redis.CatDangerous, Summary: "Reports on the sentinel and its masters.", Run: func(c *Call) error {
		var parts []string
		for _, section := range sections {
			selects := func(word string) bool {
				return strings.EqualFold(word, section.title) || slices.Contains([]string{"all", "default", "everything"}, strings.ToLower(word))
			}
			if len(c.Args) > 1 && !slices.ContainsFunc(c.Args[1:], selects) {
				continue
			}
			var info Info
			section.write(&info)
			parts = append(parts, "# "+section.title+"\r\n"+info.String())
		}
		c.Verbatim("txt", strings.Join(parts, "\r\n"))
		return nil
	}}
}

func (f *Frontend) serverInfo(info *Info) {
	uptime := (terms.Now() - f.stats.startedAt) / 1000
	info.Text("redis_version", f.settings.Process.RedisVersion)
	info.Text("understudy_version", version.Understudy)
	info.Text("redis_mode", "sentinel")
	info.Text("os", f.facts.System)
	info.Int("arch_bits", strconv.IntSize)
	info.Text("go_version", runtime.Version())
	info.Int("process_id", int64(f.facts.ID))
	info.Text("run_id", f.stats.runID)
	info.Int("tcp_port", cmp.Or(f.settings.Network.Port, f.settings.Tls.Port))
	info.Int("server_time_usec", terms.Now()*1000)
	info.Int("uptime_in_seconds", uptime)
	info.Int("uptime_in_days", uptime/(24*3600))
	info.Text("executable", f.facts.Executable)
	info.Text("config_file", f.settings.Process.ConfigFile)
	for _, field := range f.GatewayInfo {
		info.Text(field.Name, field.Value)
	}
}

func (f *Frontend) clientsInfo(info *Info) {
	connected, waiting := 0, 0
	for _, c := range f.clients {
		if c.closing != pb.Close_CLOSE_UNSPECIFIED {
			continue
		}
		connected++
		if c.waiting {
			waiting++
		}
	}
	info.Count("connected_clients", connected)
	info.Int("maxclients", f.settings.Network.Maxclients)
	info.Count("blocked_clients", waiting)
}

func (f *Frontend) statsInfo(info *Info) {
	s := &f.stats
	info.Int("total_connections_received", s.connections)
	info.Int("total_commands_processed", s.commands)
	info.Int("instantaneous_ops_per_sec", s.perSec[0])
	info.Int("total_net_input_bytes", s.bytesRead)
	info.Int("total_net_output_bytes", s.bytesWritten)
	info.Text("instantaneous_input_kbps", fmt.Sprintf("%.2f", float64(s.perSec[1])/1024))
	info.Text("instantaneous_output_kbps", fmt.Sprintf("%.2f", float64(s.perSec[2])/1024))
	info.Int("rejected_connections", s.rejected)
	info.Int("pubsub_channels", int64(f.Topics(session.Channel)))
	info.Int("pubsub_patterns", int64(f.Topics(session.Pattern)))
	info.Int("total_error_replies", s.errors)
	info.Int("total_reads_processed", s.reads)
	info.Int("total_writes_processed", s.writes)
	info.Int("client_query_buffer_limit_disconnections", s.inputLimited)
	info.Int("client_output_buffer_limit_disconnections", s.outputLimited)
	f.WriteDenialCounts(info)
}
