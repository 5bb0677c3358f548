package simdisk

import (
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/understudy-db/understudy/actors"
)

const (
	minSyncTime    = 200 * time.Microsecond
	syncTimeJitter = 2 * time.Millisecond
)

// Mount is one process's way to a disk.
type Mount struct {
	disk   *Disk
	closed bool
}

// Mount starts a process on the disk.
func (d *Disk) Mount() *Mount { return &Mount{disk: d} }

// Close is the end of the process. Whatever still runs of it gets errors, and changes nothing.
func (m *Mount) Close() {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	m.closed = true
	m.disk.recovered.Broadcast()
}

// kind is what an operation waits for.
type kind int

const (
	lookup kind = iota
	read
	write
	nameChange
	flush
)

// do waits for as long as the disk's health says, and then runs an operation under the lock.
func (m *Mount) do(what kind, name, path string, operation func() error) error {
	d := m.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	delay := m.delay(what)
	if delay > 0 {
		d.mu.Unlock()
		time.Sleep(delay)
		d.mu.Lock()
	}
	for !m.closed && d.stalls(what) {
		d.recovered.Wait()
	}
	var err error = syscall.EIO
	if !m.closed {
		err = operation()
	}
	if err != nil {
		return &fs.PathError{Op: name, Path: path, Err: err}
	}
	return nil
}

func (m *Mount) delay(what kind) (delay time.Duration) {
	d := m.disk
	if m.closed {
		return 0
	}
	if d.trap != nil && what >= nameChange {
		d.trap.changesLeft--
		if d.trap.changesLeft <= 0 {
			close(d.trap.sprung)
			d.trap, delay = nil, time.Microsecond
		}
	}
	switch what {
	case read:
		return d.health.ReadDelay
	case flush:
		return minSyncTime + time.Duration(d.random.Int64N(int64(syncTimeJitter))) + d.health.SyncDelay
	default:
		return delay
	}
}

func (d *Disk) stalls(what kind) bool {
	return what == flush && d.health.SyncsStall || what >= write && d.health.WritesStall
}

// changeNames runs a change that needs some name to exist, and may discard the file at path.
func (m *Mount) changeNames(name, path, needed string, change func(names) error) error {
	d := m.disk
	return m.do(nameChange, name, path, func() error {
		if d.names[needed] == nil || d.names[filepath.Dir(path)] == nil {
			return syscall.ENOENT
		}
		d.beforeDiscard(d.synced())
		changed := maps.Clone(d.names)
		err := change(changed)
		if err == nil {
			d.names, d.unsynced = changed, append(d.unsynced, d.names)
		}
		return err
	})
}

// Create makes an empty file, in place of any other of that name.
func (m *Mount) Create(path string) (actors.File, error) { return m.create(path, true) }

// CreatePrivate makes an empty file under a name that is free.
func (m *Mount) CreatePrivate(path string) (actors.File, error) { return m.create(path, false) }

func (m *Mount) create(path string, replace bool) (actors.File, error) {
	path = filepath.Clean(path)
	created := &inode{modified: time.Now()}
	err := m.changeNames("create", path, filepath.Dir(path), func(all names) error {
		if all[path] != nil && !replace {
			return syscall.EEXIST
		}
		all[path] = created
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &file{m, created, path}, nil
}

// Append opens a file for writing.
func (m *Mount) Append(path string) (actors.File, error) { return m.Open(path) }

// Open opens a file.
func (m *Mount) Open(path string) (actors.File, error) {
	opened := &file{mount: m, path: filepath.Clean(path)}
	err := m.find("open", opened.path, func(found *inode) { opened.inode = found })
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (m *Mount) find(name, path string, use func(*inode)) error {
	return m.do(lookup, name, path, func() error {
		found := m.disk.names[filepath.Clean(path)]
		if found == nil {
			return syscall.ENOENT
		}
		use(found)
		return nil
	})
}

// Rename moves a file, or a directory with all that is in it.
func (m *Mount) Rename(from, to string) error {
	from, to = filepath.Clean(from), filepath.Clean(to)
	return m.changeNames("rename", to, from, func(all names) error {
		if len(all.below(to)) > 0 {
			return syscall.ENOTEMPTY
		}
		for _, path := range append(all.below(from), from) {
			moved := all[path]
			delete(all, path)
			all[to+strings.TrimPrefix(path, from)] = moved
		}
		return nil
	})
}

func (n names) below(dir string) (paths []string) {
	for path := range n {
		if strings.HasPrefix(path, dir+"/") {
			paths = append(paths, path)
		}
	}
	return paths
}

// Remove removes a file or an empty directory.
func (m *Mount) Remove(path string) error {
	path = filepath.Clean(path)
	return m.changeNames("remove", path, path, func(all names) error {
		if len(all.below(path)) > 0 {
			return syscall.ENOTEMPTY
		}
		delete(all, path)
		return nil
	})
}

// Mkdir makes a directory and its parents, unless they are there.
func (m *Mount) Mkdir(path string) error {
	return m.changeNames("mkdir", "/", "/", func(all names) error {
		all.addDirectory(filepath.Clean(path))
		return nil
	})
}

// List returns the names in a directory, sorted.
func (m *Mount) List(dir string) (list []string, err error) {
	dir = filepath.Clean(dir)
	err = m.find("list", dir, func(*inode) {
		for _, path := range m.disk.names.below(dir) {
			if filepath.Dir(path) == dir {
				list = append(list, filepath.Base(path))
			}
		}
	})
	slices.Sort(list)
	return list, err
}

// SyncDir makes all names safe from a power cut.
func (m *Mount) SyncDir(dir string) error {
	return m.do(flush, "sync", dir, func() error {
		m.disk.unsynced = nil
		return nil
	})
}

// Lstat describes a file.
func (m *Mount) Lstat(path string) (info fs.FileInfo, err error) {
	err = m.find("lstat", path, func(found *inode) { info = fileInfo{filepath.Base(path), *found} })
	return info, err
}

// Lock always succeeds, since a disk has one process at a time.
func (m *Mount) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }
