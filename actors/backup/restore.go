package backup

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What a restore builds, inside the data directory so that the result can be renamed into place.
const (
	stagingDir     = "temp-restore"
	stagedSnapshot = "snapshot.rdb"
	stagedLog      = "log.aof"
	stagedResult   = "result.rdb"
	stagedMarked   = "restored.rdb"
)

// restore is one run of Tool.Restore.
type restore struct {
	Tool
	*holding
	to            target
	data, staging directory

	// How far what is staged goes.
	reachedUs int64
	writes    int64
	position  *pb.DataPosition
	// slotLedger is a shard's, as text.
	slotLedger string

	// late, if set, adds writes to the staged log and counts them.
	late func(io.Writer) (int64, error)
}

// Restore puts the data as of a time into the settings' dir. The result is an RDB file and no AOF,
// which a server loads whether or not appendonly is on. What was there is kept under other names.
func (t Tool) Restore(ctx context.Context, when string, spawn Spawner) (err error) {
	r := &restore{Tool: t, data: directory{t.files(), t.Settings.Process.Dir}}
	r.staging = directory{t.files(), r.data.file(stagingDir)}
	r.to, err = parseTarget(when, time.Now())
	if err != nil {
		return err
	}
	r.holding, err = t.openAll(ctx)
	if err != nil {
		return err
	}
	chosen, err := r.choose(ctx)
	if err != nil {
		return err
	}
	err = r.data.make()
	if err != nil {
		return err
	}
	for _, name := range []string{logdir.RDBLockName(t.Settings.Persistence), logdir.LockName(t.Settings.Persistence)} {
		lock, err := r.data.files.Lock(r.data.file(name))
		if errors.Is(err, disk.ErrLocked) {
			return fmt.Errorf("a server is using %s; stop it first, or restore into another --dir", r.data)
		}
		if err == nil {
			defer lock.Close()
		}
	}
	r.clearStaging()
	defer r.clearStaging()
	err = r.staging.make()
	if err != nil {
		return err
	}
	return r.run(ctx, chosen, spawn)
}

// clearStaging leaves what it cannot remove to the next restore.
func (r *restore) clearStaging() {
	r.unstageAllBut("")
	_ = r.staging.files.Remove(r.staging.path)
}

// unstageAllBut makes room for the next step.
func (r *restore) unstageAllBut(kept string) {
	names, _ := r.staging.list(context.Background())
	for _, name := range names {
		if name != kept {
			_ = r.staging.files.Remove(r.staging.file(name))
		}
	}
}

// build returns the name of the staged RDB file that holds the data as of the target.
func (r *restore) build(ctx context.Context, chosen archive.Backup, spawn Spawner) (result string, base archive.Backup, err error) {
	base, err = r.stageSoundSnapshot(ctx, chosen)
	if err == nil {
		err = r.stageLog(ctx, base, chosen)
	}
	if err != nil || r.writes == 0 {
		return stagedSnapshot, base, err
	}
	err = r.replay(ctx, base, r.writes, spawn)
	if err != nil {
		return "", base, fmt.Errorf("can't replay the log: %w", err)
	}
	return stagedResult, base, nil
}

func (r *restore) run(ctx context.Context, chosen archive.Backup, spawn Spawner) error {
	result, found, err := r.build(ctx, chosen, spawn)
	if err == nil && result != stagedSnapshot {
		found, err = inspect(ctx, r.staging, result, io.Discard)
	}
	if err != nil {
		return err
	}
	keys := found.Keys
	err = cmp.Or(r.mark(result), ctx.Err())
	if err != nil {
		return err
	}
	err = r.install(r.staging.file(stagedMarked))
	if err != nil {
		return err
	}
	r.say("Restored %d keys to %s, as of %s.", keys, r.data.file(r.Settings.Persistence.Dbfilename), instant(r.reachedUs))
	r.warnOfOtherData(chosen, keys)
	if r.slotLedger != "" {
		r.say("Note: this is one shard of a cluster. If its slots have moved since, use 'understudy cluster restore'.")
	}
	return nil
}

// stageSoundSnapshot falls back from a snapshot that is damaged, gone or in cold storage to an
// earlier one, if the log makes up the difference.
func (r *restore) stageSoundSnapshot(ctx context.Context, chosen archive.Backup) (archive.Backup, error) {
	for base := chosen; ; {
		err := tryEach(r.from, func(from store) error { return r.stageSnapshot(ctx, from, base) })
		if !isUnusable(err) {
			return base, err
		}
		earlier := slices.DeleteFunc(slices.Clone(r.catalog.Backups), func(b archive.Backup) bool {
			return b.TimeMs >= base.TimeMs || !r.catalog.Leads(b, chosen)
		})
		if len(earlier) == 0 {
			return base, fmt.Errorf("%w; choose a time before %s", err, instant(base.TimeMs*1000))
		}
		r.say("%v. The backup before it and the log lead to the same data.", err)
		base = earlier[len(earlier)-1]
	}
}

func (r *restore) stageSnapshot(ctx context.Context, from store, b archive.Backup) (err error) {
	progress := r.startProgress(fmt.Sprintf("Reading the backup %s of %s from %s", b.Name(), plain(b.Source), from), b.Size)
	defer progress.stop()
	err = r.stage(stagedSnapshot, func(file io.Writer) error { return checkSnapshot(ctx, from, b, io.MultiWriter(file, progress)) })
	if err != nil {
		return err
	}
	aux, err := readAux(ctx, r.staging, stagedSnapshot)
	r.position, r.slotLedger = rdb.PositionIn(aux), rdb.AuxValue(aux, ledger.AuxField)
	return err
}

func (r *restore) stage(name string, write func(io.Writer) error) error {
	file, err := r.staging.files.Create(r.staging.file(name))
	if err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(file, 1<<20)
	err = write(buffered)
	if err == nil {
		err = buffered.Flush()
	}
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// stageLog joins the wanted writes into one file.
func (r *restore) stageLog(ctx context.Context, base, chosen archive.Backup) error {
	r.reachedUs = base.TimeMs * 1000
	segments, gap := r.catalog.LogAfter(base)
	if r.to.backupMs != 0 {
		segments, gap = segments[:chosen.FirstSegment-base.FirstSegment], nil
	}
	var excluded *write
	var err error
	if len(segments) > 0 {
		err = r.stage(stagedLog, func(file io.Writer) (err error) {
			excluded, err = r.copyWrites(ctx, file, segments)
			if err != nil || r.late == nil {
				return err
			}
			added, err := r.late(file)
			r.writes += added
			return err
		})
	}
	switch {
	case isUnusable(err) || err == nil && gap != nil && excluded == nil:
		return fmt.Errorf("%w; choose a time before %s, or the backup %s by name", cmp.Or(err, gap), instant(r.reachedUs), base.Name())
	case err != nil:
		return err
	case r.to.before != nil && (excluded == nil || excluded.at != *r.to.before):
		return fmt.Errorf("no archived write begins at %s; take the place from 'backup search' again", r.to.before)
	}
	r.reachedUs = max(r.reachedUs, chosen.TimeMs*1000)
	switch {
	case r.to.throughUs == latest:
	case excluded != nil:
		r.reachedUs = r.to.throughUs
	case r.reachedUs/usPerSecond < r.to.throughUs/usPerSecond:
		r.say("No write is archived between %s and %s.", instant(r.reachedUs), instant(r.to.throughUs))
	}
	return nil
}

// copyWrites returns the first write that lies past the target, if there is one.
func (r *restore) copyWrites(ctx context.Context, file io.Writer, segments []archive.Segment) (*write, error) {
	progress := r.startProgress(fmt.Sprintf("Reading up to %d log segments", len(segments)), int64(len(segments)))
	defer progress.stop()
	var encoded []byte
	for _, segment := range segments {
		read, err := readSegment(ctx, r.from, segment, r.to, func(w *write) error {
			text, isLedger := ledger.InCommand(w.args)
			if isLedger {
				r.slotLedger = text
			}
			encoded = resp.AppendCommand(encoded[:0], w.args...)
			_, err := file.Write(encoded)
			return err
		})
		if err != nil {
			return nil, err
		}
		r.writes += read.writes
		r.reachedUs, r.position = max(r.reachedUs, read.lastUs), cmp.Or(read.position, r.position)
		if read.excluded != nil {
			return read.excluded, nil
		}
		progress.done.Add(1)
	}
	return nil, nil
}

// mark says in the result that an operator has put it there, so that it wins over the group's data.
func (r *restore) mark(result string) error {
	r.unstageAllBut(result)
	defer r.unstageAllBut(stagedMarked)
	file, err := r.staging.files.Open(r.staging.file(result))
	if err != nil {
		return err
	}
	defer file.Close()
	// A ledger from the past would have the node take up moves that are long over.
	slotLedger := ""
	if r.to == (target{throughUs: latest}) {
		slotLedger = r.slotLedger
	}
	return r.stage(stagedMarked, func(to io.Writer) error { return restamp(to, file, position.MarkRestored(r.position), slotLedger) })
}

// warnOfOtherData points past the backups of a server that came up empty after losing its files.
func (r *restore) warnOfOtherData(chosen archive.Backup, keys int64) {
	since := chosen
	for _, b := range slices.Backward(r.catalog.Backups) {
		switch {
		case b.TimeMs >= chosen.TimeMs:
		case b.Lineage == chosen.Lineage:
			since = b
		case b.Keys > keys || keys == 0:
			r.say("Note: the backups up to %s are of another server or dataset. For that one, use --source %s --to %s.",
				b.Name(), plain(b.Source), instant((since.TimeMs-1)*1000))
			return
		default:
			return
		}
	}
}
