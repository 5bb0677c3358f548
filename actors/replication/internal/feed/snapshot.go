package feed

import (
	"fmt"
	"math"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// hurriedSnapshot is the rest of a streamed snapshot that could not wait for the replica. Its file
// is never larger than the snapshot.
type hurriedSnapshot struct {
	spill        spill
	begun, whole bool
}

// givenBack stands for a chunk that was returned before the gateway had written it. Other feeds
// may share its buffer.
var givenBack = &pb.FeedChunk{}

func (f *feed) takeSnapshotPart(chunk *pb.FeedChunk) {
	parts, last := chunk.Parts, chunk.Use == pb.ChunkUse_CHUNK_USE_SNAPSHOT_END
	f.snapshotBytes += int64(len(parts[0]))
	if last {
		parts = [][]byte{parts[0], []byte(f.open.EndMark)}
	}
	if !f.hurried.begun {
		f.send(write{chunk: chunk, endsSnapshot: last}, parts...)
		return
	}
	err := f.hurried.spill.append(f.system.Disk(), f.settings.Process.Dir, math.MaxInt64, parts)
	if err != nil {
		f.fail(err.Error())
		return
	}
	f.hurried.whole = last
	f.system.Send(f.parent, chunk)
	f.pump()
}

// hurry stops holding the snapshot up: the parts under way go back, and later ones go by way of the disk.
func (f *feed) hurry() {
	if f.hurried.begun || f.transferred {
		return
	}
	f.hurried.begun = true
	f.system.Log().Info(fmt.Sprintf("Writes outrun the snapshot of replica id=%d, so the rest of it waits on disk.", f.open.Connection))
	for i := range f.writes {
		w := &f.writes[i]
		if w.chunk != nil && w.chunk != notLast {
			f.system.Send(f.parent, w.chunk)
			w.chunk = givenBack
		}
	}
}

func (f *feed) sendSetAsideSnapshot() {
	data, err := f.hurried.spill.next(f.takeBuffer())
	if err != nil {
		f.fail(err.Error())
		return
	}
	f.send(write{endsSnapshot: f.hurried.whole && f.hurried.spill.unread() == 0}, data)
}
