//go:build unix

package disk

import (
	"errors"
	"io"
	"os"
	"syscall"
)

func cannotSyncDirectories(err error) bool {
	return errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.ENOTSUP)
}

type lock struct{ file *os.File }

// Lock takes the lock file at path until it is closed or the process ends. It returns ErrLocked
// if another holds it.
func Lock(path string) (io.Closer, error) {
	for {
		file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o644)
		if err != nil {
			return nil, err
		}
		if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
			_ = file.Close()
			if errors.Is(err, syscall.EWOULDBLOCK) {
				return nil, ErrLocked
			}
			return nil, err
		}
		// The last holder may have removed the file between the open and the lock.
		if held := (lock{file}); held.inPlace() {
			return held, nil
		}
		_ = file.Close()
	}
}

func (l lock) inPlace() bool {
	held, err := l.file.Stat()
	if err != nil {
		return false
	}
	named, err := os.Stat(l.file.Name())
	return err == nil && os.SameFile(held, named)
}

func (l lock) Close() error {
	if l.inPlace() {
		_ = os.Remove(l.file.Name()) // a leftover does no harm
	}
	return l.file.Close()
}
