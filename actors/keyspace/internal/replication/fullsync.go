package replication

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// fullSyncs takes one snapshot at a time, for all the replicas that can share it.
type fullSyncs struct {
	current *fullSync
	delay   *engine.Timer
	// A file written for replicas is still there.
	fileLeft bool
}

type fullSync struct {
	snapshot *persistence.Snapshot
	diskless bool
	filter   filter
	// token closes a streamed snapshot, and identifies a file.
	token string
	// Where the stream stood at the instant. The id is empty until then.
	id     string
	offset int64
}

func (s *fullSync) suits(to *replica) bool {
	return to.stage == awaitingSnapshot && to.filter == s.filter && (to.canEndMark || !s.diskless)
}

func (r *Replication) queueFullSync(to *replica) {
	r.counters.full++
	to.stage, to.resumeFrom = awaitingSnapshot, -1
	r.ensureBacklog()
	if s := r.syncs.current; s != nil && !s.diskless && s.suits(to) && s.id == r.history.id && s.offset >= r.stream.first && r.e.Effects.Stream.Pending() == 0 {
		r.notice("Waiting for end of BGSAVE for SYNC")
		r.attach(to, s)
		return
	}
	r.scheduleFullSync()
	if r.syncs.delay.Pending() {
		r.notice("Delay next BGSAVE for diskless SYNC")
	}
}

func (r *Replication) countReplicas(matches func(*replica) bool) (count int) {
	for _, to := range r.replicas {
		if matches(to) {
			count++
		}
	}
	return count
}

func (r *Replication) scheduleFullSync() {
	r.syncs.delay.Stop()
	r.cancelUnwantedSync()
	if r.syncs.current != nil {
		return
	}
	if r.syncs.fileLeft && r.countReplicas(func(to *replica) bool { return to.stage != online }) == 0 {
		r.syncs.fileLeft = false
		r.files.RemoveSyncFile()
	}
	at := slices.IndexFunc(r.replicas, func(to *replica) bool { return to.stage == awaitingSnapshot })
	if at < 0 {
		return
	}
	first, own := r.replicas[at], r.settings()
	s := &fullSync{filter: first.filter, token: randomID()}
	waiting := r.countReplicas(s.suits)
	s.diskless = own.ReplDisklessSync || s.filter != filter{}
	s.diskless = s.diskless && r.countReplicas(s.suits) == waiting
	left := first.askedAt + seconds(own.ReplDisklessSyncDelay) - r.now()
	if enough := own.ReplDisklessSyncMaxReplicas; s.diskless && own.ReplDisklessSync && left > 0 && (enough == 0 || int64(waiting) < enough) {
		r.syncs.delay = r.e.After(left, r.scheduleFullSync)
		return
	}
	request := persistence.SnapshotRequest{
		NoKeys: s.filter.noKeys, NoFunctions: s.filter.noFunctions,
		Began: func() []*pb.AuxField { return r.syncBegan(s) },
		Done:  func(err error) { r.syncEnded(s, err) },
	}
	if s.diskless {
		request.StreamTo, request.Strained = tree.Replication, func() { r.hurry(s) }
		r.notice("Starting BGSAVE for SYNC with target: replicas sockets")
	} else {
		r.notice("Starting BGSAVE for SYNC with target: disk")
	}
	r.syncs.current = s
	s.snapshot = r.files.Snapshot(request)
}

// hurry keeps a slow replica from setting the pace of the master's writers.
func (r *Replication) hurry(s *fullSync) {
	if r.settings().ReplSyncSpillLimit > 0 {
		r.e.Send(tree.Replication, &pb.SnapshotHurry{SnapshotId: s.snapshot.ID})
	}
}

// cancelUnwantedSync lets a save to disk finish if the save rules can use it.
func (r *Replication) cancelUnwantedSync() {
	s := r.syncs.current
	if s == nil || r.countReplicas(func(to *replica) bool { return to.sync == s || s.id == "" && s.suits(to) }) > 0 {
		return
	}
	if s.diskless && s.id != "" {
		r.notice("Diskless rdb transfer, last replica dropped, cancelling the snapshot.")
	}
	if s.diskless || len(r.e.Settings.Persistence.Save) == 0 {
		r.syncs.current = nil
		s.snapshot.Cancel()
	}
}

func (r *Replication) syncBegan(s *fullSync) []*pb.AuxField {
	s.id, s.offset = r.history.id, r.Offset()
	r.e.Effects.Stream.Reselect()
	for _, to := range r.replicas {
		if s.suits(to) {
			r.attach(to, s)
		}
	}
	r.progress.Start()
	r.identity.anonymous = true
	if s.diskless {
		return nil
	}
	return []*pb.AuxField{{Name: "sync-token", Value: s.token}}
}

func (r *Replication) attach(to *replica, s *fullSync) {
	to.stage, to.sync = awaitingFile, s
	if !to.legacy {
		r.say(to, fmt.Sprintf("+FULLRESYNC %s %d\r\n", s.id, s.offset))
	}
	open := &pb.FeedOpen{Offset: s.offset, Full: true, SnapshotOnly: to.snapshotOnly}
	if s.diskless {
		to.stage, open.SnapshotId, open.EndMark = transferring, s.snapshot.ID, s.token
		r.say(to, "$EOF:"+s.token+"\r\n")
	}
	r.openFeed(to, open)
}

func (r *Replication) syncEnded(s *fullSync, err error) {
	r.syncs.current = nil
	r.progress.Start()
	served := 0
	for _, to := range slices.Clone(r.replicas) {
		switch {
		case to.sync != s && (s.id != "" || !s.suits(to)):
		case err != nil:
			r.warn("SYNC failed for replica %s: %v", to.name(), err)
			r.e.CloseClient(to.client)
		case s.diskless:
			served++
		default:
			to.stage, r.syncs.fileLeft = transferring, true
			r.e.Send(tree.Replication, &pb.FeedFile{Connection: to.client.ID, Path: r.files.RDBPath(), Token: s.token})
			if to.legacy {
				r.release(to)
			}
		}
	}
	if s.diskless && err == nil {
		r.notice("Diskless rdb transfer, done reading from pipe, %d replicas still up.", served)
	}
}

func (r *Replication) transferred(to *replica, size int64) {
	r.counters.bytesOut += size
	if to.snapshotOnly {
		r.notice("RDB transfer completed, rdb only replica (%s) should be disconnected asap", to.name())
		r.e.CloseAfterReply(to.client)
		return
	}
	r.notice("Synchronization with replica %s succeeded", to.name())
	r.putOnline(to)
}
