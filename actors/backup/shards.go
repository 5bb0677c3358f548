package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/understudy-db/understudy/actors/backup/internal/coverage"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// shard is one node's copy of a shard's data, as of the target.
type shard struct {
	*restore
	candidate
	// earlier are the node's backups of that data up to the target, oldest first.
	earlier  []archive.Backup
	evidence coverage.Shard
	// problem says why the copy cannot be used as far as the target.
	problem error
}

func (s *shard) source() string { return plain(s.backup.Source) }

func (s *shard) lineage() string { return cmp.Or(s.candidate.position.Lineage, s.backup.Source) }

// copiesByLineage returns each node's last copy of each shard that it has been part of.
func copiesByLineage(ctx context.Context, places []*restore) map[string][]*shard {
	lineages := map[string][]*shard{}
	for _, place := range places {
		series := map[[2]string][]archive.Backup{}
		for _, b := range place.catalog.Backups {
			if place.to.admits(b.TimeMs) {
				key := [2]string{b.Source, b.Lineage}
				series[key] = append(series[key], b)
			}
		}
		for _, backups := range series {
			s := &shard{restore: place, candidate: place.examine(ctx, backups[len(backups)-1]), earlier: backups}
			lineages[s.lineage()] = append(lineages[s.lineage()], s)
		}
	}
	return lineages
}

// furthestCopy chooses among a shard's nodes as a restore of one server does.
func furthestCopy(all []*shard) *shard {
	// Two places may have the same backup, and more or less of its log.
	byBackup := map[archive.Backup]*shard{}
	for _, s := range all {
		if byBackup[s.backup] == nil || byBackup[s.backup].endUs < s.endUs {
			byBackup[s.backup] = s
		}
	}
	var candidates []candidate
	for s := range maps.Values(byBackup) {
		candidates = append(candidates, s.candidate)
	}
	best, rivals := furthest(candidates)
	chosen := byBackup[best.backup]
	for _, rival := range rivals {
		// Copies without keys have nothing to differ in.
		if !rival.position.Empty || !best.position.Empty {
			chosen.problem = fmt.Errorf("%s has other data of the same shard, and neither is known to hold the other's writes; leave one out with --skip-source",
				plain(rival.backup.Source))
		}
	}
	return chosen
}

// pinBefore returns the copy that has the write to stop before, and gives all places that write's time.
func pinBefore(ctx context.Context, places []*restore) (*shard, error) {
	to := places[0].to
	for _, place := range places {
		fitting := slices.DeleteFunc(slices.Clone(place.catalog.Backups), func(b archive.Backup) bool { return !to.startsFrom(b) })
		if len(fitting) == 0 {
			continue
		}
		own := *place
		pinned := &shard{restore: &own, candidate: candidate{backup: fitting[len(fitting)-1]}, earlier: fitting}
		excluded, err := pinned.readLog(ctx, to, skipWrite)
		if err != nil || excluded == nil || excluded.at != *to.before {
			continue
		}
		own.to.throughUs = excluded.timeUs
		pinned.candidate = own.examine(ctx, pinned.backup)
		for _, place := range places {
			place.to = target{throughUs: excluded.timeUs - 1}
		}
		return pinned, nil
	}
	return nil, fmt.Errorf("no archived write begins at %s; take the place from 'backup search' again", to.before)
}

// readLog visits the writes after the backup, and returns the first that lies past a target.
func (s *shard) readLog(ctx context.Context, to target, visit func(*write) error) (*write, error) {
	segments, gap := s.catalog.LogAfter(s.backup)
	for _, segment := range segments {
		read, err := readSegment(ctx, s.from, segment, to, visit)
		if err != nil || read.excluded != nil {
			return read.excluded, err
		}
	}
	return nil, gap
}

// lookingAhead is the target with room for the difference between two nodes' clocks.
func (s *shard) lookingAhead() target {
	return target{throughUs: min(s.to.throughUs, latest-coverage.ClockSkewUs) + coverage.ClockSkewUs}
}

// describe gathers what the copy, and the lineage's other copies, say of the shard's slots.
func (s *shard) describe(ctx context.Context, all []*shard) {
	e := &s.evidence
	*e = coverage.Shard{
		BornUs: math.MaxInt64, SnapshotUs: s.backup.TimeMs * 1000, EndUs: s.backup.TimeMs * 1000,
		Blank: true, Logged: s.backup.Log != "", DeletedUs: map[uint32]int64{},
	}
	for _, other := range all {
		e.BornUs = min(e.BornUs, other.earlier[0].TimeMs*1000)
		e.Blank = e.Blank && !slices.ContainsFunc(other.earlier, func(b archive.Backup) bool { return b.Keys > 0 })
	}
	for _, b := range s.earlier {
		e.Past = append(e.Past, coverage.Holding{TimeUs: b.TimeMs * 1000, Slots: slotsOf(b)})
	}
	var err error
	e.Ledger, err = s.firstLedger(ctx)
	if err == nil {
		_, err = s.readLog(ctx, s.lookingAhead(), s.note)
	}
	if err != nil && !e.GoesOn {
		s.problem = cmp.Or(s.problem, fmt.Errorf("%w; choose a time before %s, or leave that node out with --skip-source", err, instant(e.EndUs)))
	}
	s.problem = cmp.Or(s.problem, s.checkUnreadable(s.backup))
	e.GoesOn = e.GoesOn || slices.ContainsFunc(s.catalog.Backups, func(later archive.Backup) bool {
		return later.TimeMs > s.backup.TimeMs && s.catalog.Leads(s.backup, later)
	})
}

func (s *shard) firstLedger(ctx context.Context) (*pb.SlotLedger, error) {
	if s.backup.Shard == "" {
		return nil, nil
	}
	aux, err := readAux(ctx, s.from, s.backup.SnapshotFile())
	_, damaged := errors.AsType[*rdb.Error](err)
	if damaged || isUnusable(err) {
		// The restore goes around that snapshot, or says why it cannot.
		return &pb.SlotLedger{Shard: s.backup.Shard, Owned: slotsOf(s.backup)}, nil
	}
	if err != nil {
		return nil, err
	}
	return ledger.Parse(rdb.AuxValue(aux, ledger.AuxField))
}

func (s *shard) note(w *write) error {
	e := &s.evidence
	e.GoesOn = e.GoesOn || s.to.excludes(w)
	if !e.GoesOn {
		e.EndUs = max(e.EndUs, w.timeUs)
	}
	text, isLedger := ledger.InCommand(w.args)
	switch {
	case isLedger:
		next, err := ledger.Parse(text)
		if err != nil {
			return err
		}
		e.Enter(next, w.timeUs)
	case e.GoesOn || !w.changesData():
	case (w.is("DEL") || w.is("UNLINK")) && len(w.args) > 1 && len(e.Ledger.GetMigrating()) > 0:
		e.DeletedUs[uint32(slots.Of(w.args[1]))] = w.timeUs
	default:
		// A restore that was cut short empties its target first.
		e.Blank = e.Blank && (w.is("FLUSHDB") || w.is("FLUSHALL") || w.is("FUNCTION"))
	}
	return nil
}

// copyArrivals adds the keys that had left another shard by the target, going by that one's clock,
// and arrived here only after it. They are no writes of clients, so nothing past the target comes in.
func (s *shard) copyArrivals(ctx context.Context, log io.Writer, awaited slots.Ranges) (count int64, err error) {
	hidden := ledger.Hidden(s.evidence.Ledger)
	var encoded []byte
	past := false
	_, err = s.readLog(ctx, s.lookingAhead(), func(w *write) error {
		past = past || s.to.excludes(w)
		text, isLedger := ledger.InCommand(w.args)
		if past && isLedger {
			next, err := ledger.Parse(text)
			hidden, awaited = ledger.Hidden(next), awaited.Minus(next.GetOwned())
			return err
		}
		keys := writtenKeys(w.args)
		if !past || len(keys) == 0 {
			return nil
		}
		slot := uint32(slots.Of(keys[0]))
		if !awaited.Has(slot) || !hidden.Has(slot) && !w.is("RESTORE-ASKING") {
			return nil
		}
		count++
		encoded = resp.AppendCommand(encoded[:0], w.args...)
		_, err := log.Write(encoded)
		return err
	})
	return count, err
}
