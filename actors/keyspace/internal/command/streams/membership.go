package streams

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

// membership is a consumer acting on its group during one command.
type membership struct {
	call     *command.Call
	key      []byte
	stream   *stream.Stream
	group    *stream.Group
	consumer *stream.Consumer
}

func noKeyOrGroup(key, group []byte) redis.Error {
	return redis.Error(fmt.Sprintf("NOGROUP No such key '%s' or consumer group '%s'", key, group))
}

func noGroup(key, group []byte) error {
	return redis.Error(fmt.Sprintf("NOGROUP No such consumer group '%s' for key name '%s'", group, key))
}

// openGroup finds the group named by a command's first two arguments, for changing.
func openGroup(c *command.Call) (membership, error) {
	item, err := c.ReadAs(c.Args[1], store.Stream)
	if err != nil {
		return membership{}, err
	}
	s := stream.Edit(item)
	m := membership{call: c, key: c.Args[1], stream: s, group: s.Group(c.Args[2])}
	if m.group == nil {
		return m, noKeyOrGroup(c.Args[1], c.Args[2])
	}
	return m, nil
}

// join finds or creates the consumer, and notes that it was seen.
func (m *membership) join(name []byte) (created bool) {
	m.consumer = m.group.Consumer(name)
	if m.consumer == nil {
		m.consumer, created = m.group.AddConsumer(name, m.call.NowMs()), true
		m.call.Dirty(1)
		m.call.Notify(command.EventStream, "xgroup-createconsumer", m.key)
	}
	m.consumer.SeenAtMs = m.call.NowMs()
	return created
}

// assign makes an entry pending for the consumer.
func (m *membership) assign(id stream.ID, deliveredAtMs int64) *stream.Pending {
	p := m.group.Assign(id, m.consumer)
	m.group.Stamp(p, deliveredAtMs)
	m.consumer.ActiveAtMs = m.call.NowMs()
	if m.group.WatchesIdle() {
		// Clients that wait for idle entries must learn when this one will be.
		m.call.SignalReady(m.call.DB(), m.key)
	}
	return p
}

// deliver writes entries that the group has not had yet, at most limit unless that is zero, and returns how many.
func (m *membership) deliver(r *reading, limit int64) (count int) {
	c := m.call
	start, _ := m.group.LastID.Next()
	m.stream.Range(start, stream.MaxID, func(id stream.ID, items [][]byte) bool {
		if r.claims {
			writeClaimed(c, id, items, 0, 0)
		} else {
			writeEntry(c, id, items)
		}
		m.group.Advance(id)
		if !r.noAck {
			p := m.assign(id, c.NowMs())
			p.Deliveries = 1
			m.propagateClaim(p)
		}
		count++
		return int64(count) != limit
	})
	c.Dirty(1)
	if r.noAck {
		m.propagatePlace()
	}
	return count
}

// moveTo applies XCLAIM's LASTID. A delivery reaches replicas and the AOF in this form, so there
// a step to the next entry counts as a read, as it did on the master.
func (m *membership) moveTo(id stream.ID) {
	start, _ := m.group.LastID.Next()
	if m.call.Obeyed() {
		m.stream.Range(start, id, func(next stream.ID, _ [][]byte) bool {
			if next == id {
				m.group.Advance(id)
			}
			return false
		})
	}
	m.group.LastID = id
}

// redeliver writes the consumer's own pending entries after an id.
func (m *membership) redeliver(after stream.ID, limit int64) {
	c, list := m.call, &m.consumer.Pending
	mark, count := c.Mark(), 0
	for p := list.After(after); p != nil && (limit == 0 || int64(count) < limit); p = list.After(p.ID) {
		count++
		if writeEntryAt(c, m.stream, p.ID) {
			m.group.Stamp(p, c.NowMs())
			p.Deliveries++
			continue
		}
		c.Array(2)
		writeID(c, p.ID)
		c.NullArray()
	}
	c.ArrayAt(mark, count)
	c.Dirty(1)
}

// propagateClaim emits a pending entry's whole state. Claiming a deleted entry removes it.
func (m *membership) propagateClaim(p *stream.Pending) {
	if m.call.Propagating() {
		m.call.Propagate([]byte("XCLAIM"), m.key, []byte(m.group.Name), []byte(m.consumer.Name), []byte("0"), p.ID.Append(nil),
			[]byte("TIME"), redis.Digits(p.DeliveredAtMs), []byte("RETRYCOUNT"), redis.Digits(int64(p.Deliveries)),
			[]byte("FORCE"), []byte("JUSTID"), []byte("LASTID"), m.group.LastID.Append(nil))
	}
}

func (m *membership) propagatePlace() {
	if m.call.Propagating() {
		m.call.Propagate([]byte("XGROUP"), []byte("SETID"), m.key, []byte(m.group.Name), m.group.LastID.Append(nil),
			[]byte("ENTRIESREAD"), redis.Digits(m.group.EntriesRead))
	}
}

func (m *membership) propagateConsumer() {
	m.call.Propagate([]byte("XGROUP"), []byte("CREATECONSUMER"), m.key, []byte(m.group.Name), []byte(m.consumer.Name))
}
