package gateway

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// descriptor is a non-blocking socket. Its calls cannot sleep, so they bypass Go's scheduler.
type descriptor int

// writeVectors is a loop's room for describing one write.
type writeVectors [maxWriteBuffers]unix.Iovec

// duplicate reports false for a connection that is no plain socket. The caller closes the
// original, which is the only way to take it out of Go's own poller.
func duplicate(conn net.Conn) (descriptor, bool) {
	plain, ok := conn.(syscall.Conn)
	if !ok {
		return 0, false
	}
	var copied int
	err := control(plain, func(fd int) (err error) {
		copied, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	return descriptor(copied), err == nil
}

// receive is socket.read, but takes a short read for a drained socket even if the end has come too.
func (fd descriptor) receive(into []byte) (int, bool, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&into[0])), uintptr(len(into)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		return 0, errno == unix.EINTR, nil
	case errno != 0:
		return 0, false, errno
	case n == 0:
		return 0, false, io.EOF
	}
	return int(n), int(n) == len(into), nil
}

// send is socket.write.
func (fd descriptor) send(buffers [][]byte, vectors *writeVectors) (int, bool, error) {
	n, offered, errno := fd.sendOnce(buffers, vectors[:len(buffers)])
	switch errno {
	case 0:
		return n, n == offered, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, errno == unix.EINTR, nil
	}
	return 0, false, errno
}

func (fd descriptor) sendOnce(buffers [][]byte, vectors []unix.Iovec) (sent, offered int, errno unix.Errno) {
	var n uintptr
	if len(buffers) == 1 {
		data := buffers[0]
		n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
		return int(n), len(data), errno
	}
	for i, data := range buffers {
		vectors[i].Base = &data[0]
		vectors[i].SetLen(len(data))
		offered += len(data)
	}
	message := unix.Msghdr{Iov: &vectors[0]}
	message.SetIovlen(len(vectors))
	n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
	clear(vectors)
	return int(n), offered, errno
}
