package stream

import (
	"maps"
	"slices"
)

// Unknown is the read counter of a group whose place among all entries ever added cannot be told.
const Unknown = -1

// What each takes, beside its name.
const (
	groupBytes    = 192
	consumerBytes = 112
	pendingBytes  = 72
)

// Group is a consumer group.
type Group struct {
	Name        string
	LastID      ID
	EntriesRead int64
	Pending     PendingList

	stream    *Stream
	consumers map[string]*Consumer
	idle      *idleOrder
}

// Consumer is a member of a group.
type Consumer struct {
	Name     string
	SeenAtMs int64
	// ActiveAtMs is -1 until it has read or claimed something.
	ActiveAtMs int64
	Pending    PendingList
}

func byName[T any](named map[string]*T) []*T {
	sorted := make([]*T, 0, len(named))
	for _, name := range slices.Sorted(maps.Keys(named)) {
		sorted = append(sorted, named[name])
	}
	return sorted
}

// Group finds a group. A nil stream has none.
func (s *Stream) Group(name []byte) *Group {
	if s == nil {
		return nil
	}
	return s.groups[string(name)]
}

// Groups returns the groups in name order.
func (s *Stream) Groups() []*Group { return byName(s.groups) }

// GroupCount returns the number of groups.
func (s *Stream) GroupCount() int { return len(s.groups) }

// AddGroup returns a new group, or nil if the name is taken.
func (s *Stream) AddGroup(name []byte, lastID ID, entriesRead int64) *Group {
	if s.Group(name) != nil {
		return nil
	}
	if s.groups == nil {
		s.groups = map[string]*Group{}
	}
	g := &Group{Name: string(name), LastID: lastID, EntriesRead: entriesRead, stream: s, consumers: map[string]*Consumer{}}
	s.groups[g.Name] = g
	s.bytes += groupBytes + len(name)
	return g
}

// RemoveGroup deletes a group.
func (s *Stream) RemoveGroup(g *Group) {
	for name := range g.consumers {
		s.bytes -= consumerBytes + len(name)
	}
	s.bytes -= groupBytes + len(g.Name) + pendingBytes*g.Pending.Len()
	delete(s.groups, g.Name)
}

// Consumer finds a consumer.
func (g *Group) Consumer(name []byte) *Consumer { return g.consumers[string(name)] }

// Consumers returns the consumers in name order.
func (g *Group) Consumers() []*Consumer { return byName(g.consumers) }

// ConsumerCount returns the number of consumers.
func (g *Group) ConsumerCount() int { return len(g.consumers) }

// AddConsumer adds a consumer under a name that is free.
func (g *Group) AddConsumer(name []byte, nowMs int64) *Consumer {
	c := &Consumer{Name: string(name), SeenAtMs: nowMs, ActiveAtMs: -1}
	g.consumers[c.Name] = c
	g.stream.bytes += consumerBytes + len(name)
	return c
}

// RemoveConsumer deletes a consumer and its pending entries.
func (g *Group) RemoveConsumer(c *Consumer) {
	for c.Pending.Len() > 0 {
		g.Acknowledge(c.Pending.Last())
	}
	g.stream.bytes -= consumerBytes + len(c.Name)
	delete(g.consumers, c.Name)
}

// Assign makes an entry pending for a consumer, whoever had it before.
func (g *Group) Assign(id ID, to *Consumer) *Pending {
	p := g.Pending.Find(id)
	switch {
	case p == nil:
		p = &Pending{ID: id, Deliveries: 1}
		g.Pending.insert(p)
		g.stream.bytes += pendingBytes
	case p.Owner == to:
		return p
	default:
		p.Owner.Pending.remove(id)
	}
	p.Owner = to
	to.Pending.insert(p)
	return p
}

// Acknowledge ends a pending entry.
func (g *Group) Acknowledge(p *Pending) {
	g.leaveIdleOrder(p)
	g.Pending.remove(p.ID)
	p.Owner.Pending.remove(p.ID)
	g.stream.bytes -= pendingBytes
}

// Advance records the delivery of the entry that follows LastID.
func (g *Group) Advance(id ID) {
	s := g.stream
	// Entries that were trimmed or deleted unread count as read, so adding one would leave a lag for ever.
	mayHaveSkipped := g.LastID.Before(s.firstID) || s.hasGapFrom(g.LastID)
	if g.EntriesRead != Unknown && !mayHaveSkipped {
		g.EntriesRead++
	} else if s.EntriesAdded > 0 {
		g.EntriesRead = s.ordinal(id)
	}
	g.LastID = id
}

// Lag returns how many entries the group has yet to read, if deletions have not made that unknown.
func (g *Group) Lag() (lag int64, known bool) {
	s, read := g.stream, g.EntriesRead
	if s.EntriesAdded == 0 {
		return 0, true
	}
	if read == Unknown || s.hasGapFrom(g.LastID) {
		read = s.ordinal(g.LastID)
	}
	return int64(s.EntriesAdded) - read, read != Unknown
}

// hasGap reports whether XDEL has removed something after the first entry.
func (s *Stream) hasGap() bool { return !s.MaxDeletedID.IsZero() && !s.MaxDeletedID.Before(s.firstID) }

func (s *Stream) hasGapFrom(id ID) bool {
	return s.length > 0 && s.hasGap() && !s.MaxDeletedID.Before(id)
}

// ordinal returns how many entries were ever added up to id. Only the ends of a stream can tell.
func (s *Stream) ordinal(id ID) int64 {
	added := int64(s.EntriesAdded)
	switch {
	case s.LastID.Before(id):
		return Unknown
	case id == s.LastID || s.length == 0:
		return added
	case s.hasGap() || s.firstID.Before(id):
		return Unknown
	case id == s.firstID:
		return added - int64(s.length) + 1
	}
	return added - int64(s.length)
}
