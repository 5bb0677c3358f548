package aof

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
)

// retireHistory deletes the files that a rewrite has replaced.
func (w *writer) retireHistory() {
	if w.policy.KeepHistory || len(w.manifest.History) == 0 || w.doubtful {
		return
	}
	next := w.manifest
	next.History = slices.DeleteFunc(slices.Clone(next.History), func(part aof.Part) bool {
		path := w.dir.File(part.Name)
		inUse := slices.ContainsFunc(next.Parts(), func(used aof.Part) bool { return used.Name == part.Name })
		return inUse || w.remove(path)
	})
	if len(next.History) == len(w.manifest.History) {
		return
	}
	w.manifest = next
	err := w.dir.WriteManifest(next)
	if err != nil {
		w.system.Log().Warn(fmt.Sprintf("Can't take deleted files out of the AOF manifest: %v", err))
	}
}

// remove frees a file's blocks, which can take long, off the path of writes: that happens when the
// last handle closes.
func (w *writer) remove(path string) bool {
	file, err := w.dir.Files.Open(path)
	if err == nil {
		defer func() { go file.Close() }()
	}
	err = w.dir.Files.Remove(path)
	if err != nil && !disk.Missing(err) {
		w.system.Log().Warn(fmt.Sprintf("Can't remove a replaced AOF file: %v", err))
		return false
	}
	return true
}
