// Package logdir is what the writer, the loader and the checker of an AOF know about its directory.
package logdir

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
)

const maxManifestBytes = 16 << 20

// Dir is the directory of an AOF, and the appendfilename that its files start with.
type Dir struct {
	Files      disk.FS
	Path, Name string
}

// File returns the path of a file in the directory.
func (d Dir) File(name string) string { return filepath.Join(d.Path, name) }

// ManifestPath returns the path of the manifest.
func (d Dir) ManifestPath() string { return d.File(aof.ManifestName(d.Name)) }

// Make creates the directory, durably.
func (d Dir) Make() error {
	err := d.Files.Mkdir(d.Path)
	if err != nil {
		return err
	}
	return d.Files.SyncDir(filepath.Dir(d.Path))
}

// ReadManifest returns the manifest, which has no parts if there is none.
func (d Dir) ReadManifest() (aof.Manifest, error) {
	manifest, err := ReadManifest(d.Files, d.ManifestPath())
	if disk.Missing(err) {
		return aof.Manifest{}, nil
	}
	return manifest, err
}

// ReadManifest reads the manifest at a path.
func ReadManifest(files disk.FS, path string) (aof.Manifest, error) {
	size, err := disk.SizeOf(files, path)
	if err != nil {
		return aof.Manifest{}, err
	}
	if size > maxManifestBytes {
		return aof.Manifest{}, fmt.Errorf("%s is too large for an AOF manifest", path)
	}
	text, err := disk.ReadFile(files, path)
	if err != nil {
		return aof.Manifest{}, err
	}
	manifest, err := aof.ParseManifest(text)
	if err != nil {
		return manifest, fmt.Errorf("%s: %w", path, err)
	}
	return manifest, nil
}

// WriteManifest replaces the manifest. After an error, a restart may find the old one or the new.
func (d Dir) WriteManifest(manifest aof.Manifest) error {
	return disk.WriteAtomically(d.Files, d.ManifestPath(), manifest.Bytes())
}

// Upgrade makes the single file of Redis 6 and older, which lies beside the directory, the base of
// a manifest. It goes on from wherever a crash has stopped it, and reports whether it moved the file.
func (d Dir) Upgrade() (bool, error) {
	old := filepath.Join(filepath.Dir(d.Path), d.Name)
	if old == d.Path || !exists(d.Files, old) {
		return false, nil
	}
	manifest, err := d.ReadManifest()
	upgraded := aof.Manifest{Base: aof.Part{Name: d.Name, Sequence: 1}}
	parts := manifest.Parts()
	if err != nil || len(parts) > 0 && (!slices.Equal(parts, upgraded.Parts()) || exists(d.Files, d.File(d.Name))) {
		return false, err
	}
	err = d.Make()
	if err != nil {
		return false, err
	}
	err = d.WriteManifest(upgraded)
	if err != nil {
		return false, err
	}
	err = disk.Publish(d.Files, old, d.File(d.Name))
	if err != nil {
		return false, err
	}
	return true, d.Files.SyncDir(filepath.Dir(old))
}

// exists takes any doubt for a yes, so that the caller meets the error.
func exists(files disk.FS, path string) bool {
	_, err := disk.SizeOf(files, path)
	return !disk.Missing(err)
}

// UnusedName returns path with a suffix, and a number if need be, that no file has.
func UnusedName(files disk.FS, path, suffix string) string {
	name := path + suffix
	for n := 2; ; n++ {
		_, err := disk.SizeOf(files, name)
		if err != nil {
			return name
		}
		name = fmt.Sprintf("%s%s-%d", path, suffix, n)
	}
}

// Cut truncates a file at an offset, having copied its bytes from keepFrom on to a new file, whose
// path it returns.
func Cut(files disk.FS, path string, at, keepFrom int64, suffix string) (kept string, err error) {
	file, err := files.Append(path)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	kept = UnusedName(files, path, suffix)
	copyErr := disk.Copy(files, io.NewSectionReader(file, keepFrom, 1<<62), kept)
	if copyErr != nil {
		_ = files.Remove(kept) // the original is untouched
		return "", copyErr
	}
	truncateErr := file.Truncate(at)
	if truncateErr != nil {
		return "", truncateErr
	}
	return kept, file.Sync()
}

// AllEmpty reports whether no part holds anything, so that the one before them is in effect the last.
func (d Dir) AllEmpty(parts []aof.Part) bool {
	return !slices.ContainsFunc(parts, func(part aof.Part) bool {
		size, err := disk.SizeOf(d.Files, d.File(part.Name))
		return err != nil || size > 0
	})
}
