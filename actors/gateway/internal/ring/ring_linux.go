package ring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

const (
	submissionEntries = 256
	completionEntries = 2048
	bufferCount       = 128
	// BufferBytes is the most that one completion carries.
	BufferBytes = 16 << 10
)

// Ring is one io_uring with its buffers.
type Ring struct {
	fd       int
	mappings [][]byte

	sqHead, sqTail, sqFlags *atomic.Uint32
	cqHead, cqTail          *atomic.Uint32
	submissions             *[submissionEntries]submission
	completions             *[completionEntries]completion
	queued                  uint32

	buffers  []byte
	provided *[bufferCount]providedBuffer
	// The kernel takes buffers in turn, so giving them back only moves the tail.
	spent uint16

	// The kernel gets the addresses of these, so they must not be on a stack.
	argument waitArgument
	timeout  timespec
}

// New returns a ring that waits for Enable, or says why this process cannot have one.
func New() (*Ring, error) {
	if cpu.IsBigEndian {
		return nil, errors.New("it is not supported on big-endian processors")
	}
	p := parameters{
		cqEntries: completionEntries,
		flags:     setupCQSize | setupDisabled | setupSubmitAll | setupTaskrunFlag | setupSingleIssuer | setupDeferTaskrun,
	}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, submissionEntries, uintptr(unsafe.Pointer(&p)), 0)
	if errno == unix.EINVAL {
		return nil, errors.New("it needs Linux 6.1 or later")
	}
	if errno != 0 {
		return nil, fmt.Errorf("io_uring_setup: %w", errno)
	}
	r := &Ring{fd: int(fd)}
	err := r.mapQueues(&p)
	if err == nil {
		err = r.provideBuffers()
	}
	if err == nil {
		err = r.checkEnter()
	}
	if err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Ring) mapMemory(fd int, offset int64, size uint32, flags int) ([]byte, error) {
	memory, err := unix.Mmap(fd, offset, int(size), unix.PROT_READ|unix.PROT_WRITE, flags)
	if err != nil {
		return nil, fmt.Errorf("map its memory: %w", err)
	}
	r.mappings = append(r.mappings, memory)
	return memory, nil
}

func at[T any](memory []byte, offset uint32) *T { return (*T)(unsafe.Pointer(&memory[offset])) }

func (r *Ring) mapQueues(p *parameters) error {
	size := max(p.sq.array+4*submissionEntries, p.cq.cqes+uint32(unsafe.Sizeof(*r.completions)))
	rings, err := r.mapMemory(r.fd, offsetRings, size, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	entries, err := r.mapMemory(r.fd, offsetSQEs, uint32(unsafe.Sizeof(*r.submissions)), unix.MAP_SHARED)
	if err != nil {
		return err
	}
	r.sqHead, r.sqTail, r.sqFlags = at[atomic.Uint32](rings, p.sq.head), at[atomic.Uint32](rings, p.sq.tail), at[atomic.Uint32](rings, p.sq.flags)
	r.cqHead, r.cqTail = at[atomic.Uint32](rings, p.cq.head), at[atomic.Uint32](rings, p.cq.tail)
	r.submissions = at[[submissionEntries]submission](entries, 0)
	r.completions = at[[completionEntries]completion](rings, p.cq.cqes)
	order := at[[submissionEntries]uint32](rings, p.sq.array)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func (r *Ring) provideBuffers() error {
	const private = unix.MAP_ANON | unix.MAP_PRIVATE
	list, err := r.mapMemory(-1, 0, uint32(unsafe.Sizeof(*r.provided)), private)
	if err != nil {
		return err
	}
	r.buffers, err = r.mapMemory(-1, 0, bufferCount*BufferBytes, private)
	if err != nil {
		return err
	}
	r.provided = at[[bufferCount]providedBuffer](list, 0)
	for id := range r.provided {
		r.provided[id] = providedBuffer{address: addressOf(&r.buffers[id*BufferBytes]), length: BufferBytes, id: uint16(id)}
	}
	r.provided[0].tail = bufferCount
	registration := bufferRegistration{address: addressOf(r.provided), entries: bufferCount}
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerBufferRing, uintptr(unsafe.Pointer(&registration)), 1, 0, 0)
	if errno != 0 {
		return fmt.Errorf("io_uring_register: %w", errno)
	}
	return nil
}

func addressOf[T any](value *T) uint64 { return uint64(uintptr(unsafe.Pointer(value))) }

// checkEnter finds a filter that lets a ring be made but not used.
func (r *Ring) checkEnter() error {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), 0, 0, 0, 0, 0)
	if errno != 0 && errno != unix.EBADFD {
		return fmt.Errorf("io_uring_enter: %w", errno)
	}
	return nil
}

// Enable gives the ring to the calling thread, to which the goroutine must be locked.
func (r *Ring) Enable() error {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerEnableRings, 0, 0, 0, 0)
	if errno != 0 {
		return fmt.Errorf("enable an io_uring: %w", errno)
	}
	return nil
}

// Close may be called on any thread, while none is in Submit or Wait.
func (r *Ring) Close() {
	unix.Close(r.fd)
	for _, memory := range r.mappings {
		_ = unix.Munmap(memory) // a refusal only leaves it in use
	}
	r.mappings = nil
}
