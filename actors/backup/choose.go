package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/archive"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A source that cannot be placed by its position is no rival once it has been silent for this long.
const retiredAfter = 24 * time.Hour

// candidate is the data that one source had at the target.
type candidate struct {
	backup archive.Backup
	// endUs is the time of its last write, or else of its snapshot.
	endUs    int64
	position position.Position
	stamp    position.Stamp
}

// choose returns the backup to start from. Of one source's backups that is the last before the
// target. Between sources the data's position decides, since the one that wrote last may be behind.
func (r *restore) choose(ctx context.Context) (archive.Backup, error) {
	fitting := slices.DeleteFunc(slices.Clone(r.catalog.Backups), func(b archive.Backup) bool { return !r.to.startsFrom(b) })
	var chosen archive.Backup
	var err error
	switch {
	case len(fitting) == 0:
	case r.to.backupMs != 0 || r.to.before != nil:
		chosen = fitting[len(fitting)-1]
	default:
		chosen, err = r.chooseSource(ctx, fitting)
	}
	if err == nil {
		err = r.checkUnreadable(chosen)
	}
	switch {
	case err != nil || chosen.TimeMs != 0:
		return chosen, err
	case r.to.backupMs != 0:
		return chosen, fmt.Errorf("there is no backup named %s; 'backup list' shows them", archive.Name(r.to.backupMs))
	case r.to.before != nil:
		return chosen, fmt.Errorf("no backup leads to %s; take the place from 'backup search' again", r.to.before)
	case len(r.catalog.Backups) == 0:
		return chosen, r.catalog.Unreadable[0]
	}
	return chosen, fmt.Errorf("there is no backup from before %s: the oldest is from %s",
		instant(r.to.throughUs), instant(r.catalog.Backups[0].TimeMs*1000))
}

// checkUnreadable refuses to pass in silence over a later backup, unless the log makes up for it.
func (r *restore) checkUnreadable(chosen archive.Backup) error {
	if r.to.before != nil {
		return nil
	}
	coveredMs := chosen.TimeMs
	segments, _ := r.catalog.LogAfter(chosen)
	for _, segment := range segments {
		coveredMs = max(coveredMs, segment.LastSeconds*1000)
	}
	for _, problem := range slices.Backward(r.catalog.Unreadable) {
		if r.to.admits(problem.TimeMs) && problem.TimeMs > coveredMs {
			return fmt.Errorf("the backup to start from can't be used: %w; make that file readable, or use --to %s for the data before it",
				problem, instant((problem.TimeMs-1)*1000))
		}
	}
	return nil
}

func (r *restore) chooseSource(ctx context.Context, fitting []archive.Backup) (archive.Backup, error) {
	bySource := map[string][]archive.Backup{}
	for _, b := range fitting {
		bySource[b.Source] = append(bySource[b.Source], b)
	}
	var candidates []candidate
	for _, backups := range bySource {
		last := r.lastWithData(ctx, backups)
		if len(bySource) == 1 {
			return last, nil
		}
		candidates = append(candidates, r.examine(ctx, last))
	}
	best, rivals := furthest(candidates)
	isLocal := func(c candidate) bool { return slices.Contains(r.localSources, c.backup.Source) }
	// Whatever else shares the bucket, backup-dir has this server's own data.
	own := slices.DeleteFunc(append([]candidate{best}, rivals...), func(c candidate) bool { return !isLocal(c) })
	switch {
	case ctx.Err() != nil:
		return best.backup, ctx.Err()
	case len(rivals) > 0 && len(own) == 1:
		return own[0].backup, nil
	case len(rivals) > 0:
		return best.backup, ambiguity(append(rivals, best))
	}
	r.say("Of %d sources, the data of %s goes furthest. --source picks another.", len(candidates), plain(best.backup.Source))
	return best.backup, nil
}

func ambiguity(candidates []candidate) error {
	var text strings.Builder
	text.WriteString("several servers have backups here, and none is known to hold the others' writes; choose one:")
	for _, c := range candidates {
		fmt.Fprintf(&text, "\n  --source %s  (%d keys at %s, reaching to %s)",
			plain(c.backup.Source), c.backup.Keys, moment(c.backup.TimeMs/1000), moment(c.endUs/usPerSecond))
	}
	return errors.New(text.String())
}

// lastWithData passes over the backups of a server that lost its files, came up blank and has stayed so.
func (r *restore) lastWithData(ctx context.Context, backups []archive.Backup) archive.Backup {
	last := backups[len(backups)-1]
	if backups[0].Lineage == last.Lineage {
		return last
	}
	for i, b := range slices.Backward(backups) {
		if b.Keys > 0 || !r.examine(ctx, b).position.Empty {
			if b.Lineage == last.Lineage || i == len(backups)-1 {
				return last
			}
			r.say("The backups after %s are of a server that came up empty, and are passed over.", b.Name())
			return b
		}
	}
	return last
}

// examine finds where a backup and its log end. What cannot be read leaves the position unknown.
func (r *restore) examine(ctx context.Context, b archive.Backup) candidate {
	c := candidate{backup: b, endUs: b.TimeMs * 1000}
	at, _ := positionOf(ctx, r.from, b.SnapshotFile())
	written := false
	segments, _ := r.catalog.LogAfter(b)
	past := slices.IndexFunc(segments, func(s archive.Segment) bool { return s.LastSeconds*usPerSecond > r.to.throughUs })
	if past >= 0 {
		segments = segments[:past+1]
	}
	var logged *pb.DataPosition
	for i := len(segments) - 1; i >= 0 && !written; i-- {
		read, err := readSegment(ctx, r.from, segments[i], r.to, skipWrite)
		if err != nil {
			logged, written = &pb.DataPosition{}, true
			c.endUs = max(c.endUs, segments[i].LastSeconds*usPerSecond)
			break
		}
		logged, written = cmp.Or(logged, read.position), read.writes > 0
		c.endUs = max(c.endUs, read.lastUs)
	}
	c.stamp = position.ParseStamp(cmp.Or(logged.GetLineage(), at.GetLineage()))
	stored := position.FromFiles(cmp.Or(logged, at))
	c.position = stored.Position
	if written && logged.GetReplicationId() == "" {
		// The log does not say where its writes lie in the stream, only that they follow the snapshot.
		c.position = position.FromFiles(at).Departed(b.Name())
		c.position.Epoch = max(c.position.Epoch, stored.Epoch)
	}
	c.position.Lineage = cmp.Or(c.position.Lineage, b.Lineage)
	c.position.Empty = b.Keys == 0 && !written
	return c
}

// furthest returns the candidate that no other supersedes, and any others of which that is true too.
func furthest(candidates []candidate) (best candidate, rivals []candidate) {
	slices.SortFunc(candidates, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.endUs, a.endUs), cmp.Compare(b.backup.TimeMs, a.backup.TimeMs))
	})
	standing := slices.DeleteFunc(slices.Clone(candidates), func(c candidate) bool {
		return slices.ContainsFunc(candidates, func(other candidate) bool { return other.supersedes(c) })
	})
	if len(standing) == 0 {
		return candidates[0], candidates[1:]
	}
	best = standing[0]
	return best, slices.DeleteFunc(standing[1:], func(c candidate) bool {
		return position.Compare(c.position, best.position).Verdict == position.Same
	})
}

func (c candidate) supersedes(other candidate) bool {
	if c.backup == other.backup {
		return false
	}
	follows := other.endUs/usPerSecond <= c.backup.TimeMs/1000 && other.backup.TimeMs < c.backup.TimeMs
	sameLineage := c.position.Lineage != "" && c.position.Lineage == other.position.Lineage
	// One server under two names, as after a container is replaced.
	if sameLineage && c.stamp.Node != "" && c.stamp.Node == other.stamp.Node && c.position.Epoch == other.position.Epoch {
		return follows
	}
	switch position.Compare(other.position, c.position).Verdict {
	case position.Later, position.Ahead:
		return true
	case position.Same, position.Behind, position.Earlier, position.Unsynced:
		return false
	}
	neverHadData := position.Compare(c.position, other.position).Verdict == position.Unsynced
	// The other's backups end before it had its first replica.
	ancestor := sameLineage && follows && other.stamp.Node != "" && !other.stamp.Replicated && c.stamp.Replicated
	retired := c.endUs-other.endUs > retiredAfter.Microseconds()
	return neverHadData || ancestor || retired
}
