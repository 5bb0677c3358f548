package backup

import (
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
)

// install leaves, after any step, a directory that a server opens with all the old data or all the
// new: the RDB file is replaced in one rename, and an AOF, which wins over it, goes in another.
func (r *restore) install(result string) error {
	files, settings := r.data.files, r.Settings.Persistence
	suffix := ".before-restore-" + time.Now().UTC().Format("20060102T150405Z")
	keep := func(from, path string) error {
		kept := logdir.UnusedName(files, path, suffix)
		err := disk.Publish(files, from, kept)
		if err == nil {
			r.say("The former %s is kept as %s.", filepath.Base(path), kept)
		}
		return err
	}
	rdbPath := r.data.file(settings.Dbfilename)
	old, err := files.Open(rdbPath)
	if err == nil {
		defer old.Close()
		err := r.stage("former.rdb", func(file io.Writer) error {
			_, err := io.Copy(file, io.NewSectionReader(old, 0, 1<<62))
			return err
		})
		if err == nil {
			err = keep(r.staging.file("former.rdb"), rdbPath)
		}
		if err != nil {
			return err
		}
	} else if !disk.Missing(err) {
		return err
	}
	err = disk.Publish(files, result, rdbPath)
	if err != nil {
		return err
	}
	// The single file of Redis 6 first: it counts only once the directory is gone.
	for _, name := range []string{settings.Appendfilename, settings.Appenddirname} {
		_, err := disk.SizeOf(files, r.data.file(name))
		if disk.Missing(err) {
			continue
		}
		err = keep(r.data.file(name), r.data.file(name))
		if err != nil {
			return fmt.Errorf("the RDB file is restored, but the old AOF may still win over it: %w", err)
		}
	}
	return nil
}
