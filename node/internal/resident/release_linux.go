package resident

import (
	"os"

	"golang.org/x/sys/unix"
)

// ReleaseBinary unmaps the binary's pages. Those in use come back from the page cache as they are
// touched. Any failure only leaves them resident.
func ReleaseBinary() {
	path, _ := os.Executable()
	smaps, _ := os.ReadFile("/proc/self/smaps")
	for _, pages := range cleanSpans(string(smaps), path) {
		_, _, _ = unix.Syscall(unix.SYS_MADVISE, pages.start, pages.end-pages.start, unix.MADV_DONTNEED)
	}
}
