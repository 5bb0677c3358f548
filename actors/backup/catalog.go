package backup

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/archive"
)

const (
	// This many descriptions in a row that get no answer are the store's fault, not their own.
	maxUnansweredInARow = 3
	// A description that the store has refused is asked for again after this time.
	refusalLasts = 10 * time.Minute
)

// descriptions remembers what was read from a bucket, by file name. Descriptions never change.
type descriptions map[string]description

type description struct {
	backup archive.Backup
	err    error
	readAt time.Time
}

// readCatalog lists a store. A description that cannot be read costs only its own backup.
func readCatalog(ctx context.Context, from store, known descriptions) (*archive.Catalog, error) {
	files, err := from.list(ctx)
	if err != nil {
		return nil, err
	}
	found, unanswered := descriptions{}, 0
	var failure error
	catalog := archive.NewCatalog(files, func(file string) (archive.Backup, error) {
		d, remembered := known[file]
		if remembered && (d.err == nil || time.Since(d.readAt) < refusalLasts) {
			found[file] = d
			return d.backup, d.err
		}
		if failure != nil {
			return archive.Backup{}, failure
		}
		text, err := readFile(ctx, from, file, archive.MaxDescriptionBytes)
		if err != nil && !isUnusable(err) {
			unanswered++
			if unanswered == maxUnansweredInARow || ctx.Err() != nil {
				failure = err
			}
			return archive.Backup{}, err
		}
		d, unanswered = description{err: err, readAt: time.Now()}, 0
		if err == nil {
			d.backup, d.err = archive.ParseBackup(file, text)
		}
		found[file] = d
		return d.backup, d.err
	})
	if known != nil {
		clear(known)
		maps.Copy(known, found)
	}
	// Retention has removed these since the listing.
	catalog.Unreadable = slices.DeleteFunc(catalog.Unreadable, func(problem *archive.Unreadable) bool { return disk.Missing(problem) })
	return catalog, failure
}

func readFile(ctx context.Context, from store, file string, most int64) ([]byte, error) {
	content, err := from.open(ctx, file)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(io.LimitReader(content, most))
}

// refusal is the error of a file that a store has, but will not hand over.
type refusal struct{ cause error }

func (r *refusal) Error() string { return r.cause.Error() }
func (r *refusal) Unwrap() error { return r.cause }

// isUnusable tells the faults of one file, which trying again will not cure, from those of the way to it.
func isUnusable(err error) bool {
	_, damaged := errors.AsType[*damage](err)
	_, refused := errors.AsType[*refusal](err)
	return damaged || refused || disk.Missing(err)
}
