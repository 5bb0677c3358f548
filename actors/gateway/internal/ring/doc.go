// Package ring is the part of Linux's io_uring that the gateway uses: multishot receives into
// provided buffers, and polls.
//
// The ring defers its work. The kernel takes nothing from a socket except while the one thread that
// has called Enable is inside Submit or Wait, and that thread alone may call them.
package ring
