package ring

import (
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Completion is the outcome of a request, or one of a series.
type Completion struct {
	Tag uint64
	// Data is what a receive has read. It lasts until ReturnBuffers.
	Data []byte
	// Result is the system call's, or minus its error number.
	Result int
	// Last says that the request has ended.
	Last bool
}

// HasRoom reports whether that many requests can be queued before the next Submit.
func (r *Ring) HasRoom(requests uint32) bool { return r.queued+requests <= submissionEntries }

func (r *Ring) queue(request submission) {
	tail := r.sqTail.Load()
	r.submissions[tail%submissionEntries] = request
	r.sqTail.Store(tail + 1)
	r.queued++
}

// Receive reads a socket as its input comes, until its end, an error or a lack of buffers.
func (r *Ring) Receive(fd int, tag uint64) {
	r.queue(submission{opcode: opRecv, flags: sqeBufferSelect, priority: recvMultishot | recvPollFirst, fd: int32(fd), tag: tag})
}

// Send never waits, so it completes as it is submitted. The data must be on the heap until then.
func (r *Ring) Send(fd int, data []byte, tag uint64) {
	const flags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL
	r.queue(submission{opcode: opSend, fd: int32(fd), address: addressOf(&data[0]), length: uint32(len(data)), events: flags, tag: tag})
}

// Poll completes once, when one of poll(2)'s events holds.
func (r *Ring) Poll(fd int, events uint32, tag uint64) {
	r.queue(submission{opcode: opPollAdd, fd: int32(fd), events: events, tag: tag})
}

// Watch completes each time that a descriptor gets input.
func (r *Ring) Watch(fd int, tag uint64) {
	r.queue(submission{opcode: opPollAdd, fd: int32(fd), length: pollAddMulti, events: unix.POLLIN, tag: tag})
}

// Cancel ends a request. If that has ended already, a completion with a tag of zero says so.
func (r *Ring) Cancel(tag uint64) {
	r.queue(submission{opcode: opAsyncCancel, flags: sqeSkipSuccess, address: tag})
}

// HasWork reports whether Submit would do anything. It may miss work that the last call put off.
func (r *Ring) HasWork() bool { return r.queued > 0 || r.sqFlags.Load()&(sqTaskrun|sqOverflow) != 0 }

// Unsettled reports whether requests or completions are left over, which Submit will deal with.
func (r *Ring) Unsettled() bool { return r.queued > 0 || r.sqFlags.Load()&sqOverflow != 0 }

// Submit hands over the queued requests, and has the kernel do the work that is due.
func (r *Ring) Submit() {
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.queued), 0, enterGetEvents, 0, 0)
	r.entered(errno)
}

// SubmitOnly hands over the queued requests.
func (r *Ring) SubmitOnly() {
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.queued), 0, 0, 0, 0)
	r.entered(errno)
}

// Nap is Submit, and then waits for some completions without telling Go's scheduler. It reports
// false if the time has passed without any.
func (r *Ring) Nap(completions int, limit time.Duration) bool {
	r.timeout, r.argument = timespec{nanoseconds: int64(limit)}, waitArgument{timeout: addressOf(&r.timeout)}
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.queued), uintptr(completions),
		enterGetEvents|enterExtArg, uintptr(unsafe.Pointer(&r.argument)), unsafe.Sizeof(r.argument))
	r.entered(errno)
	return errno == unix.EINTR || r.cqHead.Load() != r.cqTail.Load()
}

// Wait is Submit, and then waits for a completion or a signal.
func (r *Ring) Wait() {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(r.queued), 1, enterGetEvents, 0, 0)
	r.entered(errno)
}

func (r *Ring) entered(errno unix.Errno) {
	r.queued = r.sqTail.Load() - r.sqHead.Load()
	switch errno {
	case 0, unix.EINTR, unix.ETIME, unix.EAGAIN, unix.EBUSY:
	default:
		panic(fmt.Errorf("io_uring_enter: %w", errno))
	}
}

// Reap passes on every completion that is ready, and counts them.
func (r *Ring) Reap(handle func(Completion)) int {
	head, tail := r.cqHead.Load(), r.cqTail.Load()
	for i := head; i != tail; i++ {
		entry := r.completions[i%completionEntries]
		done := Completion{Tag: entry.tag, Result: int(entry.result), Last: entry.flags&cqeMore == 0}
		if entry.flags&cqeBuffer != 0 {
			start := int(entry.flags>>cqeBufferShift) * BufferBytes
			done.Data = r.buffers[start : start+max(0, int(entry.result))]
			r.spent++
		}
		handle(done)
	}
	r.cqHead.Store(tail)
	return int(tail - head)
}

// ReturnBuffers lets the kernel fill again those of the completions that have been reaped.
func (r *Ring) ReturnBuffers() {
	r.provided[0].tail += r.spent
	r.spent = 0
}
