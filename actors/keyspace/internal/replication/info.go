package replication

import (
	"cmp"
	"strconv"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const noID = "0000000000000000000000000000000000000000"

var (
	linkNames     = [...]string{disconnected: "connect", connecting: "connecting", shakingHands: "handshake", syncing: "sync", connected: "connected"}
	failoverNames = [...]string{noFailover: "no-failover", awaitingCatchUp: "waiting-for-sync", handingOver: "failover-in-progress"}
)

// counters is replication's part of INFO stats.
type counters struct {
	full, partialAccepted, partialRefused int64
	refusedMasters, unexpectedErrors      int64
	bytesIn, bytesOut                     int64
	// The totals a second ago, and how much they grew in the second before.
	sampledIn, sampledOut, rateIn, rateOut int64
}

func (c *counters) sample() {
	c.rateIn, c.rateOut = c.bytesIn-c.sampledIn, c.bytesOut-c.sampledOut
	c.sampledIn, c.sampledOut = c.bytesIn, c.bytesOut
}

func (r *Replication) addInfo() {
	r.e.AddInfo("replication", r.writeInfo)
	r.e.AddInfo("stats", func(info *engine.Info) {
		c := &r.counters
		info.Int("total_net_repl_input_bytes", c.bytesIn)
		info.Int("total_net_repl_output_bytes", c.bytesOut)
		info.Format("instantaneous_input_repl_kbps", "%.2f", float64(c.rateIn)/1024)
		info.Format("instantaneous_output_repl_kbps", "%.2f", float64(c.rateOut)/1024)
		info.Int("sync_full", c.full)
		info.Int("sync_partial_ok", c.partialAccepted)
		info.Int("sync_partial_err", c.partialRefused)
		info.Int("sync_refused_lineage", c.refusedMasters)
		info.Int("unexpected_error_replies", c.unexpectedErrors)
	})
	r.e.AddInfo("server", func(info *engine.Info) {
		if s := r.shutdown; s != nil {
			info.Int("shutdown_in_milliseconds", max(0, s.endsAt-r.now()).Milliseconds())
		}
	})
}

// state follows Redis, where a replica waits for the BGSAVE for as long as one is streamed to it.
func (to *replica) state() string {
	switch {
	case to.stage == online:
		return "online"
	case to.stage == transferring && !to.sync.diskless:
		return "send_bulk"
	}
	return "wait_bgsave"
}

func (r *Replication) previousID() string { return cmp.Or(r.history.previousID, noID) }

func (r *Replication) secondOffset() int64 {
	if r.history.previousID == "" {
		return -1
	}
	return r.history.previousEnd + 1
}

func (r *Replication) writeInfo(info *engine.Info) {
	if r.e.Mode.Replica {
		info.Text("role", "slave")
		r.writeLinkInfo(info)
	} else {
		info.Text("role", "master")
	}
	info.Count("connected_slaves", len(r.replicas))
	if r.wantsGoodReplicas() {
		info.Count("min_slaves_good_slaves", r.health.goodReplicas)
	}
	for i, to := range r.replicas {
		var lag int64
		if to.stage == online {
			lag = r.secondsSince(to.heardAt)
		}
		info.Format("slave"+strconv.Itoa(i), "ip=%s,port=%d,state=%s,offset=%d,lag=%d", to.host, to.port, to.state(), max(0, to.acked), lag)
	}
	info.Text("master_failover_state", failoverNames[r.failover.stage])
	info.Text("master_replid", r.history.id)
	info.Text("master_replid2", r.previousID())
	info.Int("master_repl_offset", r.Offset())
	info.Int("second_repl_offset", r.secondOffset())
	info.Flag("repl_backlog_active", r.stream.recorded)
	info.Int("repl_backlog_size", r.backlogSize())
	var first, length int64
	if r.stream.recorded {
		first, length = r.oldestHeld()+1, r.Offset()-r.oldestHeld()
	}
	info.Int("repl_backlog_first_byte_offset", first)
	info.Int("repl_backlog_histlen", length)
	info.Text("lineage_id", cmp.Or(r.identity.lineage, "unknown"))
	info.Text("node_id", r.identity.node)
	info.Flag("disk_failing", r.diskFailing())
	info.Text("durability", r.settings().Durability)
	if r.voter != nil {
		r.voter.writeInfo(info)
	}
}

func (r *Replication) writeLinkInfo(info *engine.Info) {
	u, own := &r.upstream, r.settings()
	info.Text("master_host", u.host)
	info.Int("master_port", u.port)
	status, silence, downFor, read := "down", int64(-1), int64(-1), r.Offset()
	if u.stage == connected {
		status, silence = "up", r.secondsSince(u.lastHeard)
	} else if u.downSince != 0 {
		downFor = r.secondsSince(u.downSince)
	}
	for _, batch := range u.held {
		read += int64(len(batch.Data))
	}
	info.Text("master_link_status", status)
	info.Int("master_last_io_seconds_ago", silence)
	info.Flag("master_sync_in_progress", u.stage == syncing)
	info.Int("slave_read_repl_offset", read)
	info.Int("slave_repl_offset", r.Offset())
	if in := &u.incoming; u.stage == syncing {
		var percent float64
		if in.size > 0 {
			percent = 100 * float64(in.received) / float64(in.size)
		}
		info.Int("master_sync_total_bytes", max(0, in.size))
		info.Int("master_sync_read_bytes", in.received)
		info.Int("master_sync_left_bytes", max(0, in.size-in.received))
		info.Format("master_sync_perc", "%.2f", percent)
		info.Int("master_sync_last_io_seconds_ago", r.secondsSince(in.heardAt))
	}
	if u.stage != connected {
		info.Int("master_link_down_since_seconds", downFor)
	}
	if u.refusal != "" {
		info.Text("master_sync_refused", "lineage")
	}
	info.Int("slave_priority", own.ReplicaPriority)
	info.Flag("slave_read_only", own.ReplicaReadOnly)
	info.Flag("replica_announced", own.ReplicaAnnounced)
}

func (r *Replication) role(c *engine.Call) error {
	if u := &r.upstream; r.e.Mode.Replica {
		offset := int64(-1)
		if u.stage == connected {
			offset = r.Offset()
		}
		c.Array(5)
		c.BulkString("slave")
		c.BulkString(u.host)
		c.Int(u.port)
		c.BulkString(linkNames[u.stage])
		c.Int(offset)
		return nil
	}
	c.Array(3)
	c.BulkString("master")
	c.Int(r.Offset())
	c.Array(r.countReplicas(func(to *replica) bool { return to.stage == online }))
	for _, to := range r.replicas {
		if to.stage == online {
			c.BulkStrings(to.host, strconv.FormatInt(to.port, 10), strconv.FormatInt(max(0, to.acked), 10))
		}
	}
	return nil
}
