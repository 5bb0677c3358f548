//go:build amd64 || arm64

package store

import "unsafe"

// prefetch asks for the 40 bytes at an address without waiting for them, which Go cannot express.
//
//go:noescape
func prefetch(address unsafe.Pointer)
