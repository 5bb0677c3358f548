package pubsub

import (
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const everyChange = command.EventGeneric | command.EventString | command.EventList | command.EventSet | command.EventHash |
	command.EventSortedSet | command.EventExpired | command.EventEvicted | command.EventStream

// The letters of notify-keyspace-events.
var eventClasses = map[rune]command.EventClass{
	'g': command.EventGeneric, '$': command.EventString, 'l': command.EventList, 's': command.EventSet, 'h': command.EventHash,
	'z': command.EventSortedSet, 'x': command.EventExpired, 'e': command.EventEvicted, 't': command.EventStream,
	'm': command.EventKeyMiss, 'n': command.EventNew, 'o': command.EventOverwritten, 'c': command.EventTypeChanged, 'A': everyChange,
}

const maxKeptNameBytes = 64 << 10

type events struct {
	byKey, byEvent bool
	channel, name  []byte
}

// FollowSettings applies notify-keyspace-events.
func (h *Hub) FollowSettings() {
	e := h.engine
	letters := e.Settings.Keyspace.NotifyKeyspaceEvents
	h.events.byKey, h.events.byEvent = strings.Contains(letters, "K"), strings.Contains(letters, "E")
	e.Events = engine.Events{Publish: h.publishEvent}
	if h.events.byKey || h.events.byEvent {
		for _, letter := range letters {
			e.Events.Wanted |= eventClasses[letter]
		}
	}
}

func (h *Hub) publishEvent(event string, db int, key []byte) {
	if h.Topics(session.Channel) == 0 && h.Topics(session.Pattern) == 0 {
		return
	}
	v := &h.events
	v.name = append(v.name[:0], event...)
	if v.byKey {
		h.Publish(session.Channel, v.channelName("__keyspace@", db, key), v.name)
	}
	if v.byEvent {
		h.Publish(session.Channel, v.channelName("__keyevent@", db, v.name), key)
	}
}

func (v *events) channelName(prefix string, db int, subject []byte) []byte {
	name := strconv.AppendInt(append(v.channel[:0], prefix...), int64(db), 10)
	name = append(append(name, "__:"...), subject...)
	if cap(name) <= maxKeptNameBytes {
		v.channel = name
	}
	return name
}
