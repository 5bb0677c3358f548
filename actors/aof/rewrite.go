package aof

import (
	"errors"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (w *writer) tempIncrementalPath() string { return w.dir.File("temp-" + w.dir.Name + ".incr") }

func (w *writer) open(request *pb.LogOpen) (err error) {
	w.stopLogging()
	defer func() { w.rewriteError = err }()
	w.dir.Path, w.dir.Name, w.doubtful = request.Dir, request.Name, true
	w.session = request.Session
	makeErr := w.dir.Make()
	if makeErr != nil {
		return makeErr
	}
	w.manifest, err = w.dir.ReadManifest()
	if err != nil {
		return err
	}
	// What was read may be a rename that an earlier run could not sync.
	syncErr := w.dir.Files.SyncDir(w.dir.Path)
	if syncErr != nil {
		return syncErr
	}
	for _, leftover := range []string{w.tempIncrementalPath(), w.dir.File("temp-" + aof.ManifestName(w.dir.Name))} {
		_ = w.dir.Files.Remove(leftover) // usually there is none
	}
	w.doubtful = false
	w.lastBase, w.lastIncremental = w.manifest.Base.Sequence, w.manifest.LastSequence()
	if request.Resume {
		err := w.resume(request.Sequence)
		if err != nil {
			return err
		}
		w.whole = true
	}
	w.retireHistory(w.policy.KeepHistory)
	return nil
}

func (w *writer) resume(sequence uint64) error {
	w.baseSize, w.earlierSize = 0, 0
	for _, part := range w.manifest.Parts() {
		size, err := w.syncFound(w.dir.File(part.Name))
		if err != nil {
			return err
		}
		w.earlierSize += size
		if part == w.manifest.Base {
			w.baseSize = size
		}
	}
	w.logging, w.appended, w.written, w.synced = true, sequence, sequence, sequence
	if len(w.manifest.Incrementals) == 0 {
		return w.addIncremental()
	}
	path := w.dir.File(w.manifest.Incrementals[len(w.manifest.Incrementals)-1].Name)
	file, err := w.dir.Files.Append(path)
	if err != nil {
		return err
	}
	size, err := file.Size()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	w.current = &incremental{File: file, path: path, listed: true, size: size, syncedSize: size}
	w.earlierSize -= size
	return nil
}

// syncFound returns a file's size, once it is safe: the last run may have died with writes, or a
// truncation, that only the page cache holds.
func (w *writer) syncFound(path string) (int64, error) {
	file, err := w.dir.Files.Open(path)
	if err != nil {
		return 0, err
	}
	size, err := file.Size()
	return size, errors.Join(err, file.Sync(), file.Close())
}

// addIncremental goes on in a new listed file. After an error the current one stays in use.
func (w *writer) addIncremental() error {
	part := aof.IncrementalPart(w.dir.Name, w.lastIncremental+1)
	path := w.dir.File(part.Name)
	err := w.clearWay(path)
	if err != nil {
		return err
	}
	file, err := w.dir.Files.Create(path)
	if err != nil {
		return err
	}
	next := w.manifest
	next.Incrementals = append(slices.Clone(next.Incrementals), part)
	err = w.dir.Files.SyncDir(w.dir.Path)
	if err == nil {
		err = w.dir.WriteManifest(next)
	}
	if err != nil {
		w.abandon(part)
		return errors.Join(err, file.Close())
	}
	if w.current != nil {
		w.earlierSize += w.current.size
	}
	w.closeCurrent()
	w.manifest, w.lastIncremental, w.current = next, part.Sequence, &incremental{File: file, path: path, listed: true}
	w.system.Log().Info("The AOF goes on in " + part.Name)
	return nil
}

func (w *writer) rotate(sequence uint64) {
	if !w.logging && w.rewriteError != nil {
		return
	}
	// Only the last file may have a torn tail, so this one must be safe before another follows it.
	err := w.flush()
	if err != nil && w.current != nil {
		w.giveUp(err)
	}
	w.dropUnwritten()
	w.logging, w.appended = true, sequence
	if w.current != nil && w.current.listed {
		w.rewriteError = w.addIncremental()
		return
	}
	w.closeCurrent()
	var file disk.File
	file, w.rewriteError = w.dir.Files.Create(w.tempIncrementalPath())
	if w.rewriteError == nil {
		w.current = &incremental{File: file, path: w.tempIncrementalPath()}
	}
}
