package simulation

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Clients append to one list, and read its last element. Each write has a number of its own, and
// its value starts with a mark that can be found in any file: "<w17>". The list that is left at the
// end therefore says in which order the writes took effect.
const (
	listKey    = "log"
	markPrefix = "<w"
)

func valueOf(write, bytes int) string {
	mark := markPrefix + strconv.Itoa(write) + ">"
	return mark + strings.Repeat(".", max(bytes-len(mark), 0))
}

// writeOf returns the number in a mark, or zero.
func writeOf(value string) int {
	number, _, closed := strings.Cut(strings.TrimPrefix(value, markPrefix), ">")
	write, err := strconv.Atoi(number)
	if !closed || err != nil {
		return 0
	}
	return write
}

type writeSet map[int]bool

func (s writeSet) addMarksIn(data []byte) {
	const maxMarkBytes = 12
	for {
		start := bytes.Index(data, []byte(markPrefix))
		if start < 0 {
			return
		}
		data = data[start+len(markPrefix):]
		write := writeOf(string(data[:min(len(data), maxMarkBytes)]))
		if write != 0 {
			s[write] = true
		}
	}
}

func (s writeSet) where(holds func(write int) bool) writeSet {
	chosen := maps.Clone(s)
	maps.DeleteFunc(chosen, func(write int, _ bool) bool { return !holds(write) })
	return chosen
}

func (s writeSet) String() string {
	const shown = 8
	writes := slices.Sorted(maps.Keys(s))
	if len(writes) > shown {
		return fmt.Sprintf("%d writes (%v to %d)", len(writes), writes[:shown], writes[len(writes)-1])
	}
	return fmt.Sprintf("%d writes %v", len(writes), writes)
}

type result int

const (
	// unknown is a request without an answer. A write may or may not have taken effect.
	unknown result = iota
	acknowledged
	refused
)

// operation is one request of a client.
type operation struct {
	key    string
	isRead bool
	// write is the one that was sent or that was read. A read of the empty list has zero.
	write int
	// length is what an acknowledged write was told.
	length       int
	result       result
	began, ended time.Duration
	server       string
}

func (o operation) String() string {
	verb := "write"
	if o.isRead {
		verb = "read of"
	}
	return fmt.Sprintf("the %s %d at %s from %.3f to %.3f", verb, o.write, o.server, o.began.Seconds(), o.ended.Seconds())
}

// history is what the clients of one group saw.
type history struct {
	mu         sync.Mutex
	operations []operation
}

func (h *history) add(o operation) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, o)
}

func (h *history) all() []operation {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.operations)
}

func (h *history) on(key string) []operation {
	return slices.DeleteFunc(h.all(), func(o operation) bool { return o.key != key })
}

func acknowledgedIn(operations []operation) writeSet {
	writes := writeSet{}
	for _, o := range operations {
		if !o.isRead && o.result == acknowledged {
			writes[o.write] = true
		}
	}
	return writes
}

// checkContent finds what no mode allows in the final list: a write twice, a write that was
// refused, or one that no client of this group sent.
func checkContent(operations []operation, list []int) error {
	sent := map[int]operation{}
	for _, o := range operations {
		if !o.isRead {
			sent[o.write] = o
		}
	}
	seen := writeSet{}
	for _, write := range list {
		o, wasSent := sent[write]
		switch {
		case !wasSent:
			return fmt.Errorf("the master has write %d, which no client of its group sent", write)
		case o.result == refused:
			return fmt.Errorf("%v was refused, and took effect", o)
		case seen[write]:
			return fmt.Errorf("%v took effect twice", o)
		}
		seen[write] = true
	}
	return nil
}

// checkLinearizable checks every answer against the order of the final list.
func checkLinearizable(operations []operation, list []int) error {
	places := map[int]int{0: 0}
	for i, write := range list {
		places[write] = i + 1
	}
	var effective []operation
	for _, o := range operations {
		place, kept := places[o.write]
		switch {
		case o.result == acknowledged && !kept:
			return fmt.Errorf("%v was answered, and that write is lost", o)
		case o.result == acknowledged && !o.isRead && o.length != place:
			return fmt.Errorf("%v was told that it is number %d of the list, and is number %d", o, o.length, place)
		case o.result == acknowledged, !o.isRead && kept:
			effective = append(effective, o)
		}
	}
	for _, earlier := range effective {
		if earlier.result != acknowledged {
			continue
		}
		for _, later := range effective {
			if later.began <= earlier.ended {
				continue
			}
			distance := places[later.write] - places[earlier.write]
			if distance < 0 || distance == 0 && !later.isRead {
				return fmt.Errorf("%v began after %v, and comes before it in the list", later, earlier)
			}
		}
	}
	return nil
}
