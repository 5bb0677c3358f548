package sentinel

import (
	"cmp"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

// maxEntries is how many events are kept for each master.
const maxEntries = 512

// timeline numbers the events, and keeps those that concern no one master.
type timeline struct {
	last   int64
	events []entry
}

type entry struct {
	id, atMs           int64
	master, kind, text string
}

// event logs, publishes and records something that happened to a group, or with none, to the sentinel.
func (s *sentinel) event(g *group, kind, text string, warning bool) {
	if warning {
		s.system.Log().Warn(kind + " " + text)
	} else {
		s.system.Log().Info(kind + " " + text)
	}
	s.front.Publish(kind, text)
	s.history.last++
	recorded, events := entry{id: s.history.last, atMs: time.Now().UnixMilli(), kind: kind, text: text}, &s.history.events
	if g != nil {
		recorded.master, events = g.Name, &g.events
	}
	*events = append((*events)[max(len(*events)-maxEntries+1, 0):], recorded)
	if g != nil && warning && g.Options.NotificationScript != "" {
		s.scripts.Add(terms.Now(), conf.Resolve(s.settings, g.Options.NotificationScript), kind, text)
	}
}

func (s *sentinel) listEvents(c *frontend.Call) error {
	if len(c.Args) > 4 {
		return c.WrongArity()
	}
	groups, events, after := s.groups, slices.Clone(s.history.events), int64(0)
	if len(c.Args) > 2 && c.Args[2] != "*" {
		groups = []*group{s.groupNamed(c.Args[2])}
		if groups[0] == nil {
			return errNoSuchMaster
		}
	}
	if len(c.Args) > 3 {
		var ok bool
		after, ok = resp.ParseInt(c.Args[3])
		if !ok {
			return frontend.ErrNotInteger
		}
	}
	for _, g := range groups {
		events = append(events, g.events...)
	}
	events = slices.DeleteFunc(events, func(e entry) bool { return e.id <= after })
	slices.SortFunc(events, func(a, b entry) int { return cmp.Compare(a.id, b.id) })
	c.Array(len(events))
	for _, e := range events {
		frontend.WriteFields(c.Writer, "id", decimal(e.id), "time", decimal(e.atMs), "master", e.master, "event", e.kind, "detail", e.text)
	}
	return nil
}
