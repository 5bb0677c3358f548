//go:build !linux

package resident

// ReleaseBinary does something only on Linux.
func ReleaseBinary() {}
