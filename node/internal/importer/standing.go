package importer

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const (
	maxSightings = 4096
	// A feed that is no further behind than this has caught up.
	closeBehind = time.Second
)

type phase int

const (
	copying phase = iota + 1
	waiting
	following
	safeToSwitch
)

// standing is how far the import has come.
type standing struct {
	phase phase
	text  string
	safe  bool
}

// lag is how far the target is behind one master or all.
type lag struct {
	bytes int64
	time  time.Duration
}

// judge goes by the last survey, and by what the target has confirmed.
func (f *follower) judge() standing {
	f.noteQuiet()
	var behind lag
	var copied, keys, total int64
	trouble, complete, moved := f.target.trouble(), true, f.layout.moving
	for i, m := range f.layout.masters {
		t := f.tracks[i]
		applied, linkTrouble := t.status()
		trouble = cmp.Or(trouble, linkTrouble)
		moved = moved || t.mirrored != m.slots || t.slots != m.slots
		total += m.keys()
		if applied.history != m.info["master_replid"] {
			keys += t.keys.Load()
			t.unreached = nil
			continue
		}
		copied, keys = copied+1, keys+m.keys()
		own := t.measure(applied.offset, m.info.Int("master_repl_offset"))
		behind = lag{behind.bytes + own.bytes, max(behind.time, own.time)}
		complete = complete && applied.offset >= f.quiet.offsets[i]
	}
	masters := int64(len(f.layout.masters))
	switch {
	case trouble != nil:
		return standing{phase: waiting, text: fmt.Sprintf("Waiting for %v", trouble)}
	case moved:
		return standing{phase: waiting, text: "Waiting for the source's slots to stop moving."}
	case copied < masters:
		return standing{phase: copying, text: fmt.Sprintf("Copying: %d of about %d keys, %d of %d masters done.", min(keys, total), total, copied, masters)}
	case f.libraries.conflict != "":
		return standing{phase: waiting, text: fmt.Sprintf("Waiting for the source's masters to have the same code in the library %q.", f.libraries.conflict)}
	case complete && time.Since(f.quiet.since) >= f.Quiet && f.target.holds(f.libraries.sent):
		return standing{phase: safeToSwitch, safe: true,
			text: fmt.Sprintf("Safe to switch: the source has had no write for %v, and the target holds all of its %d keys.", f.Quiet, total)}
	}
	text := fmt.Sprintf("Following: %d bytes and %.1f s behind.", behind.bytes, behind.time.Seconds())
	if behind.time <= closeBehind {
		f.target.attempts = 0
		text += " To switch, stop the source's writers."
	}
	return standing{phase: following, text: text}
}

func (f *follower) noteQuiet() {
	signature := f.signature(f.layout)
	if signature == f.quiet.signature && !f.layout.moving {
		return
	}
	f.quiet = quiet{signature: signature, since: time.Now()}
	for _, m := range f.layout.masters {
		f.quiet.offsets = append(f.quiet.offsets, m.info.Int("master_repl_offset"))
	}
}

// measure takes the master's offset. The lag in time is the age of the oldest offset that the target lacks.
func (t *track) measure(applied, offset int64) lag {
	if len(t.unreached) < maxSightings {
		t.unreached = append(t.unreached, sighting{offset, time.Now()})
	}
	before := len(t.unreached)
	t.unreached = slices.DeleteFunc(t.unreached, func(s sighting) bool { return s.offset <= applied })
	behind := lag{bytes: max(offset-applied, 0)}
	if len(t.unreached) > 0 {
		behind.time = time.Since(t.unreached[0].at)
	}
	if len(t.unreached) < before && behind.time <= closeBehind {
		t.copies.Store(0)
	}
	return behind
}

// reporter prints a change of phase at once, and other changes at an interval.
type reporter struct {
	last standing
	at   time.Time
}

func (f *follower) report(now standing) {
	r := &f.reporter
	if now.phase == r.last.phase && (now.text == r.last.text || time.Since(r.at) < f.Interval) {
		return
	}
	r.last, r.at = now, time.Now()
	if now.safe && !f.wantsFinish() {
		now.text += " Press Ctrl-C to finish."
	}
	f.target.say("%s", now.text)
}
