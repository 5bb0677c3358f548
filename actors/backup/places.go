package backup

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/network"
	"github.com/understudy-db/understudy/proto/conf"
)

// How far below a directory backups are looked for.
const maxFolderDepth = 3

// openBelow returns the backups of every node that a tool's directory or prefix has at or below it.
// A node's config file that names both stands for that node alone.
func (t Tool) openBelow(ctx context.Context) (held []*holding, err error) {
	settings := t.Settings.Backup
	var root store
	var folders []store
	switch hasDir, hasBucket := settings.Dir != "" && !t.FromBucket, conf.WantsBucket(settings); {
	case hasDir && !hasBucket:
		top := directory{t.files(), conf.Resolve(t.Settings, settings.Dir)}
		root, folders = top, top.folders(maxFolderDepth)
	case hasBucket && !hasDir:
		top, err := newBucket(settings, network.OS)
		if err != nil {
			return nil, err
		}
		root = top
		folders, err = top.folders(ctx)
		if err != nil {
			return nil, err
		}
	default:
		own, err := t.openAll(ctx)
		return []*holding{own}, err
	}
	if len(folders) == 0 {
		return nil, fmt.Errorf("there is no backup in or below %s", root)
	}
	for _, folder := range folders {
		h, err := t.read(ctx, folder, nil)
		if err != nil {
			return nil, err
		}
		held = append(held, h)
	}
	return held, nil
}

// folders returns the directory and those below it that hold backups.
func (d directory) folders(depth int) (found []store) {
	names, _ := d.files.List(d.path) // most are files
	if slices.ContainsFunc(names, isDescription) {
		return []store{d}
	}
	for _, name := range names {
		if depth > 0 {
			found = append(found, directory{d.files, d.file(name)}.folders(depth-1)...)
		}
	}
	return found
}

func isDescription(file string) bool {
	return strings.HasPrefix(file, "backup-") && strings.HasSuffix(file, "Z.json")
}
