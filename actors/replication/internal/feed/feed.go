// Package feed writes a snapshot and the stream to one replica, by way of the gateway loop that has
// its connection.
package feed

import (
	"bytes"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const watchPeriod = 250 * time.Millisecond

// Spec describes the feed for a connection.
func Spec(system *tree.System, settings *pb.Settings, open *pb.FeedOpen) tree.Spec {
	name := fmt.Sprintf("feed-%d", open.Connection)
	f := &feed{
		system: system, settings: settings, open: open, path: tree.Replication + "/" + name,
		parent: system.PID(tree.Replication), loop: system.PID(open.Loop), transferred: !open.Full,
	}
	f.timer = system.NewTimer(system.PID(f.path))
	return tree.Spec{Name: name, New: func() actor.Actor { return f }, Dispatcher: &f.dispatcher}
}

// dispatcher runs a feed on its sender's goroutine once it has no more use for the disk.
type dispatcher struct{ inline atomic.Bool }

func (d *dispatcher) Throughput() int { return 0 }

func (d *dispatcher) Schedule(drain func()) {
	if d.inline.Load() {
		drain()
	} else {
		go drain()
	}
}

type feed struct {
	system       *tree.System
	settings     *pb.Settings
	open         *pb.FeedOpen
	path         string
	parent, loop *actor.PID
	dispatcher   dispatcher
	timer        *tree.Timer

	// The writes that the gateway has not finished, oldest first.
	writes  []write
	stalled time.Duration
	file    fileSource
	spill   spill
	spare   []byte
	hurried hurriedSnapshot

	snapshotBytes                 int64
	transferred, released, failed bool
}

// write is bytes in the gateway's hands.
type write struct {
	// The chunk that they were lent in, or nil if they are the feed's own.
	chunk        *pb.FeedChunk
	endsSnapshot bool
}

func (f *feed) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case *actor.Restarting:
		// How much the replica has been sent is in doubt, so it must say where it stands.
		f.fail("its feed was restarted")
	case *actor.Stopping:
		f.releaseResources()
	}
	if f.failed {
		return
	}
	switch message := ctx.Message().(type) {
	case *actor.Started:
		if f.open.Full {
			f.system.SetDetail(f.path, "full sync")
			f.timer.Reset(watchPeriod)
		}
	case *pb.Reconfigure:
		f.settings = message.Settings
	case *pb.Tick:
		if f.timer.Fired(message) {
			f.watchTransfer()
		}
	case *pb.FeedChunk:
		f.take(message)
	case *pb.SnapshotHurry:
		f.hurry()
	case *pb.FeedFile:
		f.released = true
		f.beginFile(message)
	case *pb.FeedRelease:
		if !f.released {
			f.released = true
			f.pump()
		}
	case *pb.Drained:
		f.drained(message)
	}
}

func (f *feed) take(chunk *pb.FeedChunk) {
	switch chunk.Use {
	case pb.ChunkUse_CHUNK_USE_STREAM:
		if !f.dispatcher.inline.Load() {
			f.releaseResources()
			f.system.SetDetail(f.path, "streaming")
			f.dispatcher.inline.Store(true)
		}
		f.send(write{chunk: chunk}, chunk.Parts...)
	case pb.ChunkUse_CHUNK_USE_SNAPSHOT, pb.ChunkUse_CHUNK_USE_SNAPSHOT_END:
		f.takeSnapshotPart(chunk)
	case pb.ChunkUse_CHUNK_USE_CATCH_UP:
		if f.free() && f.spill.unread() == 0 {
			f.send(write{}, bytes.Join(chunk.Parts, nil))
		} else {
			err := f.setAside(chunk.Parts)
			if err != nil {
				f.fail(err.Error())
				return
			}
		}
		f.system.Send(f.parent, chunk)
	}
}

func (f *feed) setAside(parts [][]byte) error {
	if f.spill.file == nil {
		f.system.Log().Info(fmt.Sprintf("Replica id=%d is slow to sync, so the writes that it has yet to get wait on disk.", f.open.Connection))
	}
	return f.spill.append(f.system.Disk(), f.settings.Process.Dir, f.settings.Replication.ReplSyncSpillLimit, parts)
}

func (f *feed) send(w write, parts ...[]byte) {
	replies, output := make([]pb.Reply, len(parts)), &pb.Output{Replies: make([]*pb.Reply, len(parts))}
	for i, part := range parts {
		// Each part asks for Drained, as the gateway would otherwise keep its buffer.
		reply := &replies[i]
		reply.Connection, reply.Data, reply.Paced, reply.Notify = f.open.Connection, part, true, f.path
		output.Replies[i] = reply
	}
	for range len(parts) - 1 {
		f.writes = append(f.writes, write{chunk: notLast})
	}
	f.writes = append(f.writes, w)
	f.system.Send(f.loop, output)
}

// notLast stands for the parts of a write before its last.
var notLast = &pb.FeedChunk{}

func (f *feed) drained(written *pb.Drained) {
	if written.Closed {
		f.fail("")
		return
	}
	done := f.writes[0]
	f.writes, f.stalled = slices.Delete(f.writes, 0, 1), 0
	switch done.chunk {
	case notLast:
		return
	case givenBack:
	case nil:
		f.spare = written.Spare
	default:
		streaming := done.chunk.Use == pb.ChunkUse_CHUNK_USE_STREAM
		f.system.Send(f.parent, done.chunk)
		if streaming {
			return
		}
	}
	if done.endsSnapshot {
		f.transferred = true
		f.hurried.spill.close()
		f.system.SetDetail(f.path, "catching up")
		f.system.Send(f.parent, &pb.FeedEvent{Connection: f.open.Connection, Stage: pb.FeedStage_FEED_STAGE_TRANSFERRED, Size: f.snapshotBytes})
	}
	f.pump()
}

// free reports whether the stream may be written now.
func (f *feed) free() bool {
	return f.transferred && f.released && len(f.writes) == 0 && !f.open.SnapshotOnly
}

// pump sends what is next of the feed's own files, or else asks for the stream.
func (f *feed) pump() {
	switch {
	case f.file.left > 0 && len(f.writes) == 0:
		f.sendFromFile(nil)
	case f.hurried.spill.unread() > 0 && len(f.writes) == 0:
		f.sendSetAsideSnapshot()
	case !f.free():
	case f.spill.unread() > 0:
		data, err := f.spill.next(f.takeBuffer())
		if err != nil {
			f.fail(err.Error())
			return
		}
		f.send(write{}, data)
	default:
		f.system.Send(f.parent, &pb.FeedIdle{Connection: f.open.Connection})
	}
}

func (f *feed) takeBuffer() []byte {
	const fileChunkBytes = 256 << 10
	buffer := slices.Grow(f.spare[:0], fileChunkBytes)[:fileChunkBytes]
	f.spare = nil
	return buffer
}

func (f *feed) watchTransfer() {
	if f.transferred {
		return
	}
	if len(f.writes) > 0 {
		f.stalled += watchPeriod
	}
	if f.stalled > time.Duration(f.settings.Replication.ReplTimeout)*time.Second {
		f.fail(fmt.Sprintf("it has read none of its snapshot for %d s (repl-timeout)", f.settings.Replication.ReplTimeout))
		return
	}
	f.timer.Reset(watchPeriod)
}

func (f *feed) fail(reason string) {
	f.failed = true
	f.releaseResources()
	f.system.Send(f.parent, &pb.FeedEvent{Connection: f.open.Connection, Stage: pb.FeedStage_FEED_STAGE_FAILED, Reason: reason})
}

func (f *feed) releaseResources() {
	f.timer.Stop()
	f.file.close()
	f.spill.close()
	f.hurried.spill.close()
	f.spare = nil
}
