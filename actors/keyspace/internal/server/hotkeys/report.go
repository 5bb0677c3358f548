package hotkeys

import (
	"time"

	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// report writes the fields of a map, and counts them.
type report struct {
	call   *engine.Call
	fields int
}

func (w *report) name(name string) {
	w.call.BulkString(name)
	w.fields++
}

func (w *report) number(name string, n int64) {
	w.name(name)
	w.call.Int(n)
}

func (w *report) slots(name string, ranges slots.Ranges) {
	w.name(name)
	w.call.Array(len(ranges) / 2)
	for first, last := range ranges.Spans() {
		if first == last {
			w.call.Array(1)
		} else {
			w.call.Array(2)
			w.call.Int(int64(first))
		}
		w.call.Int(int64(last))
	}
}

func (w *report) keys(name string, heaviest []*counter, unit int64) {
	w.name(name)
	w.call.Array(2 * len(heaviest))
	for _, c := range heaviest {
		w.call.BulkString(c.key)
		w.call.Int(c.own() / unit)
	}
}

// costs writes one measure for each scope that the request has.
func (w *report) costs(r *run, prefix, suffix string, measure func(cost) int64) {
	if r.slots != nil && r.sampleRatio > 1 {
		w.number(prefix+"sampled-commands-selected-slots"+suffix, measure(r.sampled))
	}
	if r.slots != nil {
		w.number(prefix+"all-commands-selected-slots"+suffix, measure(r.selected))
	}
	w.number(prefix+"all-commands-all-slots"+suffix, measure(r.all))
}

func (t *Tracker) get(c *engine.Call) error {
	r := t.run
	if r == nil {
		c.Null()
		return nil
	}
	last, selection := r.last, r.slots
	if t.active {
		last = t.read()
	}
	if selection == nil {
		selection = r.slotsAtStart
	}
	c.Array(1)
	w, mark := report{call: c}, c.Mark()
	w.name("tracking-active")
	c.Flag(t.active)
	w.number("sample-ratio", r.sampleRatio)
	w.slots("selected-slots", selection)
	w.costs(r, "", "-us", func(spent cost) int64 { return spent.time.Microseconds() })
	w.costs(r, "net-bytes-", "", func(spent cost) int64 { return spent.bytes })
	w.number("collection-start-time-unix-ms", r.startedAtMs)
	w.number("collection-duration-ms", (last.elapsed - r.first.elapsed).Milliseconds())
	if r.cpu {
		w.number("total-cpu-time-user-ms", (last.userTime - r.first.userTime).Milliseconds())
		w.number("total-cpu-time-sys-ms", (last.systemTime - r.first.systemTime).Milliseconds())
	}
	if r.net {
		// CONFIG RESETSTAT may have cleared the counters meanwhile.
		w.number("total-net-bytes", max(0, last.bytes-r.first.bytes))
	}
	if r.cpu {
		w.keys("by-cpu-time-us", r.byTime.top(int(r.count)), int64(time.Microsecond))
	}
	if r.net {
		w.keys("by-net-bytes", r.byBytes.top(int(r.count)), 1)
	}
	c.MapAt(mark, w.fields)
	return nil
}
