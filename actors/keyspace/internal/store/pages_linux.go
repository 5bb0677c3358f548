package store

import "golang.org/x/sys/unix"

// useHugePages is advice, which the system may refuse.
func useHugePages(memory []byte, wanted bool) {
	advice := unix.MADV_NOHUGEPAGE
	if wanted {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(memory, advice)
}
