package importer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// An idle shard gets an empty step this often. That shows a failover, and tells a new replica of the import.
	heartbeat = 500 * time.Millisecond
	// A master that has not answered in this time, and a second more for each few megabytes, is looked for anew.
	replyTime, bytesPerSecond = 10 * time.Second, 4 << 20
	// A step's commands go in arguments of this size, which is the least that proto-max-bulk-len can be.
	argumentBytes = 1 << 20
	replicaWait   = 5 * time.Second
)

// shard sends one queue's steps, one at a time, to whichever node is the master of its slots.
type shard struct {
	target *target
	slots  slotSet
	wake   chan struct{}
	// These two are under the target's mutex.
	queue   queue
	trouble error

	address  string
	client   *resp.Client
	release  func() bool
	away     outage
	finished bool
}

func (s *shard) wakeUp() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *shard) run() {
	t := s.target
	defer s.disconnect()
	for t.ctx.Err() == nil && !s.finished {
		number, next := s.next()
		reached, err := s.deliver(number, next)
		if err == nil {
			err = s.confirm(reached)
		} else {
			err = s.relocate(err)
		}
		if err != nil {
			t.fail(err)
		}
		s.finished = next.verb == "FINISH" && reached == number
	}
	if s.finished {
		s.awaitReplicas()
	}
}

// next seals and returns the first step that is not confirmed, which after a pause is an empty one.
func (s *shard) next() (int64, *step) {
	t, q := s.target, &s.queue
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for idle := false; q.confirmed == q.last(); {
		if idle {
			q.addCommands(nil)
			break
		}
		t.mutex.Unlock()
		select {
		case <-s.wake:
		case <-time.After(heartbeat):
			idle = true
		case <-t.ctx.Done():
			idle = true
		}
		t.mutex.Lock()
	}
	number := q.confirmed + 1
	q.sealed = max(q.sealed, number)
	return number, q.numbered(number)
}

// deliver returns the last step that the shard holds.
func (s *shard) deliver(number int64, next *step) (reached int64, err error) {
	if s.client == nil {
		err = s.connect()
		if err != nil {
			return 0, err
		}
	}
	s.client.Timeout = replyTime + time.Duration(len(next.commands)/bytesPerSecond)*time.Second
	err = s.client.Conn.SetWriteDeadline(time.Now().Add(s.client.Timeout))
	if err != nil {
		return 0, err
	}
	request := next.encode(s.target.id, number)
	_, err = request.WriteTo(s.client.Conn)
	if err != nil {
		return 0, err
	}
	reply, err := s.client.Receive()
	switch {
	case err != nil:
		return 0, err
	case reply.Err() != nil:
		return 0, reply.Err()
	case reply.Kind != resp.Integer:
		return 0, errors.New("its reply to IMPORT is no number")
	}
	return reply.Int, nil
}

func (s *step) encode(id string, number int64) net.Buffers {
	words := append([]string{"IMPORT", s.verb, id, strconv.FormatInt(number, 10)}, s.args...)
	pieces := slices.Collect(slices.Chunk(s.commands, argumentBytes))
	head := resp.AppendArray(nil, len(words)+len(pieces))
	for _, word := range words {
		head = resp.AppendBulk(head, word)
	}
	request := net.Buffers{head}
	for _, piece := range pieces {
		request = append(request, fmt.Appendf(nil, "$%d\r\n", len(piece)), piece, []byte("\r\n"))
	}
	return request
}

func (s *shard) connect() error {
	client, err := s.target.targets.connect(s.target.ctx, s.address)
	if err != nil {
		return err
	}
	s.client = client
	s.release = context.AfterFunc(s.target.ctx, func() { client.Close() })
	return nil
}

func (s *shard) disconnect() {
	if s.client != nil {
		s.release()
		s.client.Close()
		s.client = nil
	}
}

func (s *shard) confirm(reached int64) error {
	t := s.target
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if !s.queue.confirm(reached, max(keptBytes/len(t.shards), leastKeptBytes)) {
		return fmt.Errorf("%w (%s has taken over with too few of the writes)", errLost, s.address)
	}
	if s.trouble != nil {
		t.say("Going on with the target's slots %v on %s.", s.slots, s.address)
	}
	s.trouble = nil
	s.away.end()
	close(t.progress)
	t.progress = make(chan struct{})
	return nil
}

// relocate looks for the shard's master, or returns why the attempt must end.
func (s *shard) relocate(cause error) error {
	t := s.target
	s.disconnect()
	switch {
	case t.ctx.Err() != nil:
		return nil
	case refusedWith(cause, "IMPORTLOST"):
		return fmt.Errorf("%w (%s: %s)", errLost, s.address, strings.TrimPrefix(cause.Error(), "IMPORTLOST "))
	case refusedWith(cause, "OOM"):
		return fmt.Errorf("the target's master %s has reached its maxmemory, and an import evicts nothing: give it more, or add shards", s.address)
	}
	cause = fmt.Errorf("the target's master %s: %w", s.address, cause)
	began, err := s.away.note(cause, t.Patience)
	if err != nil {
		return err
	}
	if began {
		t.say("Waiting for %v", cause)
	}
	t.mutex.Lock()
	s.trouble = cause
	t.mutex.Unlock()
	dial.Pause(t.ctx, retryPause)
	l, _ := t.targets.view(t.ctx) // without one, the address stays
	t.targets.askAnother()
	for _, m := range l.masters {
		// If it has only some of the slots, it says that the import is lost.
		if m.slots == s.slots || !m.slots.within(s.slots).isEmpty() && !hasMasterOf(l, s.slots) {
			s.address = m.address
		}
	}
	return nil
}

func hasMasterOf(l layout, slots slotSet) bool {
	return slices.ContainsFunc(l.masters, func(m master) bool { return m.slots == slots })
}

// awaitReplicas narrows what a failover just after the end could lose.
func (s *shard) awaitReplicas() {
	s.client.Timeout = replicaWait + replyTime
	info, err := s.client.Do("INFO", "replication")
	replicas := dial.ParseInfo(info.Text).Int("connected_slaves")
	if err == nil && replicas == 0 {
		return
	}
	caughtUp, err := s.client.Do("WAIT", strconv.FormatInt(replicas, 10), strconv.FormatInt(replicaWait.Milliseconds(), 10))
	if err != nil || caughtUp.Int < replicas {
		s.target.say("Not every replica of %s has caught up yet: see 'understudy status' before you switch.", s.address)
	}
}
