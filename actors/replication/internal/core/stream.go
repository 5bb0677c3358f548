package core

import (
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/replication/internal/backlog"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The stream can be parsed from a checkpoint on. They are this far apart, or further.
const checkpointBytes = 16 << 10

var (
	pingCommand   = resp.AppendCommand(nil, "ping")
	getAckCommand = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")
)

// stream is the replication stream as Redis's protocol names it, and its recent bytes.
type stream struct {
	id string
	// A replica that has the stream under previousID, up to previousEnd, may resume as well.
	previousID  string
	previousEnd int64
	// recorded says that there is a backlog, and so that the id and offset describe the data exactly.
	recorded bool

	backlog    *backlog.Backlog
	generation uint64
	// checkpoints are oldest first, and within the backlog.
	checkpoints []checkpoint

	unwantedSince time.Duration
	sincePing     int64
}

// checkpoint is a place between two commands, and the database that is selected there.
type checkpoint struct{ offset, db int64 }

// Append takes the next bytes of the stream. It is on the hot path, and needs no time.
func (c *Core) Append(next *pb.BacklogAppend) {
	s := &c.stream
	if next.Generation != s.generation || !s.recorded {
		return
	}
	s.backlog.Append(next.Data)
	c.dataset.position.Written = next.Written
	end := s.backlog.End()
	if end-s.checkpoints[len(s.checkpoints)-1].offset < checkpointBytes {
		return
	}
	s.checkpoints = append(s.checkpoints, checkpoint{end, next.Db})
	for s.checkpoints[0].offset < s.backlog.First() {
		s.checkpoints = s.checkpoints[1:]
	}
}

// restartStream empties the backlog, and has the stream go on from an offset.
func (c *Core) restartStream(offset, db int64) {
	s, d := &c.stream, &c.dataset
	s.generation++
	s.backlog.Reset(offset)
	s.checkpoints = []checkpoint{{offset, db}}
	s.unwantedSince = c.now.Elapsed
	d.position.Offset = offset
	c.once().Restart = &pb.StreamRestart{Generation: s.generation, Offset: offset, Written: d.position.Written, Db: db}
}

// ensureBacklog makes the server record its stream from here on.
func (c *Core) ensureBacklog() {
	s, d := &c.stream, &c.dataset
	if s.recorded {
		return
	}
	at := c.position()
	s.id, s.previousID, s.recorded = c.host.NewID(), "", true
	d.position = at.Branched(s.id)
	d.stamp.Replicated = true
	c.restartStream(at.Offset, 0)
	c.notice("Recording the stream for replicas from offset %d on, under the id %s.", at.Offset, s.id)
}

// endBacklog also changes the id, since the data will now move on without the offset.
func (c *Core) endBacklog() {
	s := &c.stream
	c.disconnectReplicas()
	s.id, s.previousID, s.recorded = c.host.NewID(), "", false
	c.restartStream(s.backlog.End(), 0)
}

// expireBacklog keeps that of a watched server, whose sentinels go by its offset.
func (c *Core) expireBacklog() {
	s, ttl := &c.stream, c.own().ReplBacklogTtl
	if len(c.replicas) > 0 || c.isReplica() || c.voter != nil || c.memory.hasSentinels() {
		s.unwantedSince = c.now.Elapsed
	} else if s.recorded && ttl > 0 && c.since(s.unwantedSince) > seconds(ttl) {
		c.endBacklog()
		c.notice("No replica has connected for %d s (repl-backlog-ttl), so the backlog is let go. The next one syncs in full.", ttl)
	}
}

// rename begins a branch of the stream. Replicas learn its id by reconnecting.
func (c *Core) rename(id string) {
	c.dataset.position = c.position().Branched(id)
	c.renameStream(id)
}

func (c *Core) renameStream(id string) {
	s := &c.stream
	s.id, s.previousID, s.previousEnd = id, s.id, s.backlog.End()
	c.notice("The stream has the id %s from offset %d on. Replicas of %s can resume.", id, s.previousEnd, s.previousID)
	c.disconnectReplicas()
}

// includes reports whether a replica that has the stream of an id up to an offset has a part of this one.
func (s *stream) includes(id string, offset int64) bool {
	if !s.recorded {
		return false
	}
	return strings.EqualFold(id, s.id) || s.previousID != "" && strings.EqualFold(id, s.previousID) && offset <= s.previousEnd
}

func (c *Core) ping() {
	s := &c.stream
	if !c.emits() || len(c.replicas) == 0 || c.holdsStream() || c.keyspaceLags() {
		s.sincePing = 0
		return
	}
	s.sincePing++
	if s.sincePing >= c.own().ReplPingReplicaPeriod {
		s.sincePing = 0
		c.appendToStream(pingCommand)
	}
}

func (c *Core) appendToStream(command []byte) {
	order := c.once()
	order.Append = append(order.Append, command...)
}
