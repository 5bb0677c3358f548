package backup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/proto/archive"
	"github.com/understudy-db/understudy/proto/conf"
)

// How long a tool waits for the bucket's catalog when backup-dir has backups of its own.
const secondOpinionLimit = 15 * time.Second

// holding is the backups that a tool works on: at least one, or one description that cannot be read.
type holding struct {
	from    store
	catalog *archive.Catalog
	// localSources are those that have backups in backup-dir.
	localSources []string
}

func (h *holding) isEmpty() bool {
	return h == nil || len(h.catalog.Backups)+len(h.catalog.Unreadable) == 0
}

// openOne reads backup-dir, or the bucket if that has nothing.
func (t Tool) openOne(ctx context.Context) (*holding, error) {
	settings := t.Settings.Backup
	switch {
	case settings.Dir == "" && !t.FromBucket && !conf.WantsBucket(settings):
		return nil, errors.New("say where the backups are: --backup-dir, the --s3 flags, or --config with a file that sets them")
	case settings.Dir == "" || t.FromBucket:
		return t.openBucket(ctx, nil)
	}
	local, err := t.read(ctx, directory{t.files(), conf.Resolve(t.Settings, settings.Dir)}, nil)
	switch {
	case err == nil:
		for _, b := range local.catalog.Backups {
			local.localSources = append(local.localSources, b.Source)
		}
		return local, nil
	case !conf.WantsBucket(settings):
		return nil, fmt.Errorf("%w; if they were copied to a bucket, give the --s3 flags or --config", err)
	}
	t.say("Reading the bucket, since %v.", err)
	return t.openBucket(ctx, nil)
}

// openAll reads backup-dir and the bucket as one, since either may have what the other has lost.
func (t Tool) openAll(ctx context.Context) (*holding, error) {
	local, err := t.openOne(ctx)
	if err != nil {
		return nil, err
	}
	_, isDirectory := local.from.(directory)
	if !isDirectory || !conf.WantsBucket(t.Settings.Backup) {
		return local, nil
	}
	limited, cancel := context.WithTimeout(ctx, secondOpinionLimit)
	defer cancel()
	known := descriptions{}
	for _, b := range local.catalog.Backups {
		known[b.DescriptionFile()] = description{backup: b}
	}
	remote, err := t.openBucket(limited, known)
	if err != nil {
		t.say("Going on with %s alone, since %v. --from-bucket reads only the bucket.", local.from, err)
		return local, ctx.Err()
	}
	both := local.catalog.With(remote.catalog)
	both.Unreadable = slices.DeleteFunc(both.Unreadable, func(problem *archive.Unreadable) bool {
		return slices.ContainsFunc(both.Backups, func(b archive.Backup) bool { return b.TimeMs == problem.TimeMs })
	})
	return &holding{from: copies{local.from, remote.from}, catalog: both, localSources: local.localSources}, nil
}

func (t Tool) openBucket(ctx context.Context, known descriptions) (*holding, error) {
	from, err := newBucket(t.Settings.Backup, network.OS)
	if err != nil {
		return nil, err
	}
	return t.read(ctx, from, known)
}

func (t Tool) read(ctx context.Context, from store, known descriptions) (*holding, error) {
	catalog, err := readCatalog(ctx, from, known)
	if disk.Missing(err) {
		return nil, fmt.Errorf("%s does not exist", from)
	}
	if err != nil {
		return nil, err
	}
	var others []string
	catalog.Backups = slices.DeleteFunc(catalog.Backups, func(b archive.Backup) bool {
		unwanted := t.Source != "" && b.Source != t.Source
		if unwanted && !slices.Contains(others, plain(b.Source)) {
			others = append(others, plain(b.Source))
		}
		return unwanted
	})
	held := &holding{from: from, catalog: catalog}
	switch {
	case !held.isEmpty():
		return held, nil
	case len(others) > 0:
		return nil, fmt.Errorf("there is no backup of %s in %s, only of %s", plain(t.Source), from, strings.Join(others, ", "))
	}
	return nil, fmt.Errorf("there is no backup in %s", from)
}

// copies is backup-dir and the bucket, for reading.
type copies struct {
	store
	second store
}

func (c copies) open(ctx context.Context, file string) (content io.ReadCloser, err error) {
	err = tryEach(c, func(from store) (err error) {
		content, err = from.open(ctx, file)
		return err
	})
	return content, err
}

// tryEach turns to the second copy of a file if the first is of no use.
func tryEach(from store, read func(store) error) error {
	both, ok := from.(copies)
	if !ok {
		return read(from)
	}
	first := read(both.store)
	if !isUnusable(first) {
		return first
	}
	second := read(both.second)
	if disk.Missing(second) {
		return first
	}
	return second
}
