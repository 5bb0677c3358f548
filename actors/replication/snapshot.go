package replication

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// snapshotPart is a piece of a diskless snapshot. Its credit goes back when every feed has sent it
// or set it aside, so the slowest replica sets the pace until the snapshot is hurried.
type snapshotPart struct {
	bytes   *pb.SnapshotBytes
	awaited []*reader
}

func (r *replication) shareSnapshot(bytes *pb.SnapshotBytes) {
	part, use := &snapshotPart{bytes: bytes}, pb.ChunkUse_CHUNK_USE_SNAPSHOT
	if bytes.Last {
		use = pb.ChunkUse_CHUNK_USE_SNAPSHOT_END
	}
	for _, to := range slices.Clone(r.readers) {
		switch {
		case to.snapshotID != bytes.Id:
		case bytes.Error != "":
			r.drop(to, &pb.FeedEvent{Reason: "its snapshot failed: " + bytes.Error})
		default:
			part.awaited = append(part.awaited, to)
			r.system.Send(to.feed, &pb.FeedChunk{Connection: to.connection, Use: use, Parts: [][]byte{bytes.Data}})
		}
	}
	r.parts = append(r.parts, part)
	r.grantCredit()
}

func (r *replication) hurrySnapshot(hurry *pb.SnapshotHurry) {
	for _, part := range r.parts {
		// The feeds give these back while the gateway may still be reading them.
		part.bytes.Data = nil
	}
	for _, to := range r.readers {
		if to.snapshotID == hurry.SnapshotId {
			r.system.Send(to.feed, &pb.SnapshotHurry{SnapshotId: hurry.SnapshotId})
		}
	}
}

func (r *replication) snapshotPartSent(by *reader) {
	for _, part := range r.parts {
		if part.stopAwaiting(by) {
			break
		}
	}
	r.grantCredit()
}

func (r *replication) leaveSnapshot(leaver *reader) {
	for _, part := range r.parts {
		if part.stopAwaiting(leaver) {
			// The gateway may still be reading the buffer.
			part.bytes.Data = nil
		}
	}
	r.grantCredit()
}

func (p *snapshotPart) stopAwaiting(done *reader) bool {
	at := slices.Index(p.awaited, done)
	if at >= 0 {
		p.awaited = slices.Delete(p.awaited, at, at+1)
	}
	return at >= 0
}

func (r *replication) grantCredit() {
	r.parts = slices.DeleteFunc(r.parts, func(part *snapshotPart) bool {
		if len(part.awaited) == 0 && !part.bytes.Last {
			r.system.SendTo(tree.Snapshot, &pb.SnapshotCredit{Id: part.bytes.Id, Spare: part.bytes.Data})
		}
		return len(part.awaited) == 0
	})
}
