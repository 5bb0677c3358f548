package stream

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const noID = "0000000000000000000000000000000000000000"

// traffic is the keyspace's part of replication's counters.
type traffic struct {
	bytesIn, bytesOut, unexpectedErrors int64
	// The totals a second ago, and how much they grew in the second before.
	sampledIn, sampledOut, rateIn, rateOut int64
	// atReset is where the replication actor's counts stood at CONFIG RESETSTAT.
	atReset *pb.SyncCounts
}

// ResetStats is part of CONFIG RESETSTAT.
func (s *Stream) ResetStats() { s.traffic = traffic{atReset: s.order.View.Counts} }

// counted returns one of the replication actor's counts.
func (s *Stream) counted(of func(*pb.SyncCounts) int64) int64 {
	return of(s.order.View.Counts) - of(s.traffic.atReset)
}

func (s *Stream) totalBytes() (in, out int64) {
	in = s.traffic.bytesIn + s.counted((*pb.SyncCounts).GetSnapshotBytesIn)
	out = s.traffic.bytesOut + s.counted((*pb.SyncCounts).GetSnapshotBytesOut)
	return in, out
}

func (s *Stream) sampleTraffic() {
	t := &s.traffic
	in, out := s.totalBytes()
	t.rateIn, t.rateOut = in-t.sampledIn, out-t.sampledOut
	t.sampledIn, t.sampledOut = in, out
}

func (s *Stream) addInfo() {
	s.e.AddInfo("replication", s.writeReplication)
	s.e.AddInfo("stats", s.writeStats)
	s.e.AddInfo("server", func(info *redis.Info) {
		endsAtMs := s.order.View.ShutdownEndsAtMs
		if endsAtMs != 0 {
			info.Int("shutdown_in_milliseconds", max(0, endsAtMs-s.e.NowMs()))
		}
	})
}

func (s *Stream) writeStats(info *redis.Info) {
	in, out := s.totalBytes()
	info.Int("total_net_repl_input_bytes", in)
	info.Int("total_net_repl_output_bytes", out)
	info.Format("instantaneous_input_repl_kbps", "%.2f", float64(s.traffic.rateIn)/1024)
	info.Format("instantaneous_output_repl_kbps", "%.2f", float64(s.traffic.rateOut)/1024)
	info.Int("sync_full", s.counted((*pb.SyncCounts).GetFull))
	info.Int("sync_partial_ok", s.counted((*pb.SyncCounts).GetPartialAccepted))
	info.Int("sync_partial_err", s.counted((*pb.SyncCounts).GetPartialRefused))
	info.Int("sync_refused_lineage", s.counted((*pb.SyncCounts).GetRefusedMasters))
	info.Int("unexpected_error_replies", s.traffic.unexpectedErrors)
}

// Position returns the server's report of itself as of now, if it has looked at its files.
func (s *Stream) Position() (position.Report, bool) {
	view := s.order.View
	report, err := position.Parse(view.Position)
	if err != nil || report.Loading {
		return report, err == nil
	}
	report.Empty = s.e.KeyCount() == 0
	if view.Recorded {
		report.Offset, report.Written = s.Offset(), s.e.Effects.Written
	}
	return report, true
}

func (s *Stream) writeReplication(info *redis.Info) {
	view := s.order.View
	if s.e.Mode.Replica {
		info.Text("role", "slave")
		s.writeLink(info)
	} else {
		info.Text("role", "master")
	}
	info.Count("connected_slaves", len(s.replicas.connected))
	if s.wantsGoodReplicas() {
		info.Count("min_slaves_good_slaves", s.replicas.good)
	}
	for i, from := range s.replicas.connected {
		info.Format("slave"+strconv.Itoa(i), "ip=%s,port=%d,state=%s,offset=%d,lag=%d",
			from.view.Host, from.view.Port, from.view.State, max(0, from.acked), s.lagSeconds(from))
	}
	info.Text("master_failover_state", cmp.Or(view.FailoverState, "no-failover"))
	info.Text("master_replid", cmp.Or(view.ReplicationId, noID))
	info.Text("master_replid2", cmp.Or(view.PreviousId, noID))
	info.Int("master_repl_offset", s.Offset())
	info.Int("second_repl_offset", view.SecondOffset)
	s.writeBacklog(info)

	report, known := s.Position()
	info.Text("lineage_id", cmp.Or(report.Lineage, "unknown"))
	info.Text("node_id", report.Node)
	if known {
		info.Text("position", report.String())
	}
	if view.Refusal != "" {
		info.Text("refusal", view.Refusal)
		info.Text("refusal_way_out", view.WayOut)
	}
	info.Flag("disk_failing", view.DiskFailing)
	info.Text("durability", s.settings().Durability)
}

func (s *Stream) writeBacklog(info *redis.Info) {
	var first, length int64
	if s.order.View.Recorded {
		s.measureBuffers()
		first, length = s.oldestHeld()+1, s.Offset()-s.oldestHeld()
	}
	info.Flag("repl_backlog_active", s.order.View.Recorded)
	info.Int("repl_backlog_size", s.backlogSize())
	info.Int("repl_backlog_first_byte_offset", first)
	info.Int("repl_backlog_histlen", length)
}

// secondsSince returns -1 for a time of zero.
func (s *Stream) secondsSince(thenMs int64) int64 {
	if thenMs == 0 {
		return -1
	}
	return max(0, s.e.NowMs()-thenMs) / 1000
}

func (s *Stream) writeLink(info *redis.Info) {
	view, own, up := s.order.View, s.settings(), s.link.client != nil
	info.Text("master_host", own.MasterHost)
	info.Int("master_port", own.MasterPort)
	if up {
		info.Text("master_link_status", "up")
		info.Int("master_last_io_seconds_ago", s.secondsSince(s.link.heardAtMs))
	} else {
		info.Text("master_link_status", "down")
		info.Int("master_last_io_seconds_ago", -1)
	}
	read := s.Offset()
	for _, batch := range s.link.held {
		read += int64(len(batch.Data))
	}
	info.Flag("master_sync_in_progress", view.Sync != nil)
	info.Int("slave_read_repl_offset", read)
	info.Int("slave_repl_offset", s.Offset())
	if view.Sync != nil {
		s.writeSync(info, view.Sync)
	}
	if !up {
		info.Int("master_link_down_since_seconds", s.secondsSince(view.LinkDownAtMs))
	}
	if view.SyncRefused != "" {
		info.Text("master_sync_refused", view.SyncRefused)
	}
	if view.HaltedAt != "" {
		info.Text("master_stream_halted_at", view.HaltedAt)
	}
	if view.SnapshotError != "" {
		info.Text("master_snapshot_error", view.SnapshotError)
	}
	info.Int("slave_priority", own.ReplicaPriority)
	info.Flag("slave_read_only", own.ReplicaReadOnly)
	info.Flag("replica_announced", own.ReplicaAnnounced)
}

func (s *Stream) writeSync(info *redis.Info, sync *pb.SyncProgress) {
	var percent float64
	if sync.Size > 0 {
		percent = 100 * float64(sync.Received) / float64(sync.Size)
	}
	info.Int("master_sync_total_bytes", max(0, sync.Size))
	info.Int("master_sync_read_bytes", sync.Received)
	info.Int("master_sync_left_bytes", max(0, sync.Size-sync.Received))
	info.Format("master_sync_perc", "%.2f", percent)
	info.Int("master_sync_last_io_seconds_ago", s.secondsSince(sync.HeardAtMs))
}

func (s *Stream) role(c *engine.Call) error {
	if s.e.Mode.Replica {
		offset := int64(-1)
		if s.link.client != nil {
			offset = s.Offset()
		}
		c.Array(5)
		c.BulkString("slave")
		c.BulkString(s.settings().MasterHost)
		c.Int(s.settings().MasterPort)
		c.BulkString(s.order.View.LinkState)
		c.Int(offset)
		return nil
	}
	online := slices.DeleteFunc(slices.Clone(s.replicas.connected), func(from *report) bool { return !from.online })
	c.Array(3)
	c.BulkString("master")
	c.Int(s.Offset())
	c.Array(len(online))
	for _, from := range online {
		c.BulkStrings(from.view.Host, strconv.FormatInt(from.view.Port, 10), strconv.FormatInt(max(0, from.acked), 10))
	}
	return nil
}
