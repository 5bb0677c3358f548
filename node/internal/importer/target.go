package importer

import (
	"context"
	"slices"
	"sync"

	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// A step takes no further parcel once it has this size.
	stepBytes = 256 << 10
	// Senders wait while a shard has yet to confirm this much.
	windowBytes = 1 << 20
	// Confirmed steps are kept for a replica that is promoted without them: this much in all, and
	// at least the second figure for each shard.
	keptBytes, leastKeptBytes = 64 << 20, 2 << 20
	stepWeight                = 128

	everySlot = -1
)

// parcel is writes that enter the queues together or not at all.
type parcel struct {
	commands []byte
	parts    []part
}

// part is the commands up to an end, which are about one slot or every slot, or else a deletion.
type part struct {
	end, slot int
	drop      *slotSet
}

// addressTo says which slot the commands since the last part are about.
func (p *parcel) addressTo(slot int) {
	p.parts = append(p.parts, part{end: len(p.commands), slot: slot})
}

func (p *parcel) addDrop(slots slotSet) {
	p.parts = append(p.parts, part{end: len(p.commands), drop: &slots})
}

func (p *parcel) addToAll(command ...string) {
	p.commands = resp.AppendCommand(p.commands, command...)
	p.addressTo(everySlot)
}

func (p *parcel) full() bool { return len(p.commands) >= stepBytes/2 }

func (p *parcel) reset() {
	p.commands, p.parts = p.commands[:0], p.parts[:0]
	if cap(p.commands) > windowBytes {
		*p = parcel{}
	}
}

// step is one subcommand of IMPORT.
type step struct {
	verb     string
	args     []string
	commands []byte
}

func (s *step) weight() int { return stepWeight + len(s.commands) }

// queue is a shard's steps. The first is step one.
type queue struct {
	steps []*step
	// forgotten steps precede those, and confirmed and sealed are numbers of steps. A sealed step
	// never changes.
	forgotten, confirmed, sealed int64
	bytes, unconfirmedBytes      int
}

func (q *queue) last() int64 { return q.forgotten + int64(len(q.steps)) }

func (q *queue) numbered(number int64) *step { return q.steps[number-q.forgotten-1] }

func (q *queue) add(s *step) {
	q.steps = append(q.steps, s)
	q.grow(s.weight())
	if s.verb != "APPLY" {
		q.sealed = q.last()
	}
}

func (q *queue) grow(bytes int) {
	q.bytes += bytes
	q.unconfirmedBytes += bytes
}

func (q *queue) addCommands(commands []byte) {
	if q.sealed == q.last() {
		q.add(&step{verb: "APPLY"})
	}
	open := q.numbered(q.last())
	open.commands = append(open.commands, commands...)
	q.grow(len(commands))
}

// confirm takes the last step that the shard holds, and reports whether the queue can go on from it.
func (q *queue) confirm(number int64, keptBytes int) bool {
	if number < q.forgotten || number > q.sealed {
		return false
	}
	for ; q.confirmed < number; q.confirmed++ {
		q.unconfirmedBytes -= q.numbered(q.confirmed + 1).weight()
	}
	for ; q.confirmed > number; q.confirmed-- {
		q.unconfirmedBytes += q.numbered(q.confirmed).weight()
	}
	for q.bytes > keptBytes && q.forgotten < q.confirmed {
		q.bytes -= q.steps[0].weight()
		q.steps[0], q.steps = nil, q.steps[1:]
		q.forgotten++
	}
	return true
}

// target is one attempt to fill the cluster. Its context ends with the first failure.
type target struct {
	*job
	id     string
	ctx    context.Context
	fail   context.CancelCauseFunc
	shards []*shard
	owners [slotCount]*shard
	// finishing is set once shards may take writes from clients.
	finishing bool
	writers   sync.WaitGroup

	// mutex guards the shards' queues and troubles.
	mutex sync.Mutex
	// progress is closed and replaced whenever a shard has answered.
	progress chan struct{}
}

func startTarget(ctx context.Context, j *job, l layout, id string, replace bool) *target {
	t := &target{job: j, id: id, progress: make(chan struct{})}
	t.ctx, t.fail = context.WithCancelCause(ctx)
	mode := "EMPTY"
	if replace {
		mode = "REPLACE"
	}
	for _, m := range l.masters {
		s := &shard{target: t, slots: m.slots, address: m.address, wake: make(chan struct{}, 1)}
		s.queue.add(&step{verb: "BEGIN", args: append([]string{mode}, m.slots.bounds()...)})
		t.shards = append(t.shards, s)
		for slot := range slotCount {
			if m.slots.has(slot) {
				t.owners[slot] = s
			}
		}
	}
	for _, s := range t.shards {
		t.writers.Go(s.run)
	}
	return t
}

// complete runs fill, and finishes the import once the shards hold all that it has sent.
func (t *target) complete(fill func(context.Context, *target) error) error {
	defer t.writers.Wait()
	defer t.fail(nil)
	err := t.drain(t.ctx)
	if err == nil {
		err = fill(t.ctx, t)
	}
	if err == nil {
		err = t.drain(t.ctx)
	}
	if err == nil {
		t.finish()
	}
	t.fail(err)
	if err == nil && t.isFinished() {
		return nil
	}
	return context.Cause(t.ctx)
}

func (t *target) finish() {
	t.mutex.Lock()
	t.finishing = true
	for _, s := range t.shards {
		s.queue.add(&step{verb: "FINISH"})
		s.wakeUp()
	}
	t.mutex.Unlock()
	t.writers.Wait()
}

func (t *target) isFinished() bool {
	return !slices.ContainsFunc(t.shards, func(s *shard) bool { return !s.finished })
}

// await returns with the mutex held, unless the context ends first.
func (t *target) await(ctx context.Context, condition func() bool) error {
	for {
		t.mutex.Lock()
		if condition() {
			return nil
		}
		progress := t.progress
		t.mutex.Unlock()
		select {
		case <-progress:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// send waits for room, and then queues and empties a parcel. A shard takes its share in one
// transaction, as long as there is no deletion in it.
func (t *target) send(ctx context.Context, p *parcel) error {
	if len(p.parts) == 0 {
		return nil
	}
	err := t.await(ctx, func() bool {
		return !slices.ContainsFunc(t.shards, func(s *shard) bool { return s.queue.unconfirmedBytes >= windowBytes })
	})
	if err != nil {
		return err
	}
	defer t.mutex.Unlock()
	start := 0
	for _, part := range p.parts {
		t.route(part, p.commands[start:part.end])
		start = part.end
	}
	for _, s := range t.shards {
		q := &s.queue
		if q.sealed < q.last() && q.numbered(q.last()).weight() >= stepBytes {
			q.sealed = q.last()
		}
		if q.confirmed < q.last() {
			s.wakeUp()
		}
	}
	p.reset()
	return nil
}

func (t *target) route(part part, commands []byte) {
	switch {
	case part.drop != nil:
		for _, s := range t.shards {
			doomed := s.slots.within(*part.drop)
			if !doomed.isEmpty() {
				s.queue.add(&step{verb: "DROP", args: doomed.bounds()})
			}
		}
	case part.slot == everySlot:
		for _, s := range t.shards {
			s.queue.addCommands(commands)
		}
	default:
		t.owners[part.slot].queue.addCommands(commands)
	}
}

// cut is the last step of each shard at some moment.
type cut []int64

func (t *target) cut() (c cut) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, s := range t.shards {
		c = append(c, s.queue.last())
	}
	return c
}

// holds reports whether the shards have confirmed all that was sent before a cut.
func (t *target) holds(c cut) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return t.holdsLocked(c)
}

func (t *target) holdsLocked(c cut) bool {
	for i, last := range c {
		if t.shards[i].queue.confirmed < last {
			return false
		}
	}
	return true
}

func (t *target) drain(ctx context.Context) error {
	c := t.cut()
	err := t.await(ctx, func() bool { return t.holdsLocked(c) })
	if err == nil {
		t.mutex.Unlock()
	}
	return err
}

// trouble returns why a shard is not taking steps, or nil.
func (t *target) trouble() error {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, s := range t.shards {
		if s.trouble != nil {
			return s.trouble
		}
	}
	return nil
}
