package aof

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
)

// retireHistory deletes the files that a rewrite has replaced.
func (c *catalog) retireHistory(keep bool) {
	if keep || len(c.manifest.History) == 0 || c.doubtful {
		return
	}
	next := c.manifest
	next.History = slices.DeleteFunc(slices.Clone(next.History), func(part aof.Part) bool {
		path := c.dir.File(part.Name)
		inUse := slices.ContainsFunc(next.Parts(), func(used aof.Part) bool { return used.Name == part.Name })
		return inUse || c.remove(path)
	})
	if len(next.History) == len(c.manifest.History) {
		return
	}
	c.manifest = next
	err := c.dir.WriteManifest(next)
	if err != nil {
		c.log.Warn(fmt.Sprintf("Can't take deleted files out of the AOF manifest: %v", err))
	}
}

// remove frees a file's blocks, which can take long, off the path of writes: that happens when the
// last handle closes.
func (c *catalog) remove(path string) bool {
	file, err := c.dir.Files.Open(path)
	if err == nil {
		defer func() { go file.Close() }()
	}
	err = c.dir.Files.Remove(path)
	if err != nil && !disk.Missing(err) {
		c.log.Warn(fmt.Sprintf("Can't remove a replaced AOF file: %v", err))
		return false
	}
	return true
}
