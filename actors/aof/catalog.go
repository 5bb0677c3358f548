package aof

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// catalog is the directory and what its manifest lists.
//
// The manifest is the one commit point. A file is synced under its final name before a manifest
// lists it, and is deleted only after a manifest without it is safe.
type catalog struct {
	log      *slog.Logger
	dir      logdir.Dir
	manifest aof.Manifest
	// doubtful says that a restart might find another manifest, so nothing may be deleted.
	doubtful bool
	// The numbers last used. They may be ahead of the manifest after a failed attempt to write it.
	lastBase, lastIncremental int64
}

// replaceBase lists a rewrite's base, followed by the current file if there is one, and returns the
// base's size. It touches that file only if it is not listed yet.
func (c *catalog) replaceBase(request *pb.LogInstall, current *incremental) (size int64, err error) {
	size, err = disk.SizeOf(c.dir.Files, request.TempPath)
	if err != nil {
		return 0, err
	}
	next := aof.Manifest{Base: aof.BasePart(c.dir.Name, c.lastBase+1, request.AsCommands)}
	retired := c.manifest.Parts()
	var adopted []aof.Part
	defer func() {
		if err != nil {
			c.abandon(adopted...)
		}
	}()
	err = c.adopt(request.TempPath, next.Base)
	if err != nil {
		return 0, err
	}
	adopted = append(adopted, next.Base)
	switch {
	case current == nil:
	case current.listed:
		next.Incrementals, retired = retired[len(retired)-1:], retired[:len(retired)-1]
	default:
		next.Incrementals = []aof.Part{aof.IncrementalPart(c.dir.Name, c.lastIncremental+1)}
		err = current.Sync()
		if err == nil {
			err = c.adopt(current.path, next.Incrementals[0])
		}
		if err != nil {
			return 0, err
		}
		adopted = append(adopted, next.Incrementals[0])
	}
	err = c.dir.Files.SyncDir(c.dir.Path)
	if err != nil {
		return 0, err
	}
	retired = slices.Clone(retired)
	slices.Reverse(retired)
	next.History = slices.DeleteFunc(append(retired, c.manifest.History...), func(part aof.Part) bool { return slices.Contains(next.Parts(), part) })
	err = c.dir.WriteManifest(next)
	if err != nil {
		return 0, err
	}
	c.manifest, c.doubtful = next, false
	c.lastBase, c.lastIncremental = next.Base.Sequence, next.LastSequence()
	return size, nil
}

// clearWay sets aside a file that holds data under a name about to be used. The manifest that
// listed it may have been lost.
func (c *catalog) clearWay(path string) error {
	size, err := disk.SizeOf(c.dir.Files, path)
	if err != nil || size == 0 {
		return nil
	}
	aside := logdir.UnusedName(c.dir.Files, path, ".unlisted")
	c.log.Warn(fmt.Sprintf("The AOF manifest does not list %s, so it is kept as %s.", path, filepath.Base(aside)))
	return c.dir.Files.Rename(path, aside)
}

// adopt renames a finished file into the directory. With a manifest there, a file of that name is
// what a crash has left of an earlier attempt.
func (c *catalog) adopt(temp string, part aof.Part) error {
	if len(c.manifest.Parts()) == 0 {
		err := c.clearWay(c.dir.File(part.Name))
		if err != nil {
			return err
		}
	}
	return c.dir.Files.Rename(temp, c.dir.File(part.Name))
}

// abandon disposes of new files after a failed attempt to list them. If that attempt got as far as
// its rename, a restart may find either manifest: the files then stay until a later one is safe,
// and their names are not used again.
func (c *catalog) abandon(parts ...aof.Part) {
	visible, err := c.dir.ReadManifest()
	for _, part := range parts {
		if err == nil && !slices.Contains(visible.Parts(), part) {
			c.remove(c.dir.File(part.Name))
			continue
		}
		c.doubtful, c.manifest.History = true, append(slices.Clone(c.manifest.History), part)
		if part == aof.IncrementalPart(c.dir.Name, part.Sequence) {
			c.lastIncremental = part.Sequence
		} else {
			c.lastBase = part.Sequence
		}
	}
}
