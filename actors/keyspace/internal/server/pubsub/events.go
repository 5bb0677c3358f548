package pubsub

import (
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const everyChange = engine.EventGeneric | engine.EventString | engine.EventList | engine.EventSet | engine.EventHash |
	engine.EventSortedSet | engine.EventExpired | engine.EventEvicted | engine.EventStream

// The letters of notify-keyspace-events.
var eventClasses = map[rune]engine.EventClass{
	'g': engine.EventGeneric, '$': engine.EventString, 'l': engine.EventList, 's': engine.EventSet, 'h': engine.EventHash,
	'z': engine.EventSortedSet, 'x': engine.EventExpired, 'e': engine.EventEvicted, 't': engine.EventStream,
	'm': engine.EventKeyMiss, 'n': engine.EventNew, 'A': everyChange,
}

type events struct {
	byKey, byEvent bool
	channel, name  []byte
}

func (h *Hub) installEvents() {
	e := h.engine
	e.Events.Publish = h.publishEvent
	e.WatchSettings(func(settings *pb.Settings) {
		letters := settings.Keyspace.NotifyKeyspaceEvents
		h.events.byKey, h.events.byEvent = strings.Contains(letters, "K"), strings.Contains(letters, "E")
		e.Events.Wanted = 0
		if h.events.byKey || h.events.byEvent {
			for _, letter := range letters {
				e.Events.Wanted |= eventClasses[letter]
			}
		}
	})
}

func (h *Hub) publishEvent(event string, db int, key []byte) {
	if len(h.topics[Channel]) == 0 && len(h.patterns) == 0 {
		return
	}
	v := &h.events
	v.name = append(v.name[:0], event...)
	if v.byKey {
		h.Publish(Channel, v.channelName("__keyspace@", db, key), v.name)
	}
	if v.byEvent {
		h.Publish(Channel, v.channelName("__keyevent@", db, v.name), key)
	}
}

func (v *events) channelName(prefix string, db int, subject []byte) []byte {
	name := strconv.AppendInt(append(v.channel[:0], prefix...), int64(db), 10)
	name = append(append(name, "__:"...), subject...)
	if cap(name) <= maxKeptMessageBytes {
		v.channel = name
	}
	return name
}
