package compare

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

// readStream leaves out idle times and a group's count of entries read, which even Redis's own replicas do not share.
func (s *summary) readStream(r *reading) {
	content, count := newDigester(), strconv.Itoa(pieceElements)
	pageByID(func(from string) resp.Value { return r.ask("XRANGE", r.key, from, "+", "COUNT", count) }, func(entry resp.Value) {
		fields := texts(dial.Item(entry, 1).Items)
		content.add(dial.Item(entry, 0).Text, strconv.Itoa(len(fields)))
		content.add(fields...)
		s.length++
	})
	s.content = content.digest()

	replies := r.askAll([]string{"XINFO", "STREAM", r.key}, []string{"XINFO", "GROUPS", r.key})
	info := dial.Fields(replies[0])
	for _, name := range []string{"last-generated-id", "max-deleted-entry-id", "entries-added"} {
		value, reported := info[name]
		if reported {
			s.details = append(s.details, detail{name, value})
		}
	}
	s.readGroups(r, replies[1].Items)
}

func (s *summary) readGroups(r *reading, groups []resp.Value) {
	var names, positions, consumers, pending, deliveries digest
	count := strconv.Itoa(pieceElements)
	for _, group := range groups {
		fields := dial.Fields(group)
		name := fields["name"]
		names.mix(digestOf(name))
		positions.mix(digestOf(name, fields["last-delivered-id"]))
		for _, consumer := range r.ask("XINFO", "CONSUMERS", r.key, name).Items {
			consumers.mix(digestOf(name, dial.Fields(consumer)["name"]))
		}
		pageByID(func(from string) resp.Value { return r.ask("XPENDING", r.key, name, from, "+", count) }, func(entry resp.Value) {
			id := dial.Item(entry, 0).Text
			pending.mix(digestOf(name, id, dial.Item(entry, 1).Text))
			deliveries.mix(digestOf(name, id, dial.Item(entry, 3).Text))
		})
	}
	s.details = slices.Concat(s.details, []detail{
		{"groups", string(names[:])},
		{"groups' positions", string(positions[:])},
		{"pending entries", string(pending[:])},
		{"consumers", string(consumers[:])},
		{"delivery counts", string(deliveries[:])},
	})
}

// pageByID visits a list whose entries start with their ids.
func pageByID(fetch func(from string) resp.Value, visit func(entry resp.Value)) {
	for from := "-"; from != ""; {
		page := fetch(from).Items
		for _, entry := range page {
			visit(entry)
		}
		if len(page) < pieceElements {
			return
		}
		from = idAfter(dial.Item(page[len(page)-1], 0).Text)
	}
}

// idAfter returns the next id, or nothing if there is none. Servers before 6.2 have no open ranges.
func idAfter(id string) string {
	first, second, _ := strings.Cut(id, "-")
	ms, msErr := strconv.ParseUint(first, 10, 64)
	sequence, sequenceErr := strconv.ParseUint(second, 10, 64)
	switch {
	case msErr != nil || sequenceErr != nil:
		return ""
	case sequence < math.MaxUint64:
		return first + "-" + strconv.FormatUint(sequence+1, 10)
	case ms < math.MaxUint64:
		return strconv.FormatUint(ms+1, 10) + "-0"
	}
	return ""
}
