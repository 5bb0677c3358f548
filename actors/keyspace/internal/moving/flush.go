package moving

import (
	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// FlushSlot is CLUSTER FLUSHSLOT.
func (m *Mover) FlushSlot(c *engine.Call) error {
	slot, err := clusterview.ParseFlushSlot(c.Base())
	if err != nil {
		return err
	}
	return m.flush(c, slots.Ranges{slot, slot})
}

// TrimSlots is TRIMSLOTS, which deletes keys of slots that the node does not serve.
func (m *Mover) TrimSlots(c *engine.Call) error {
	set, err := clusterview.ParseTrimSlots(c.Base())
	if err != nil {
		return err
	}
	served := set.Intersect(m.layout.Me.Slots)
	if len(served) > 0 && !c.Obeyed() {
		return redis.Errorf("the slot %d is served by this node", served[0])
	}
	return m.flush(c, set)
}

func (m *Mover) flush(c *engine.Call, set slots.Ranges) error {
	arriving := set.Intersect(m.hidden).Minus(m.current.GetStale())
	if len(arriving) > 0 && !c.Obeyed() {
		return redis.Errorf("Slot %d is in an atomic move. Wait for that to end, or run CLUSTER CANCELSLOTMIGRATIONS.", arriving[0])
	}
	c.PropagateNothing()
	c.Dirty(0)
	for slot := range set.All() {
		m.empty(int(slot), true)
	}
	c.OK()
	return nil
}
