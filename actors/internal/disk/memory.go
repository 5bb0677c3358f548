package disk

import (
	"bytes"
	"io"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// Operation describes a change that a Memory is about to make.
type Operation struct {
	// Number counts the changes from zero.
	Number int
	// Kind is create, write, truncate, sync, rename, remove, mkdir or syncdir.
	Kind, Path string
}

// Memory is a file system for tests. It knows what has been synced, and lets any change fail.
type Memory struct {
	mu             sync.Mutex
	names, durable map[string]*inode
	operations     int
	intercept      func(Operation) error
}

type inode struct {
	directory    bool
	data, synced []byte
	modified     time.Time
	// What a failed sync gave up on. As on Linux, a later sync succeeds without writing it.
	lost [][2]int
}

// NewMemory returns a file system with these directories, synced.
func NewMemory(dirs ...string) *Memory {
	m := &Memory{names: map[string]*inode{}}
	for _, dir := range dirs {
		for ; m.names[dir] == nil; dir = filepath.Dir(dir) {
			m.names[dir] = &inode{directory: true}
		}
	}
	m.durable = maps.Clone(m.names)
	return m
}

// Intercept makes check run before every change. It may block, take a copy of the file system, or
// fail the change by returning an error. A failed write is a short one.
func (m *Memory) Intercept(check func(Operation) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.intercept = check
}

// Loss says what a crash takes away.
type Loss int

// The losses.
const (
	// LoseNothing is the death of the process.
	LoseNothing Loss = iota
	// LoseUnsynced forgets every name and byte that was not synced.
	LoseUnsynced
	// LoseData keeps the names and sizes, with zeros in place of the bytes that were not synced.
	LoseData
	// LoseRenames is LoseUnsynced, but for removals, which do reach the disk.
	LoseRenames
)

// Crash returns a copy of what a restart would find.
func (m *Memory) Crash(loss Loss) *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	names, linked := m.names, map[*inode]bool{}
	if loss == LoseUnsynced || loss == LoseRenames {
		names = m.durable
	}
	for _, node := range m.names {
		linked[node] = true
	}
	after := &Memory{names: map[string]*inode{}}
	for path, node := range names {
		if names[filepath.Dir(path)] == nil || loss == LoseRenames && !linked[node] && m.names[path] == nil {
			continue
		}
		data := bytes.Clone(node.synced)
		switch loss {
		case LoseNothing:
			data = bytes.Clone(node.data)
		case LoseData:
			data = make([]byte, len(node.data))
			copy(data, node.synced)
		}
		after.names[path] = &inode{directory: node.directory, data: data, synced: bytes.Clone(data), modified: node.modified}
	}
	after.durable = maps.Clone(after.names)
	return after
}

// change runs apply under the lock, telling it whether the operation is to fail.
func (m *Memory) change(kind, path string, apply func(failing bool) error) error {
	m.mu.Lock()
	operation, check := Operation{m.operations, kind, path}, m.intercept
	m.operations++
	m.mu.Unlock()
	var injected error
	if check != nil {
		injected = check(operation)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	err := apply(injected != nil)
	if injected != nil {
		err = injected
	}
	if err != nil {
		return &fs.PathError{Op: kind, Path: path, Err: err}
	}
	return nil
}

// changeName is change for an operation that does nothing when it fails, and needs a name to exist.
func (m *Memory) changeName(kind, path, needed string, apply func()) error {
	return m.change(kind, path, func(failing bool) error {
		if m.names[needed] == nil {
			return fs.ErrNotExist
		}
		if !failing {
			apply()
		}
		return nil
	})
}

// Create implements FS.
func (m *Memory) Create(path string) (File, error) {
	node := &inode{modified: time.Now()}
	if err := m.changeName("create", path, filepath.Dir(path), func() { m.names[path] = node }); err != nil {
		return nil, err
	}
	return &memoryFile{m, node, path}, nil
}

// CreatePrivate implements FS.
func (m *Memory) CreatePrivate(path string) (File, error) {
	_, err := m.Lstat(path)
	if err == nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
	}
	return m.Create(path)
}

// Lstat implements FS. A file's time is that of its last write.
func (m *Memory) Lstat(path string) (fs.FileInfo, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	node := m.names[path]
	if node == nil {
		return nil, &fs.PathError{Op: "lstat", Path: path, Err: fs.ErrNotExist}
	}
	return memoryInfo{filepath.Base(path), *node}, nil
}

type memoryInfo struct {
	name string
	node inode
}

func (i memoryInfo) Name() string       { return i.name }
func (i memoryInfo) Size() int64        { return int64(len(i.node.data)) }
func (i memoryInfo) ModTime() time.Time { return i.node.modified }
func (i memoryInfo) IsDir() bool        { return i.node.directory }
func (i memoryInfo) Sys() any           { return nil }

func (i memoryInfo) Mode() fs.FileMode {
	if i.node.directory {
		return fs.ModeDir | 0o755
	}
	return 0o644
}

// Lock implements FS. No other process can see a Memory, so the lock is always free.
func (m *Memory) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// Append implements FS.
func (m *Memory) Append(path string) (File, error) { return m.Open(path) }

// Open implements FS.
func (m *Memory) Open(path string) (File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.names[path] == nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	return &memoryFile{m, m.names[path], path}, nil
}

// Rename implements FS.
func (m *Memory) Rename(from, to string) error {
	return m.changeName("rename", to, from, func() {
		node := m.names[from]
		delete(m.names, from)
		m.names[to] = node
		moveBelow(m.names, from, to)
	})
}

// moveBelow takes the content of a directory along to its new name.
func moveBelow(names map[string]*inode, from, to string) {
	for path, node := range maps.Clone(names) {
		if rest, below := strings.CutPrefix(path, from+"/"); below {
			delete(names, path)
			names[filepath.Join(to, rest)] = node
		}
	}
}

// Remove implements FS.
func (m *Memory) Remove(path string) error {
	return m.changeName("remove", path, path, func() { delete(m.names, path) })
}

// Mkdir implements FS.
func (m *Memory) Mkdir(path string) error {
	return m.changeName("mkdir", path, filepath.Dir(path), func() {
		if m.names[path] == nil {
			m.names[path] = &inode{directory: true}
		}
	})
}

// List implements FS.
func (m *Memory) List(dir string) ([]string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.names[dir] == nil {
		return nil, &fs.PathError{Op: "list", Path: dir, Err: fs.ErrNotExist}
	}
	var names []string
	for path := range m.names {
		if path != dir && filepath.Dir(path) == dir {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// SyncDir implements FS.
func (m *Memory) SyncDir(dir string) error {
	return m.changeName("syncdir", dir, dir, func() {
		for path, node := range m.names {
			if !node.directory || filepath.Dir(path) != dir || m.durable[path] == node {
				continue
			}
			for former, same := range maps.Clone(m.durable) {
				if same == node {
					moveBelow(m.durable, former, path)
				}
			}
		}
		maps.DeleteFunc(m.durable, func(path string, _ *inode) bool { return filepath.Dir(path) == dir })
		for path, node := range m.names {
			if filepath.Dir(path) == dir {
				m.durable[path] = node
			}
		}
	})
}

type memoryFile struct {
	files *Memory
	node  *inode
	path  string
}

func (f *memoryFile) Write(data []byte) (int, error) {
	err := f.files.change("write", f.path, func(failing bool) error {
		if failing {
			data = data[:len(data)/2]
		}
		f.node.data = append(f.node.data, data...)
		f.node.modified = time.Now()
		return nil
	})
	return len(data), err
}

func (f *memoryFile) Truncate(size int64) error {
	return f.files.change("truncate", f.path, func(failing bool) error {
		if !failing {
			f.node.data = f.node.data[:min(int(size), len(f.node.data))]
		}
		return nil
	})
}

func (f *memoryFile) Sync() error {
	return f.files.change("sync", f.path, func(failing bool) error {
		node := f.node
		if failing {
			node.lost = append(node.lost, [2]int{len(node.synced), len(node.data)})
			return nil
		}
		node.synced = bytes.Clone(node.data)
		for _, span := range node.lost {
			if end := min(span[1], len(node.synced)); span[0] < end {
				clear(node.synced[span[0]:end])
			}
		}
		return nil
	})
}

func (f *memoryFile) ReadAt(into []byte, offset int64) (int, error) {
	f.files.mu.Lock()
	defer f.files.mu.Unlock()
	n := copy(into, f.node.data[min(int(offset), len(f.node.data)):])
	if n < len(into) {
		return n, io.EOF
	}
	return n, nil
}

func (f *memoryFile) Size() (int64, error) {
	f.files.mu.Lock()
	defer f.files.mu.Unlock()
	return int64(len(f.node.data)), nil
}

func (f *memoryFile) StartSync()   {}
func (f *memoryFile) Close() error { return nil }
