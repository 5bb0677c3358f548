package backup

import (
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
)

// progress prints how far a step has got, every second. As a writer it counts bytes.
type progress struct {
	done           atomic.Int64
	ended, stopped chan struct{}
}

func (t Tool) startProgress(step string, total int64) *progress {
	p := &progress{ended: make(chan struct{}), stopped: make(chan struct{})}
	t.say("%s...", step)
	go func() {
		defer close(p.stopped)
		for ticks := time.Tick(time.Second); ; {
			select {
			case <-ticks:
				t.say("  %d%%", min(100, 100*p.done.Load()/max(total, 1)))
			case <-p.ended:
				return
			}
		}
	}()
	return p
}

func (p *progress) Write(data []byte) (int, error) {
	p.done.Add(int64(len(data)))
	return len(data), nil
}

func (p *progress) stop() {
	close(p.ended)
	<-p.stopped
}

// meteredFiles counts the bytes that are read from files and written to new ones.
type meteredFiles struct {
	disk.FS
	progress *progress
}

func (m meteredFiles) Open(path string) (disk.File, error)   { return m.meter(m.FS.Open(path)) }
func (m meteredFiles) Create(path string) (disk.File, error) { return m.meter(m.FS.Create(path)) }

func (m meteredFiles) meter(file disk.File, err error) (disk.File, error) {
	if err != nil {
		return nil, err
	}
	return meteredFile{file, m.progress}, nil
}

type meteredFile struct {
	disk.File
	progress *progress
}

func (f meteredFile) ReadAt(into []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(into, offset)
	f.progress.done.Add(int64(n))
	return n, err
}

func (f meteredFile) Write(data []byte) (int, error) {
	f.progress.done.Add(int64(len(data)))
	return f.File.Write(data)
}
