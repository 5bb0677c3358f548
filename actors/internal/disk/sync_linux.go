package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Sync leaves out the times of the file, which saves a journal commit on some file systems.
func (f osFile) Sync() error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var synced error
	if err := raw.Control(func(fd uintptr) {
		for synced = unix.EINTR; errors.Is(synced, unix.EINTR); {
			synced = unix.Fdatasync(int(fd))
		}
	}); err != nil {
		return err
	}
	return synced
}

func (f osFile) StartSync() {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) })
	}
}
