// Package simdisk is a disk in memory, on the clock of a synctest bubble.
//
// A Disk outlives processes, each of which reaches it through a Mount. Bytes are safe from a power
// cut once their file is synced, and names once a directory is. As on a file system with a journal,
// changes of names reach the disk in the order in which they were made.
//
// Nobody holds the lock while time passes.
package simdisk

import (
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// Disk is one machine's files.
type Disk struct {
	mu     sync.Mutex
	random *rand.Rand
	names  names
	// unsynced holds the names as they were before each change that a power cut could undo.
	unsynced []names
	health   Health
	// recovered wakes the operations that a stall holds.
	recovered sync.Cond

	beforeDiscard func(Image)
	trap          *trap
}

type names map[string]*inode

type inode struct {
	directory bool
	// data is only ever appended to, or cut without its spare capacity, so that copies can share it.
	data        []byte
	syncedBytes int
	modified    time.Time
}

// Health says how a disk behaves. The zero value is a healthy one.
type Health struct {
	// ReadDelay and SyncDelay are added to each such operation.
	ReadDelay, SyncDelay time.Duration
	// SyncsStall and WritesStall make those operations wait, without an error, until health changes.
	SyncsStall, WritesStall bool
	// Full makes writes fail for lack of space.
	Full bool
	// FailsIn makes writes fail with an I/O error in the files whose paths have this text.
	FailsIn string
}

// Image is the files of a disk, by path. Its bytes must not be changed.
type Image map[string][]byte

type trap struct {
	changesLeft int
	sprung      chan struct{}
}

// New returns a disk that has only a directory and its parents. beforeDiscard sees what is synced
// whenever a process is about to remove, replace or shorten a file.
func New(random *rand.Rand, dir string, beforeDiscard func(Image)) *Disk {
	d := &Disk{random: random, names: names{}, beforeDiscard: beforeDiscard}
	d.recovered.L = &d.mu
	d.names.addDirectory(dir)
	return d
}

func (n names) addDirectory(dir string) {
	for ; n[dir] == nil; dir = filepath.Dir(dir) {
		n[dir] = &inode{directory: true}
	}
}

// SetHealth changes how the disk behaves from now on.
func (d *Disk) SetHealth(health Health) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.health = health
	d.recovered.Broadcast()
}

// Trap returns a channel that is closed just before the given number of further changes, not
// counting writes. The process then waits a moment, in which it can be ended.
func (d *Disk) Trap(changes int) <-chan struct{} {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.trap = &trap{changes, make(chan struct{})}
	return d.trap.sprung
}

// CutPower loses some or all of what is not synced. No mount may be open.
func (d *Disk) CutPower() {
	d.mu.Lock()
	defer d.mu.Unlock()
	loseAll := d.random.IntN(2) == 0
	surviving := func(count int) int {
		if loseAll {
			return 0
		}
		return d.random.IntN(count + 1)
	}
	d.names = append(d.unsynced, d.names)[surviving(len(d.unsynced))]
	d.unsynced = nil
	for _, path := range slices.Sorted(maps.Keys(d.names)) {
		file := d.names[path]
		file.syncedBytes += surviving(len(file.data) - file.syncedBytes)
		file.data = slices.Clip(file.data[:file.syncedBytes])
	}
}

// Files returns what a process would read now.
func (d *Disk) Files() Image {
	d.mu.Lock()
	defer d.mu.Unlock()
	image := Image{}
	for path, file := range d.names {
		if !file.directory {
			image[path] = slices.Clip(file.data)
		}
	}
	return image
}

// synced returns what any power cut would leave.
func (d *Disk) synced() Image {
	durable := d.names
	if len(d.unsynced) > 0 {
		durable = d.unsynced[0]
	}
	image := Image{}
	for path, file := range durable {
		if !file.directory {
			image[path] = file.data[:file.syncedBytes:file.syncedBytes]
		}
	}
	return image
}

// Replace leaves only a directory and the files of an image, all synced. No mount may be open.
func (d *Disk) Replace(dir string, image Image) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.names, d.unsynced = names{}, nil
	d.names.addDirectory(dir)
	for path, data := range image {
		d.names.addDirectory(filepath.Dir(path))
		d.names[path] = &inode{data: slices.Clip(data), syncedBytes: len(data), modified: time.Now()}
	}
}
