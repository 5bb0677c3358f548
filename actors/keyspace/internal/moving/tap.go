package moving

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/proto/resp"
)

// tap has the buffers for finding an effect's slot.
type tap struct {
	parser resp.Parser
	args   [][]byte
	refs   []redis.KeyRef
}

// tapEffects gives each export the effects on its slots, and keeps a unit's together. The keys of
// one effect are all of one slot. What reaches a sealed slot is expiry or eviction, which the
// target can do without.
func (m *Mover) tapEffects(list *command.EffectList) {
	start := 0
	for _, effect := range list.Entries {
		encoded := list.Encoded[start:effect.End]
		start = effect.End
		x := m.takerOf(encoded)
		if x == nil || x.sealed || x.failure != "" {
			continue
		}
		if len(list.Entries) > 1 && !x.inTransaction {
			x.changes, x.inTransaction = resp.AppendCommand(x.changes, "MULTI"), true
		}
		x.changes = append(x.changes, encoded...)
	}
	for _, x := range m.exports.running {
		if x.inTransaction {
			x.changes, x.inTransaction = resp.AppendCommand(x.changes, "EXEC"), false
		}
	}
}

func (m *Mover) takerOf(encoded []byte) *export {
	t := &m.exports.tap
	t.args, _, _ = t.parser.Parse(encoded, t.args[:0]) // the engine has encoded it
	defer clear(t.args)
	spec, err := m.e.Commands.Resolve(t.args, true)
	if err != nil {
		return nil
	}
	t.refs, _ = spec.AppendKeys(t.refs[:0], t.args)
	if len(t.refs) == 0 || t.refs[0].Use&redis.NotKey != 0 {
		return nil
	}
	return m.exports.of(slots.Of(t.args[t.refs[0].Index]))
}
