// Package disk is the small file-system interface that data goes through, so that tests can make
// any operation fail and see what a power cut would leave.
package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// FS is a file system. A change of name or content is safe from a power cut only once synced.
type FS interface {
	// Create makes an empty file, in place of any other of that name.
	Create(path string) (File, error)
	// CreatePrivate makes an empty file that only its owner may read. The name must be free.
	CreatePrivate(path string) (File, error)
	// Append opens an existing file for writing.
	Append(path string) (File, error)
	// Open opens a file for reading.
	Open(path string) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	// Mkdir makes a directory, unless it is there.
	Mkdir(path string) error
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// Lstat describes a file, or a symbolic link itself.
	Lstat(path string) (fs.FileInfo, error)
	// Lock takes the lock file at path until it is closed or the process ends. It returns
	// ErrLocked if another holds it.
	Lock(path string) (io.Closer, error)
}

// File is an open file. Writes always go to its end. Sync may run beside the other methods.
type File interface {
	io.Writer
	io.ReaderAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	Sync() error
	// StartSync begins writing to the device, so that a later Sync is short. It promises nothing.
	StartSync()
}

// ErrLocked says that another holds a lock.
var ErrLocked = errors.New("locked by another process")

// OS is the real file system.
var OS FS = osFS{}

type osFS struct{}

type osFile struct{ *os.File }

func open(path string, flags int) (File, error) {
	file, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Create(path string) (File, error) {
	return open(path, os.O_RDWR|os.O_APPEND|os.O_CREATE|os.O_TRUNC)
}

func (osFS) CreatePrivate(path string) (File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Lstat(path string) (fs.FileInfo, error) { return os.Lstat(path) }
func (osFS) Lock(path string) (io.Closer, error)    { return Lock(path) }

func (osFS) Append(path string) (File, error) { return open(path, os.O_RDWR|os.O_APPEND) }
func (osFS) Open(path string) (File, error)   { return open(path, os.O_RDONLY) }
func (osFS) Rename(from, to string) error     { return os.Rename(from, to) }
func (osFS) Remove(path string) error         { return os.Remove(path) }
func (osFS) Mkdir(path string) error          { return os.MkdirAll(path, 0o755) }

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (osFS) SyncDir(dir string) error {
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Sync(); err != nil && !cannotSyncDirectories(err) {
		return err
	}
	return nil
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// Missing reports whether an error says that a file does not exist.
func Missing(err error) bool { return errors.Is(err, fs.ErrNotExist) }

// SizeOf returns the size of a file.
func SizeOf(files FS, path string) (int64, error) {
	file, err := files.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return file.Size()
}

// ReadFile returns the content of a small file.
func ReadFile(files FS, path string) ([]byte, error) {
	file, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.NewSectionReader(file, 0, 1<<62))
}

// WriteAtomically replaces a file by way of "temp-" and its name. After a crash or an error the
// file has its old content or the new, and after success the new.
func WriteAtomically(files FS, path string, data []byte) error {
	temp := filepath.Join(filepath.Dir(path), "temp-"+filepath.Base(path))
	file, err := files.Create(temp)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = Publish(files, temp, path)
	}
	if err != nil {
		_ = files.Remove(temp) // the first error is the one to report
	}
	return err
}

// Publish renames a synced file and syncs its new directory.
func Publish(files FS, temp, path string) error {
	if err := files.Rename(temp, path); err != nil {
		return err
	}
	return files.SyncDir(filepath.Dir(path))
}

// Copy writes what from holds to a new file, and syncs it and its directory.
func Copy(files FS, from io.Reader, path string) error {
	file, err := files.Create(path)
	if err != nil {
		return err
	}
	if _, err = io.Copy(file, from); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	return files.SyncDir(filepath.Dir(path))
}
