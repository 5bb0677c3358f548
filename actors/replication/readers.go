package replication

import (
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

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

func (r *replication) reader(connection uint64) *reader {
	for _, to := range r.readers {
		if to.connection == connection {
			return to
		}
	}
	return nil
}

func (r *replication) open(ctx actor.Context, open *pb.FeedOpen) {
	answer := &pb.FeedEvent{Connection: open.Connection, Stage: pb.FeedStage_FEED_STAGE_REFUSED}
	if open.Offset < r.backlog.First() || open.Offset > r.backlog.End() {
		r.system.Send(r.keyspace, answer)
		return
	}
	to := &reader{
		connection: open.Connection, snapshotID: open.SnapshotId, followsStream: !open.SnapshotOnly,
		offset: open.Offset, chunk: &pb.FeedChunk{Connection: open.Connection}, syncing: open.Full,
	}
	var err error
	if to.feed, err = r.system.SpawnChild(ctx, feed.Spec(r.system, proto.CloneOf(r.settings), open)); err != nil {
		answer.Stage, answer.Reason = pb.FeedStage_FEED_STAGE_FAILED, err.Error()
		r.system.Send(r.keyspace, answer)
		return
	}
	if r.readers = append(r.readers, to); !to.syncing {
		answer.Stage = pb.FeedStage_FEED_STAGE_ACCEPTED
		r.system.Send(r.keyspace, answer)
	}
}

func (r *replication) handleFeed(ctx actor.Context, to *reader, message proto.Message) {
	switch message := message.(type) {
	case *pb.FeedFile:
		r.system.Send(to.feed, message)
	case *pb.FeedRelease:
		to.released = true
		r.system.Send(to.feed, message)
	case *pb.FeedIdle:
		// One that crossed a chunk is out of date, and the feed will say it again.
		to.idle = to.chunk != nil
	case *pb.FeedClose:
		r.remove(ctx, to)
	case *pb.FeedChunk:
		if message.Use == pb.ChunkUse_CHUNK_USE_SNAPSHOT || message.Use == pb.ChunkUse_CHUNK_USE_SNAPSHOT_END {
			r.snapshotPartSent(to)
			return
		}
		r.report.SentBytes += to.lent
		to.offset, to.lent, to.chunk = to.offset+to.lent, 0, message
		to.idle = to.idle || message.Use == pb.ChunkUse_CHUNK_USE_STREAM
		clear(message.Parts)
	}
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
func (r *replication) enforceLimit(ctx actor.Context, to *reader) {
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
		r.drop(ctx, to, &pb.FeedEvent{OverLimit: true})
	}
}

// drop ends a feed and has the keyspace close its connection.
func (r *replication) drop(ctx actor.Context, to *reader, why *pb.FeedEvent) {
	r.remove(ctx, to)
	why.Connection, why.Stage = to.connection, pb.FeedStage_FEED_STAGE_FAILED
	r.system.Send(r.keyspace, why)
}

func (r *replication) remove(ctx actor.Context, to *reader) {
	r.readers = slices.DeleteFunc(r.readers, func(other *reader) bool { return other == to })
	if to.lent > 0 {
		r.backlog.Abandon()
	}
	r.leaveSnapshot(to)
	ctx.Stop(to.feed)
}
