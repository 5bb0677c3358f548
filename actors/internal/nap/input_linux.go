package nap

import (
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// UntilInput naps until a plain socket has input. It returns at once for any other connection.
func (n *Napper) UntilInput(conn net.Conn) {
	plain, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	raw, err := plain.SyscallConn()
	if n.Begin() && err == nil {
		_ = raw.Control(pollForInput) // the read that follows meets any error
	}
	n.End()
}

func pollForInput(fd uintptr) {
	watched, limit := unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}, unix.NsecToTimespec(int64(Longest))
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&watched)), 1, uintptr(unsafe.Pointer(&limit)), 0, 0, 0)
}
