package snapshot

import (
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
)

const stallsAfter = 2 * time.Second

// stallWatch lets the actor see how long one goroutine has been waiting for the disk.
type stallWatch struct{ since atomic.Pointer[time.Time] }

func (w *stallWatch) begin() {
	now := time.Now()
	w.since.Store(&now)
}

func (w *stallWatch) end() { w.since.Store(nil) }

func (w *stallWatch) stalled() bool {
	since := w.since.Load()
	return since != nil && time.Since(*since) > stallsAfter
}

// watchedFiles times the operations that write a new file and make it safe.
type watchedFiles struct {
	disk.FS
	watch *stallWatch
}

func (f watchedFiles) Create(path string) (disk.File, error) {
	f.watch.begin()
	defer f.watch.end()
	file, err := f.FS.Create(path)
	if err != nil {
		return nil, err
	}
	return watchedFile{file, f.watch}, nil
}

func (f watchedFiles) SyncDir(dir string) error {
	f.watch.begin()
	defer f.watch.end()
	return f.FS.SyncDir(dir)
}

type watchedFile struct {
	disk.File
	watch *stallWatch
}

func (f watchedFile) Write(data []byte) (int, error) {
	f.watch.begin()
	defer f.watch.end()
	return f.File.Write(data)
}

func (f watchedFile) Sync() error {
	f.watch.begin()
	defer f.watch.end()
	return f.File.Sync()
}
