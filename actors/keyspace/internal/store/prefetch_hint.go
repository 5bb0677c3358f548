//go:build amd64 || arm64

package store

import "unsafe"

// prefetch asks for the 40 bytes at each address without waiting for them, which Go cannot express.
//
//go:noescape
func prefetch(addresses []unsafe.Pointer)
