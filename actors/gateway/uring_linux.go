package gateway

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/actors/gateway/internal/ring"
	"github.com/understudy-db/understudy/actors/internal/nap"
)

const (
	// The kernel may stop after this many completions, with more work due.
	kernelBatch = 20
	// One wait takes no further batch once it has this many.
	maxCompletions = 1024
	// With this much input waiting for the loop, further input stays in the sockets.
	maxUnreadBytes = 8 << 20
)

// request is the kind of a ring's request. Its tag also has the socket's descriptor and serial number.
type request uint8

const (
	receiveInput request = iota
	awaitInput
	awaitRoom
	awaitEnd
	sendOutput
	requestKinds

	requestBits    = 3
	descriptorBits = 29
	bellTag        = 1
)

// uring has the kernel read sockets as their input comes, so that waiting and reading are one
// system call. Replies leave by plain calls, which cost no more.
type uring struct {
	bell    bell
	queues  *ring.Ring
	sockets []*uringSocket // by descriptor
	serial  uint32
	// changed are the sockets that may need a request made or cancelled.
	changed      []*uringSocket
	watchingBell bool
	moreDue      bool

	buffers     *bufferPool
	unreadBytes int
	vectors     writeVectors
	napper      nap.Napper

	ready    func(*connection, readiness)
	complete func(ring.Completion)
	// away says that the ring's thread is elsewhere, so the sockets are read directly.
	away bool
}

func newUring() (poller, error) {
	queues, err := ring.New()
	if err != nil {
		return nil, err
	}
	p := &uring{queues: queues}
	p.complete = p.takeCompletion
	err = p.bell.open()
	if err != nil {
		queues.Close()
		return nil, err
	}
	return p, nil
}

func (p *uring) bindThread(buffers *bufferPool) error {
	p.buffers = buffers
	return p.queues.Enable()
}

func (p *uring) setThreadAway(away bool) { p.away = away }

func (p *uring) adopt(conn net.Conn, owner *connection) (socket, int) {
	fd, ok := duplicate(conn)
	if !ok {
		return nil, 0
	}
	conn.Close()
	for len(p.sockets) <= int(fd) {
		p.sockets = append(p.sockets, nil)
	}
	p.serial = max(p.serial+1, 1)
	s := &uringSocket{poller: p, owner: owner, fd: fd, serial: p.serial, drained: true}
	p.sockets[fd] = s
	s.noteChange()
	return s, int(fd)
}

// wait leaves no request unsubmitted, since its descriptor might be another client's by the next
// call, and no completion unreaped, since a stand-in would read past its data.
func (p *uring) wait(until wakeRule, ready func(*connection, readiness)) {
	sleep := until.events > 0
	if p.away {
		p.pollDirectly(sleep && !until.orNone, ready)
		return
	}
	p.ready = ready
	reaped := p.queueRequests()
	switch {
	case sleep && reaped == 0 && !p.moreDue:
		p.sleep(until)
	case p.moreDue || p.queues.HasWork():
		p.queues.Submit()
	}
	for reaped += p.reap(); p.queues.Unsettled() || p.moreDue && reaped < maxCompletions; reaped += p.reap() {
		p.queues.Submit()
	}
}

func (p *uring) sleep(until wakeRule) {
	woken := p.napper.Begin() && p.nap(until)
	p.napper.End()
	if !woken && !until.orNone {
		p.queues.Wait()
	}
}

func (p *uring) nap(until wakeRule) (woken bool) {
	woken = until.events > 1 && p.queues.Nap(until.events, until.gatherTime)
	return woken || until.orNone || p.queues.Nap(1, nap.Longest)
}

func (p *uring) stage(to socket, data []byte) {
	s, isOwn := to.(*uringSocket)
	if isOwn && !p.away && p.queues.HasRoom(1) {
		p.queues.Send(int(s.fd), data, s.tag(sendOutput))
	}
}

func (p *uring) flush() {
	for !p.away && p.queues.Unsettled() {
		p.queues.SubmitOnly()
		p.queues.Reap(p.complete)
	}
}

// queueRequests returns how many completions it had to reap to make room.
func (p *uring) queueRequests() (reaped int) {
	if !p.watchingBell {
		p.queues.Watch(p.bell.fd, bellTag)
		p.watchingBell = true
	}
	// Reaping may add to the list.
	for i := 0; i < len(p.changed); i++ {
		for !p.queues.HasRoom(uint32(requestKinds)) {
			p.queues.Submit()
			reaped += p.reap()
		}
		p.changed[i].updateRequests()
	}
	p.changed = emptied(p.changed)
	return reaped
}

func (p *uring) reap() int {
	count := p.queues.Reap(p.complete)
	p.moreDue = count >= kernelBatch
	if p.mayReadAhead() {
		p.queues.ReturnBuffers()
	}
	return count
}

func (p *uring) mayReadAhead() bool { return p.unreadBytes < maxUnreadBytes }

func (p *uring) takeCompletion(done ring.Completion) {
	if done.Tag == bellTag {
		p.watchingBell = !done.Last
		return
	}
	fd := int(uint32(done.Tag) >> requestBits)
	if fd >= len(p.sockets) {
		return
	}
	s := p.sockets[fd]
	kind := request(done.Tag % (1 << requestBits))
	switch {
	case s == nil || s.serial != uint32(done.Tag>>(requestBits+descriptorBits)):
	case kind == sendOutput:
		s.sentAhead = max(done.Result, 0)
	default:
		p.ready(s.owner, s.completed(kind, done))
	}
}

// pollDirectly is a stand-in's wait. It costs time for every socket, which is bearable for as long
// as a command or a disk keeps the ring's thread.
func (p *uring) pollDirectly(sleep bool, ready func(*connection, readiness)) {
	watched := []unix.PollFd{{Fd: int32(p.bell.fd), Events: unix.POLLIN}}
	for _, s := range p.sockets {
		if s != nil && s.awaitedEvents() != 0 {
			watched = append(watched, unix.PollFd{Fd: int32(s.fd), Events: s.awaitedEvents()})
		}
	}
	timeoutMs := 0
	if sleep {
		timeoutMs = -1
	}
	_, err := unix.Poll(watched, timeoutMs)
	if err != nil && !errors.Is(err, unix.EINTR) {
		panic(fmt.Errorf("poll: %w", err))
	}
	if watched[0].Revents != 0 {
		p.bell.silence()
	}
	for _, entry := range watched[1:] {
		if entry.Revents != 0 {
			s := p.sockets[entry.Fd]
			ready(s.owner, s.polled(entry.Revents))
		}
	}
}

func (p *uring) ring() { p.bell.ring() }

func (p *uring) close() {
	p.bell.close()
	p.queues.Close()
}
