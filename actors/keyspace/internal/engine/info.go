package engine

import "github.com/understudy-db/understudy/actors/internal/redis"

// AddInfo makes write contribute fields to a section, named in lower case.
func (e *Engine) AddInfo(section string, write func(*redis.Info)) {
	e.infoWriters[section] = append(e.infoWriters[section], write)
}

// InfoSection returns a section's lines, without its heading.
func (e *Engine) InfoSection(section string) string {
	var info redis.Info
	for _, write := range e.infoWriters[section] {
		write(&info)
	}
	return info.String()
}
