package ring

// The kernel's names, without their prefixes. All of this is in Linux 6.1.
const (
	setupCQSize       = 1 << 3
	setupDisabled     = 1 << 6
	setupSubmitAll    = 1 << 7
	setupTaskrunFlag  = 1 << 9
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13

	offsetRings = 0
	offsetSQEs  = 0x10000000

	enterGetEvents = 1 << 0
	enterExtArg    = 1 << 3

	sqOverflow = 1 << 1
	sqTaskrun  = 1 << 2

	registerEnableRings = 12
	registerBufferRing  = 22

	opPollAdd     = 6
	opAsyncCancel = 14
	opSend        = 26
	opRecv        = 27

	sqeBufferSelect = 1 << 5
	sqeSkipSuccess  = 1 << 6
	pollAddMulti    = 1 << 0
	recvPollFirst   = 1 << 0
	recvMultishot   = 1 << 1

	cqeBuffer      = 1 << 0
	cqeMore        = 1 << 1
	cqeBufferShift = 16
)

type parameters struct {
	sqEntries, cqEntries, flags uint32
	_                           [7]uint32
	sq                          sqOffsets
	cq                          cqOffsets
}

type sqOffsets struct {
	head, tail, _, _, flags, _, array uint32
	_                                 [3]uint32
}

type cqOffsets struct {
	head, tail, _, _, _, cqes uint32
	_                         [4]uint32
}

type submission struct {
	opcode, flags uint8
	priority      uint16
	fd            int32
	_             uint64
	address       uint64
	length        uint32
	events        uint32
	tag           uint64
	_             [3]uint64
}

type completion struct {
	tag    uint64
	result int32
	flags  uint32
}

type waitArgument struct {
	_       uint64
	_       uint32
	_       uint32
	timeout uint64
}

// timespec holds less than a second.
type timespec struct{ _, nanoseconds int64 }

// providedBuffer is an entry of the buffer ring. The first one's tail is the ring's.
type providedBuffer struct {
	address  uint64
	length   uint32
	id, tail uint16
}

type bufferRegistration struct {
	address uint64
	entries uint32
	_       [7]uint32
}
