package store

import (
	"fmt"

	"golang.org/x/sys/unix"
)

func mapRegion(size int) []byte {
	region, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("out of memory: cannot map %d bytes: %v", size, err))
	}
	return region
}

// A refusal by the system in either of these only leaves the memory in use.

func releasePages(memory []byte) { _ = unix.Madvise(memory, unix.MADV_DONTNEED) }

func unmapRegion(region []byte) { _ = unix.Munmap(region) }
