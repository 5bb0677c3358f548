package clusterview

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// phaseNames is a phase in Valkey's words and in Redis's, on the source and on the target.
type phaseNames struct{ valkeySource, valkeyTarget, redisSource, redisTarget string }

var phases = map[pb.MovePhase]phaseNames{
	pb.MovePhase_MOVE_PHASE_CONNECTING:   {"connecting", "connecting", "connecting", "connecting"},
	pb.MovePhase_MOVE_PHASE_COPYING:      {"snapshotting", "receiving-snapshot", "send-bulk-and-stream", "accumulate-buffer"},
	pb.MovePhase_MOVE_PHASE_FOLLOWING:    {"replicating", "replicating", "send-bulk-and-stream", "accumulate-buffer"},
	pb.MovePhase_MOVE_PHASE_HANDING_OVER: {"failover-paused", "failover-paused", "handoff", "takeover"},
	pb.MovePhase_MOVE_PHASE_SUCCEEDED:    {"success", "success", "completed", "completed"},
	pb.MovePhase_MOVE_PHASE_CANCELLED:    {"cancelled", "cancelled", "canceled", "canceled"},
	pb.MovePhase_MOVE_PHASE_FAILED:       {"failed", "failed", "failed", "failed"},
}

func bySide(move *pb.MoveReport, onSource, onTarget string) string {
	if move.Exports {
		return onSource
	}
	return onTarget
}

func spansOf(set slots.Ranges) string {
	var spans []string
	for first, last := range set.Spans() {
		spans = append(spans, fmt.Sprintf("%d-%d", first, last))
	}
	return strings.Join(spans, " ")
}

// SlotMigrations is CLUSTER GETSLOTMIGRATIONS. Backlog gives the bytes that a move has yet to send.
func (r Report) SlotMigrations(c *redis.Call, backlog func(id string) int) {
	c.Array(len(r.View.MoveReports))
	for _, move := range slices.Backward(r.View.MoveReports) {
		f, names := fields{c: c, mark: c.Mark()}, phases[move.Phase]
		f.text("name", move.Id)
		f.text("operation", bySide(move, "EXPORT", "IMPORT"))
		f.text("slot_ranges", cmp.Or(move.Named, spansOf(move.Slots)))
		f.text("target_node", move.Target)
		f.text("source_node", move.Source)
		f.number("create_time", move.CreatedAtMs/1000)
		f.number("last_update_time", move.UpdatedAtMs/1000)
		f.number("last_ack_time", move.HeardAtMs/1000)
		f.text("state", bySide(move, names.valkeySource, names.valkeyTarget))
		f.text("message", move.Reason)
		// Nothing forks.
		f.number("cow_size", 0)
		f.number("remaining_repl_size", int64(backlog(move.Id)))
		f.end()
	}
}

// MigrationStatus is CLUSTER MIGRATION STATUS, for one move or with no id for all.
func (r Report) MigrationStatus(c *redis.Call, id string) {
	mark, count := c.Mark(), 0
	for _, move := range slices.Backward(r.View.MoveReports) {
		if id != "" && move.Id != id {
			continue
		}
		f, names := fields{c: c, mark: c.Mark()}, phases[move.Phase]
		f.text("id", move.Id)
		f.text("slots", spansOf(move.Slots))
		f.text("source", move.Source)
		f.text("dest", move.Target)
		f.text("operation", bySide(move, "migrate", "import"))
		f.text("state", bySide(move, names.redisSource, names.redisTarget))
		f.text("last_error", move.Reason)
		// A move that fails is not tried again.
		f.number("retries", 0)
		f.number("create_time", move.CreatedAtMs)
		f.number("start_time", move.CreatedAtMs)
		f.number("end_time", cmp.Or(move.EndedAtMs, -1))
		f.number("write_pause_ms", move.PausedMs)
		f.end()
		count++
	}
	c.ArrayAt(mark, count)
}
