package engine

import "github.com/understudy-db/understudy/actors/internal/redis"

// PauseLevel says which commands of connections are postponed. Any pause also stops expiry and
// eviction, so that the data stands still.
type PauseLevel uint8

// The levels.
const (
	NotPaused PauseLevel = iota
	PauseWrites
	PauseAll
)

type pauses struct {
	byOwner map[string]PauseLevel
	level   PauseLevel
}

// Pause sets one owner's level. The highest level of all owners applies.
func (e *Engine) Pause(owner string, level PauseLevel) {
	p := &e.pauses
	if p.byOwner == nil {
		p.byOwner = map[string]PauseLevel{}
	}
	before := p.level
	p.byOwner[owner], p.level = level, NotPaused
	for _, wanted := range p.byOwner {
		p.level = max(p.level, wanted)
	}
	if p.level < before {
		e.ResumePostponed()
	}
}

// Paused returns the level in force.
func (e *Engine) Paused() PauseLevel { return e.pauses.level }

// Holding reports whether the master's commands must wait. Look again at the end of a message.
func (e *Engine) Holding() bool { return e.suspension.active || e.pauses.level != NotPaused }

// CheckTurn is the last step of admission. It refuses a command while a script keeps the server
// busy, and postpones one that a pause holds.
func (e *Engine) CheckTurn(c *Call) error {
	busy := e.suspension.active && e.suspension.busy != nil && c.Flags&redis.AllowBusy == 0
	switch level := e.pauses.level; {
	case busy:
		return e.suspension.busy
	case level == NotPaused || c.Client.Has(IsReplica):
		return nil
	case level == PauseAll || c.Flags&(redis.Write|redis.MayReplicate) != 0:
		return ErrPostpone
	}
	return nil
}
