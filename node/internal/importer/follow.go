package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const surveyInterval = 250 * time.Millisecond

// FollowOptions say which cluster to follow, and when to finish.
type FollowOptions struct {
	Options
	// Source is any node of that cluster.
	Source dial.Target
	// Quiet is how long the source must have had no write for a switch to be safe.
	Quiet time.Duration
	// Finish is closed to have the import finish as soon as it is safe.
	Finish <-chan struct{}
	// Interval is the time between two reports of the lag.
	Interval time.Duration
}

// Follow copies a cluster and then its writes, until it is told to finish and that is safe.
func Follow(ctx context.Context, options FollowOptions) error {
	j, sources := newJob(options.Options), newObserver(options.Source)
	defer j.targets.close()
	defer sources.close()
	err := checkSource(ctx, j, sources)
	if err != nil {
		return err
	}
	err = j.run(ctx, func(ctx context.Context, t *target) error {
		f := &follower{FollowOptions: options, target: t, sources: sources, tables: map[string]commandTable{}}
		defer f.stopFeeds()
		return f.run(ctx)
	})
	if err == nil {
		j.say("Finished: the target holds all that the source has, and takes writes. Point the clients at it.")
	}
	return err
}

// checkSource comes before anything is deleted from the target.
func checkSource(ctx context.Context, j *job, sources *observer) error {
	source, err := sources.first(ctx, j.Patience)
	if err != nil {
		return fmt.Errorf("the source: %w", err)
	}
	target, err := j.targets.first(ctx, j.Patience)
	if err != nil {
		return fmt.Errorf("the target: %w", err)
	}
	for _, m := range source.masters {
		if slices.ContainsFunc(target.masters, func(other master) bool { return other.id == m.id }) {
			return errors.New("the source and the target are the same cluster")
		}
		for _, command := range [][]string{{"REPLCONF", "capa", "eof"}, {"FUNCTION", "LIST"}, {"COMMAND", "COUNT"}} {
			_, err = sources.do(ctx, m.address, command...)
			if err != nil {
				return fmt.Errorf("the source: %w. Its user needs +psync +replconf +info +command +cluster|slots +cluster|nodes +function|list", err)
			}
		}
	}
	return nil
}

// follower keeps a feed on each master of the source, and judges how far the target has come.
type follower struct {
	FollowOptions
	target  *target
	sources *observer
	// tables are by run id.
	tables map[string]commandTable

	layout      layout
	layoutSince time.Time
	away        outage
	// tracks has one entry for each master of the layout.
	tracks    []*track
	libraries libraries
	quiet     quiet
	reporter  reporter
}

// track is a feed as the follower sees it.
type track struct {
	*feed
	// mirrored are the slots that the feed has copied, and that its shard has had ever since.
	mirrored slotSet
	// unreached are offsets of the master that the target has yet to hold, oldest first.
	unreached []sighting
}

type sighting struct {
	offset int64
	at     time.Time
}

// quiet is the time for which the source has been the same, but for expiry.
type quiet struct {
	signature string
	since     time.Time
	// offsets, by master, cover every write.
	offsets []int64
}

func (f *follower) run(ctx context.Context) error {
	for {
		now, err := f.look(ctx)
		if err != nil {
			return err
		}
		f.report(now)
		if now.safe && f.wantsFinish() {
			done, err := f.confirm(ctx)
			if done || err != nil {
				return err
			}
		}
		if !dial.Pause(ctx, surveyInterval) {
			return context.Cause(ctx)
		}
	}
}

func (f *follower) wantsFinish() bool {
	select {
	case <-f.Finish:
		return true
	default:
		return false
	}
}

// look surveys the source, acts on what has changed, and says how things stand.
func (f *follower) look(ctx context.Context) (standing, error) {
	l, err := f.survey(ctx)
	if err == nil {
		f.adopt(ctx, l)
		err = f.libraries.follow(ctx, f)
	}
	if err == nil {
		f.away.end()
		return f.judge(), nil
	}
	f.quiet = quiet{}
	cause := fmt.Errorf("the source: %w", err)
	_, err = f.away.note(cause, f.Patience)
	return standing{phase: waiting, text: fmt.Sprintf("Waiting for %v", cause)}, cmp.Or(context.Cause(ctx), err)
}

func (f *follower) survey(ctx context.Context) (layout, error) {
	l, err := f.sources.survey(ctx)
	if err != nil {
		return l, err
	}
	tables := map[string]commandTable{}
	for _, m := range l.masters {
		run := m.info["run_id"]
		tables[run] = f.tables[run]
		if tables[run] != nil {
			continue
		}
		reply, err := f.sources.do(ctx, m.address, "COMMAND")
		if err != nil {
			return l, err
		}
		tables[run] = parseCommands(reply)
	}
	f.tables = tables
	return l, nil
}

func (f *follower) commandsOf(m master) commandTable { return f.tables[m.info["run_id"]] }

// adopt follows a failover at once, and a move of slots when there has been none for a while. All
// feeds that change are stopped before any starts, so no slot ever has two.
func (f *follower) adopt(ctx context.Context, l layout) {
	first := f.tracks == nil
	if l.moving || !l.sameAs(f.layout) {
		f.layoutSince = time.Now()
	}
	reassign := first || time.Since(f.layoutSince) >= settleTime
	tracks := f.matchTracks(l)
	for _, t := range f.tracks {
		if !slices.Contains(tracks, t) {
			t.halt()
		}
	}
	f.layout, f.tracks = l, tracks
	for i, m := range l.masters {
		t := tracks[i]
		t.mirrored = t.mirrored.within(m.slots)
		if t.node != m.id || t.address != m.address {
			t.halt()
			if t.node != "" {
				f.target.say("The source's slots %v are now on %s.", m.slots, m.address)
			}
			t.node, t.address, t.commands = m.id, m.address, f.commandsOf(m)
		}
		if reassign && (t.slots != m.slots || t.mirrored != m.slots) {
			f.reassign(t, m, first)
		}
	}
	f.startFeeds(ctx)
}

func (f *follower) reassign(t *track, m master, first bool) {
	t.halt()
	gained := m.slots.without(t.mirrored)
	if !gained.isEmpty() {
		if !first {
			f.target.say("The source's slots %v have moved to %s, so its slots are copied again.", gained, m.address)
		}
		t.forget()
		t.copies.Store(0)
	}
	t.slots, t.mirrored = m.slots, m.slots
}

// matchTracks gives each master its own track, or that of a master which it has replaced, or a new one.
func (f *follower) matchTracks(l layout) []*track {
	tracks := make([]*track, len(l.masters))
	unmatched := slices.Clone(f.tracks)
	take := func(i int, fits func(*track) bool) {
		at := slices.IndexFunc(unmatched, fits)
		if tracks[i] == nil && at >= 0 {
			tracks[i] = unmatched[at]
			unmatched = slices.Delete(unmatched, at, at+1)
		}
	}
	for i, m := range l.masters {
		take(i, func(t *track) bool { return t.node == m.id })
	}
	// If that guess is wrong, PSYNC is refused and the slots are copied.
	for i, m := range l.masters {
		take(i, func(t *track) bool { return !t.mirrored.within(m.slots).isEmpty() })
		if tracks[i] == nil {
			tracks[i] = &track{feed: &feed{target: f.target, sources: f.sources}}
		}
	}
	return tracks
}

func (t *track) halt() {
	if t.stop != nil {
		t.stop()
		t.stop = nil
	}
}

func (f *follower) startFeeds(ctx context.Context) {
	for _, t := range f.tracks {
		if t.stop == nil && !t.slots.isEmpty() {
			t.start(ctx)
		}
	}
}

func (f *follower) stopFeeds() {
	for _, t := range f.tracks {
		t.halt()
	}
}

// signature changes with any write to the source, and with any change of its masters or slots.
func (f *follower) signature(l layout) string {
	var text []byte
	for _, m := range l.masters {
		text = fmt.Appendln(text, m.id, m.info["run_id"], m.info["master_replid"], f.commandsOf(m).writesIn(m.info, ""), m.slots.bounds())
	}
	return string(text)
}

// confirm stops the feeds, lets the target take what they have sent, and only then looks at the
// source once more. So nothing that has been applied can be of a move or a write that went unseen.
func (f *follower) confirm(ctx context.Context) (done bool, err error) {
	f.stopFeeds()
	err = f.target.drain(ctx)
	if err != nil {
		return false, err
	}
	l, err := f.survey(ctx)
	if err == nil && !l.moving && f.signature(l) == f.quiet.signature && f.judge().safe {
		return true, nil
	}
	f.startFeeds(ctx)
	return false, context.Cause(ctx)
}
