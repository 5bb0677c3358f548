package persistence

import "errors"

var errPending = errors.New("persistence is not supported yet")

// Snapshot is a snapshot that waits or runs.
type Snapshot struct{ ID uint64 }

// Snapshot queues a snapshot. It begins at the end of this message at the earliest.
func (p *Persistence) Snapshot(request SnapshotRequest) *Snapshot {
	request.Done(errPending)
	return &Snapshot{}
}

// Cancel abandons the snapshot.
func (s *Snapshot) Cancel() {}

// Snapshotting reports whether a snapshot runs or waits.
func (p *Persistence) Snapshotting() bool { return false }

// Load is an RDB being received.
type Load struct{ ID uint64 }

// Load prepares for pb.LoadBytes with the returned ID.
func (p *Persistence) Load(request LoadRequest) *Load {
	request.Done(Loaded{}, errPending)
	return &Load{}
}

// Cancel abandons the load and keeps the old data.
func (l *Load) Cancel() {}

// LogState says how far the AOF has got.
func (p *Persistence) LogState() LogState { return LogState{} }

// NotePosition stores the position in the AOF even if no write follows.
func (p *Persistence) NotePosition() {}

// DiskError returns the MISCONF error while the disk is failing.
func (p *Persistence) DiskError() error { return nil }

// RDBPath returns the path of the RDB file.
func (p *Persistence) RDBPath() string { return "" }

// RemoveSyncFile removes the RDB file if rdb-del-sync-files applies.
func (p *Persistence) RemoveSyncFile() {}
