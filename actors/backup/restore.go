package backup

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/aof"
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
	from          store
	catalog       *archive.Catalog
	to            target
	data, staging directory
	// reached is the last position in the part of the log that is restored.
	reached *pb.DataPosition
}

// Restore puts the data as of a time into the settings' dir. The result is an RDB file and no AOF,
// which a server loads whether or not appendonly is on. What was there is kept under other names.
func (t Tool) Restore(ctx context.Context, when string, spawn Spawner) (err error) {
	r := &restore{Tool: t, data: directory{t.files(), t.Settings.Process.Dir}}
	r.staging = directory{t.files(), r.data.file(stagingDir)}
	if r.to, err = parseTarget(when); err != nil {
		return err
	}
	if r.from, r.catalog, err = t.open(ctx); err != nil {
		return err
	}
	chosen, err := r.to.choose(r.catalog)
	if err != nil {
		return err
	}
	if err := r.data.make(); err != nil {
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
	if err := r.staging.make(); err != nil {
		return err
	}
	return r.run(ctx, chosen, spawn)
}

// clearStaging leaves what it cannot remove to the next restore.
func (r *restore) clearStaging() {
	names, err := r.staging.list(context.Background())
	if err != nil {
		return
	}
	for _, name := range names {
		_ = r.staging.files.Remove(r.staging.file(name))
	}
	_ = r.staging.files.Remove(r.staging.path)
}

func (r *restore) run(ctx context.Context, chosen archive.Backup, spawn Spawner) error {
	base, err := r.stageSoundSnapshot(ctx, chosen)
	if err != nil {
		return err
	}
	reached, commands, err := r.stageLog(ctx, base, chosen)
	if err != nil {
		return err
	}
	result, keys := stagedSnapshot, base.Keys
	if commands > 0 {
		if err := r.replay(ctx, base, commands, spawn); err != nil {
			return fmt.Errorf("can't replay the log: %w", err)
		}
		found, err := inspect(ctx, r.staging, stagedResult, io.Discard)
		if err != nil {
			return err
		}
		result, keys = stagedResult, found.Keys
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	err = r.mark(result)
	if err != nil {
		return err
	}
	if err := r.install(r.staging.file(stagedMarked)); err != nil {
		return err
	}
	r.say("Restored %d keys to %s, as of %s.", keys, r.data.file(r.Settings.Persistence.Dbfilename), moment(reached))
	r.warnOfOtherData(chosen, keys)
	return nil
}

// stageSoundSnapshot falls back from a damaged snapshot to an earlier one, if the log makes up the difference.
func (r *restore) stageSoundSnapshot(ctx context.Context, chosen archive.Backup) (archive.Backup, error) {
	for base := chosen; ; {
		progress := r.startProgress(fmt.Sprintf("Reading the backup %s of %s from %s", base.Name(), plain(base.Source), r.from), base.Size)
		err := r.stage(stagedSnapshot, func(file io.Writer) error { return checkSnapshot(ctx, r.from, base, io.MultiWriter(file, progress)) })
		progress.stop()
		if _, damaged := errors.AsType[*damage](err); !damaged && !disk.Missing(err) {
			return base, err
		}
		earlier := slices.DeleteFunc(slices.Clone(r.catalog.Backups), func(b archive.Backup) bool {
			return b.TimeMs >= base.TimeMs || !r.catalog.Leads(b, chosen)
		})
		if len(earlier) == 0 {
			return base, fmt.Errorf("%w; choose a time before %s", err, moment(base.TimeMs/1000))
		}
		r.say("%v. The backup before it and the log lead to the same data.", err)
		base = earlier[len(earlier)-1]
	}
}

func (r *restore) stage(name string, write func(io.Writer) error) error {
	file, err := r.staging.files.Create(r.staging.file(name))
	if err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(file, 1<<20)
	if err = write(buffered); err == nil {
		err = buffered.Flush()
	}
	if err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// stageLog joins the wanted commands into one file, and returns the time that they reach.
func (r *restore) stageLog(ctx context.Context, base, chosen archive.Backup) (reached, commands int64, err error) {
	reached = chosen.TimeMs / 1000
	segments, gap := r.catalog.LogAfter(base)
	if r.to.backupMs != 0 {
		segments, gap = segments[:chosen.FirstSegment-base.FirstSegment], nil
	}
	later, last := false, &pb.DataPosition{}
	if len(segments) == 0 && gap == nil {
		r.explainShortfall(reached)
		return reached, 0, nil
	}
	progress := r.startProgress(fmt.Sprintf("Reading up to %d log segments", len(segments)), int64(len(segments)))
	err = r.stage(stagedLog, func(file io.Writer) error {
		var encoded []byte
		var size int64
		add := func(command [][]byte) error {
			encoded = resp.AppendCommand(encoded[:0], command...)
			commands, size = commands+1, size+int64(len(encoded))
			_, err := file.Write(encoded)
			return err
		}
		for i := 0; i < len(segments) && !later; i++ {
			var reader *aof.Reader
			if reader, later, err = readSegment(ctx, r.from, segments[i], r.to.seconds, add); err != nil {
				return err
			}
			if reached = max(reached, reader.Seconds); reader.Seconds != 0 {
				last = reader.Position()
				r.reached = last
			}
			progress.done.Add(1)
		}
		_, err := file.Write(new(aof.Framer).AppendAnnotations(nil, size, nil, last, 0))
		return err
	})
	progress.stop()
	if _, damaged := errors.AsType[*damage](err); damaged || err == nil && gap != nil && !later {
		return 0, 0, fmt.Errorf("%w; choose a time before %s, or the backup %s by name", cmp.Or(err, gap), moment(reached), base.Name())
	}
	if later {
		reached = r.to.seconds
	} else if err == nil {
		r.explainShortfall(reached)
	}
	return reached, commands, err
}

func (r *restore) explainShortfall(reached int64) {
	if r.to.seconds != latest && reached < r.to.seconds {
		r.say("No write is archived between %s and %s.", moment(reached), moment(r.to.seconds))
	}
}

// warnOfOtherData points past the backups of a server that came up empty after losing its files.
func (r *restore) warnOfOtherData(chosen archive.Backup, keys int64) {
	since := chosen
	for _, b := range slices.Backward(r.catalog.Backups) {
		switch {
		case b.TimeMs >= chosen.TimeMs:
		case b.Source == chosen.Source && b.Lineage == chosen.Lineage:
			since = b
		case b.Keys > keys || keys == 0:
			r.say("Note: the backups up to %s are of another server or dataset. For that one, use --to %s.", b.Name(), moment(since.TimeMs/1000-1))
			return
		default:
			return
		}
	}
}

// mark says in the result that an operator has put it there, so that it wins over the group's data.
func (r *restore) mark(result string) error {
	file, err := r.staging.files.Open(r.staging.file(result))
	if err != nil {
		return err
	}
	defer file.Close()
	base, err := r.staging.files.Open(r.staging.file(stagedSnapshot))
	if err != nil {
		return err
	}
	defer base.Close()
	aux, err := auxOf(io.NewSectionReader(base, 0, 1<<62))
	if err != nil {
		return err
	}
	at := cmp.Or(r.reached, rdb.PositionIn(aux))
	return r.stage(stagedMarked, func(to io.Writer) error { return restamp(to, file, position.MarkRestored(at)) })
}
