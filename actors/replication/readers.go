package replication

import (
	"fmt"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/replication/internal/feed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	chunkBytes = 1 << 20
	// How far past its hard limit a syncing replica may get while the disk takes up the excess.
	spillSlackBytes = 64 << 20
)

// reader is a feed's place in the backlog.
type reader struct {
	connection    uint64
	feed          *actor.PID
	snapshotID    uint64
	followsStream bool

	// The feed has done with the stream up to offset, and holds lent bytes more.
	offset, lent int64
	// chunk is nil while the feed has it.
	chunk *pb.FeedChunk
	// syncing lasts from a full sync until the replica has loaded it and caught up.
	syncing, released, idle bool
	overSoftLimitSince      time.Time
}

// withReader does nothing for a feed that has ended.
func (r *replication) withReader(connection uint64, act func(*reader)) {
	for _, to := range r.readers {
		if to.connection == connection {
			act(to)
			return
		}
	}
}

// OpenFeed is part of core.Host.
func (r *replication) OpenFeed(open *pb.FeedOpen) error {
	if open.Offset < r.backlog.First() || open.Offset > r.backlog.End() {
		return fmt.Errorf("the backlog does not hold offset %d", open.Offset)
	}
	pid, err := r.system.SpawnChild(r.ctx, feed.Spec(r.system, proto.CloneOf(r.settings), open))
	if err != nil {
		return err
	}
	r.readers = append(r.readers, &reader{
		connection: open.Connection, feed: pid, snapshotID: open.SnapshotId, followsStream: !open.SnapshotOnly,
		offset: open.Offset, chunk: &pb.FeedChunk{Connection: open.Connection}, syncing: open.Full,
	})
	return nil
}

// DirectFeeds is part of core.Host.
func (r *replication) DirectFeeds(message proto.Message) {
	switch message := message.(type) {
	case *pb.SnapshotHurry:
		r.hurrySnapshot(message)
	case *pb.FeedFile:
		r.withReader(message.Connection, func(to *reader) { r.system.Send(to.feed, message) })
	case *pb.FeedRelease:
		r.withReader(message.Connection, func(to *reader) {
			to.released = true
			r.system.Send(to.feed, message)
		})
	case *pb.FeedClose:
		r.withReader(message.Connection, r.remove)
	}
}

func (r *replication) feedIdle(idle *pb.FeedIdle) {
	// One that crossed a chunk is out of date, and the feed will say it again.
	r.withReader(idle.Connection, func(to *reader) { to.idle = to.chunk != nil })
}

func (r *replication) chunkReturned(chunk *pb.FeedChunk) {
	r.withReader(chunk.Connection, func(to *reader) {
		if chunk.Use == pb.ChunkUse_CHUNK_USE_SNAPSHOT || chunk.Use == pb.ChunkUse_CHUNK_USE_SNAPSHOT_END {
			r.snapshotPartSent(to)
			return
		}
		r.report.SentBytes += to.lent
		to.offset += to.lent
		to.lent, to.chunk = 0, chunk
		to.idle = to.idle || chunk.Use == pb.ChunkUse_CHUNK_USE_STREAM
		clear(chunk.Parts)
	})
}

// supplyFeeds gives each feed what it can take, and lets go of what none needs.
func (r *replication) supplyFeeds() {
	for i := len(r.readers) - 1; i >= 0; i-- {
		to := r.readers[i]
		if to.followsStream {
			r.supply(to)
			r.enforceLimit(to)
		}
	}
	keepFrom := r.backlog.End() - r.backlogSize()
	held := r.heldFrom()
	if held >= 0 {
		keepFrom = min(keepFrom, held)
	}
	r.backlog.Trim(keepFrom)
	if !r.reportTimer.Pending() {
		r.reportTimer.Reset(reportPeriod)
	}
}

func (r *replication) backlogSize() int64 {
	const smallest = 16 << 10
	return max(r.settings.Replication.ReplBacklogSize, smallest)
}

// heldFrom returns the offset of the feed that is furthest behind, or -1.
func (r *replication) heldFrom() int64 {
	held := int64(-1)
	for _, to := range r.readers {
		if to.followsStream && (held < 0 || to.offset < held) {
			held = to.offset
		}
	}
	return held
}

// supply lends a feed the next of the stream when it asks, or when too much has piled up behind a
// full sync and must go to disk.
func (r *replication) supply(to *reader) {
	behind := r.backlog.End() - to.offset
	if to.chunk == nil || behind == 0 || !to.idle && (!r.spills(to) || behind < r.spillFrom()) {
		return
	}
	chunk := to.chunk
	if to.idle && to.released && behind <= chunkBytes {
		to.syncing = false
	}
	chunk.Use = pb.ChunkUse_CHUNK_USE_STREAM
	if to.syncing {
		chunk.Use = pb.ChunkUse_CHUNK_USE_CATCH_UP
	}
	chunk.Parts, to.lent = r.backlog.Read(chunk.Parts[:0], to.offset, chunkBytes)
	to.chunk, to.idle = nil, false
	r.system.Send(to.feed, chunk)
}

func (r *replication) spills(to *reader) bool {
	return to.syncing && r.settings.Replication.ReplSyncSpillLimit > 0 && r.spillFrom() > 0
}

// spillFrom is half the lower output limit, or zero if there is none.
func (r *replication) spillFrom() int64 {
	limit := r.settings.Network.ReplicaOutputLimit
	hard, soft := limit.GetHardBytes(), limit.GetSoftBytes()
	if hard == 0 || soft == 0 {
		return (hard + soft + 1) / 2
	}
	return (min(hard, soft) + 1) / 2
}

// enforceLimit applies client-output-buffer-limit. Bytes that the backlog would hold anyway are
// free, and so is the largest single write, or a value above the limit could never be replicated.
func (r *replication) enforceLimit(to *reader) {
	limit := r.settings.Network.ReplicaOutputLimit
	hard, soft := limit.GetHardBytes(), limit.GetSoftBytes()
	if r.spills(to) {
		hard, soft = max(hard, soft)+spillSlackBytes, 0
	}
	behind := r.backlog.End() - to.offset
	over := func(bytes int64) bool {
		bytes, limited := max(bytes, r.backlogSize()), bytes > 0
		return limited && behind > bytes && behind-r.backlog.LargestAppend(to.offset) > bytes
	}
	exceeded := over(hard)
	switch {
	case !over(soft):
		to.overSoftLimitSince = time.Time{}
	case to.overSoftLimitSince.IsZero():
		to.overSoftLimitSince = time.Now()
	case int64(time.Since(to.overSoftLimitSince)/time.Second) > limit.GetSoftSeconds():
		exceeded = true
	}
	if exceeded {
		r.drop(to, &pb.FeedEvent{OverLimit: true})
	}
}

// drop ends a feed and has the core close its connection.
func (r *replication) drop(to *reader, why *pb.FeedEvent) {
	r.remove(to)
	why.Connection, why.Stage = to.connection, pb.FeedStage_FEED_STAGE_FAILED
	// By way of the mailbox, since the caller may be going through the readers.
	r.system.SendTo(tree.Replication, why)
}

func (r *replication) remove(to *reader) {
	r.readers = slices.DeleteFunc(r.readers, func(other *reader) bool { return other == to })
	if to.lent > 0 {
		r.backlog.Abandon()
	}
	r.leaveSnapshot(to)
	r.ctx.Stop(to.feed)
}
