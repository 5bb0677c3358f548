package clients

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const (
	pauseOwner     = "client"
	longestPauseMs = 100 * 365 * 24 * 3600 * 1000
)

type pause struct {
	level   engine.PauseLevel
	untilMs int64
	timer   *engine.Timer
}

// startPause never shortens or weakens a pause in force.
func (s *Clients) startPause(c *engine.Call) error {
	level := engine.PauseAll
	switch {
	case len(c.Args) > 4:
		return c.SubcommandSyntax()
	case len(c.Args) == 3 || redis.Is(c.Args[3], "all"):
	case redis.Is(c.Args[3], "write"):
		level = engine.PauseWrites
	default:
		return redis.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
	}
	untilMs, err := c.TimeoutMs(c.Args[2])
	if err != nil {
		return err
	}
	p := &s.pause
	p.level, p.untilMs = max(p.level, level), max(p.untilMs, untilMs, c.NowMs())
	p.timer.Stop()
	p.timer = s.engine.After(time.Duration(min(p.untilMs-c.NowMs(), longestPauseMs))*time.Millisecond, s.endPause)
	s.engine.Pause(pauseOwner, p.level)
	c.OK()
	return nil
}

func (s *Clients) unpause(c *engine.Call) error {
	s.endPause()
	c.OK()
	return nil
}

func (s *Clients) endPause() {
	s.pause.timer.Stop()
	s.pause = pause{}
	s.engine.Pause(pauseOwner, engine.NotPaused)
}
