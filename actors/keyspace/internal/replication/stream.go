package replication

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	smallestBacklogBytes = 16 << 10
	maxSpareAppends      = 32
)

var (
	pingCommand   = resp.AppendCommand(nil, "ping")
	getAckCommand = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")
)

// stream is the keyspace's view of the backlog.
type stream struct {
	// recorded says that there is a backlog, and so that the id and offset describe the data exactly.
	recorded bool
	// The backlog holds all from first on, and slow feeds keep it from heldFrom (or -1).
	first, heldFrom int64
	spare           []*pb.BacklogAppend
	unwantedSince   time.Duration
	sincePing       int64
	// Those who need the offset to stand still.
	holders map[string]bool
}

func (r *Replication) beginBacklog(offset int64) {
	r.flushStream()
	s := &r.stream
	s.recorded, s.first, s.heldFrom, s.unwantedSince = true, offset, -1, r.now()
	r.e.Effects.Stream.Offset, r.e.Effects.Stream.Enabled = offset, !r.e.Mode.Replica
	r.e.Effects.Stream.Reselect()
	r.e.Send(tree.Replication, &pb.BacklogReset{Offset: offset})
}

// endBacklog also changes the id, since the data will now move on without the offset.
func (r *Replication) endBacklog() {
	r.disconnectReplicas()
	r.beginBacklog(r.Offset())
	r.stream.recorded, r.stream.spare, r.e.Effects.Stream.Enabled = false, nil, false
	r.history.renew()
	r.files.NotePosition()
}

// ensureBacklog makes a master record its stream from here on.
func (r *Replication) ensureBacklog() {
	if r.stream.recorded {
		return
	}
	r.history.renew()
	r.beginBacklog(r.Offset())
	r.identity.replicated = true
	r.storeIdentity()
	r.notice("Replication backlog created, my new replication IDs are '%s' and '%s'", r.history.id, noID)
}

func (r *Replication) expireBacklog() {
	ttl := r.settings().ReplBacklogTtl
	if len(r.replicas) > 0 || r.e.Mode.Replica || r.voter != nil {
		r.stream.unwantedSince = r.now()
	} else if r.stream.recorded && ttl > 0 && r.secondsSince(r.stream.unwantedSince) > ttl && !r.e.Suspended() {
		r.endBacklog()
		r.notice("Replication backlog freed after %d seconds without connected replicas.", ttl)
	}
}

func (r *Replication) backlogSize() int64 {
	return max(r.settings().ReplBacklogSize, smallestBacklogBytes)
}

// flushStream hands the replication actor what the sink has collected.
func (r *Replication) flushStream() {
	s, sink := &r.stream, &r.e.Effects.Stream
	if sink.Pending() == 0 {
		return
	}
	var next *pb.BacklogAppend
	if last := len(s.spare) - 1; last >= 0 {
		next, s.spare[last], s.spare = s.spare[last], nil, s.spare[:last]
	} else {
		next = &pb.BacklogAppend{}
	}
	next.Data = sink.Take(next.Data)
	s.first = max(s.first, sink.Offset-r.backlogSize())
	r.measureBuffers()
	r.e.Send(tree.Replication, next)
}

func (r *Replication) backlogReported(report *pb.BacklogReport) {
	s := &r.stream
	s.spare = append(s.spare, report.Spent[:min(len(report.Spent), maxSpareAppends-len(s.spare))]...)
	s.heldFrom = report.HeldFrom
	r.counters.bytesOut += report.SentBytes
	r.measureBuffers()
}

// oldestHeld returns the offset that the backlog begins at.
func (r *Replication) oldestHeld() int64 {
	if s := &r.stream; s.heldFrom >= 0 && len(r.replicas) > 0 {
		return min(s.first, s.heldFrom)
	}
	return r.stream.first
}

func (r *Replication) measureBuffers() {
	r.e.Stats.BacklogBytes = r.Offset() - r.stream.first
	r.e.Stats.ReplicaBufferBytes = r.stream.first - r.oldestHeld()
}

func (r *Replication) ping() {
	s := &r.stream
	if r.e.Mode.Replica || len(r.replicas) == 0 || len(s.holders) > 0 {
		s.sincePing = 0
	} else if s.sincePing++; s.sincePing >= r.settings().ReplPingReplicaPeriod {
		s.sincePing = 0
		r.e.Effects.Stream.Append(pingCommand)
	}
}

// AskForAcks has every replica report its offsets once it has all of the stream so far.
func (r *Replication) AskForAcks() {
	if !r.e.Mode.Replica && len(r.replicas) > 0 {
		r.e.Effects.Stream.Append(getAckCommand)
	}
}

// HoldStream pauses writes and heartbeats on behalf of owner, so that the offset stands still, or
// lets them go on.
func (r *Replication) HoldStream(owner string, hold bool) {
	if !hold {
		delete(r.stream.holders, owner)
		r.e.Pause(owner, engine.NotPaused)
		return
	}
	if r.stream.holders == nil {
		r.stream.holders = map[string]bool{}
	}
	r.stream.holders[owner] = true
	r.e.Pause(owner, engine.PauseWrites)
}
