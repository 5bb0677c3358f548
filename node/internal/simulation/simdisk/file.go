package simdisk

import (
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"time"
)

type file struct {
	mount *Mount
	inode *inode
	path  string
}

func (f *file) Write(data []byte) (n int, err error) {
	err = f.mount.do(write, "write", f.path, func() error {
		switch health := f.mount.disk.health; {
		case health.Full:
			return syscall.ENOSPC
		case health.FailsIn != "" && strings.Contains(f.path, health.FailsIn):
			return syscall.EIO
		}
		f.inode.data, f.inode.modified = append(f.inode.data, data...), time.Now()
		n = len(data)
		return nil
	})
	return n, err
}

func (f *file) ReadAt(into []byte, offset int64) (n int, err error) {
	err = f.mount.do(read, "read", f.path, func() error {
		n = copy(into, f.inode.data[min(int(offset), len(f.inode.data)):])
		return nil
	})
	if err == nil && n < len(into) {
		return n, io.EOF
	}
	return n, err
}

func (f *file) Size() (size int64, err error) {
	err = f.mount.do(lookup, "stat", f.path, func() error {
		size = int64(len(f.inode.data))
		return nil
	})
	return size, err
}

func (f *file) Truncate(size int64) error {
	d := f.mount.disk
	return f.mount.do(write, "truncate", f.path, func() error {
		d.beforeDiscard(d.synced())
		f.inode.data = slices.Clip(f.inode.data[:min(int(size), len(f.inode.data))])
		f.inode.syncedBytes = min(f.inode.syncedBytes, len(f.inode.data))
		return nil
	})
}

// Sync covers only what was written before it began.
func (f *file) Sync() error {
	size, err := f.Size()
	if err != nil {
		return err
	}
	return f.mount.do(flush, "sync", f.path, func() error {
		f.inode.syncedBytes = max(f.inode.syncedBytes, min(int(size), len(f.inode.data)))
		return nil
	})
}

func (f *file) StartSync()   {}
func (f *file) Close() error { return nil }

type fileInfo struct {
	name  string
	inode inode
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return int64(len(i.inode.data)) }
func (i fileInfo) ModTime() time.Time { return i.inode.modified }
func (i fileInfo) IsDir() bool        { return i.inode.directory }
func (i fileInfo) Sys() any           { return nil }

func (i fileInfo) Mode() fs.FileMode {
	if i.inode.directory {
		return fs.ModeDir | 0o755
	}
	return 0o600
}
