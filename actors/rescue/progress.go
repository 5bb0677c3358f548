package rescue

import (
	"sync/atomic"

	"github.com/understudy-db/understudy/actors/internal/disk"
)

// Syncing this often keeps any one sync far shorter than stallAfter, however large the file.
const syncEveryBytes = 8 << 20

// watchedDisk counts the reads, writes and syncs that return, which tells a slow disk from a stalled one.
type watchedDisk struct {
	disk.FS
	progress *atomic.Int64
}

func (d watchedDisk) Create(path string) (disk.File, error) { return d.watch(d.FS.Create(path)) }
func (d watchedDisk) Open(path string) (disk.File, error)   { return d.watch(d.FS.Open(path)) }

func (d watchedDisk) watch(file disk.File, err error) (disk.File, error) {
	d.progress.Add(1)
	if err != nil {
		return nil, err
	}
	return &watchedFile{File: file, progress: d.progress}, nil
}

type watchedFile struct {
	disk.File
	progress *atomic.Int64
	unsynced int
}

func (f *watchedFile) ReadAt(into []byte, offset int64) (int, error) {
	defer f.progress.Add(1)
	return f.File.ReadAt(into, offset)
}

func (f *watchedFile) Write(data []byte) (int, error) {
	n, err := f.File.Write(data)
	f.progress.Add(1)
	f.unsynced += n
	if err == nil && f.unsynced >= syncEveryBytes {
		err = f.Sync()
	}
	return n, err
}

func (f *watchedFile) Sync() error {
	defer f.progress.Add(1)
	f.unsynced = 0
	return f.File.Sync()
}
