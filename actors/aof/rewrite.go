package aof

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The manifest is the one commit point. A file is synced under its final name before a manifest
// lists it, and is deleted only after a manifest without it is safe.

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
	w.retireHistory()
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

// clearWay sets aside a file that holds data under a name about to be used. The manifest that
// listed it may have been lost.
func (w *writer) clearWay(path string) error {
	size, err := disk.SizeOf(w.dir.Files, path)
	if err != nil || size == 0 {
		return nil
	}
	aside := logdir.UnusedName(w.dir.Files, path, ".unlisted")
	w.system.Log().Warn(fmt.Sprintf("The AOF manifest does not list %s, so it is kept as %s.", path, filepath.Base(aside)))
	return w.dir.Files.Rename(path, aside)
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

func (w *writer) finishRewrite(request *pb.LogInstall) {
	var err error
	if request.TempPath != "" {
		err = w.install(request)
		if err != nil {
			_ = w.dir.Files.Remove(request.TempPath) // it may have been renamed already
		}
	}
	if w.current != nil && !w.current.listed {
		w.closeCurrent()
	}
	w.report(nil)
	if request.TempPath != "" {
		w.retireHistory()
		w.system.SendTo(tree.Snapshot, &pb.LogInstalled{Id: request.Id, Error: errorText(err)})
	}
}

func (w *writer) install(request *pb.LogInstall) (err error) {
	if w.rewriteError != nil {
		return w.rewriteError
	}
	size, err := disk.SizeOf(w.dir.Files, request.TempPath)
	if err != nil {
		return err
	}
	next := aof.Manifest{Base: aof.BasePart(w.dir.Name, w.lastBase+1, request.AsCommands)}
	retired := w.manifest.Parts()
	var adopted []aof.Part
	defer func() {
		if err != nil {
			w.abandon(adopted...)
		}
	}()
	adoptErr := w.adopt(request.TempPath, next.Base)
	if adoptErr != nil {
		return adoptErr
	}
	adopted = append(adopted, next.Base)
	switch file := w.current; {
	case file == nil:
	case file.listed:
		next.Incrementals, retired = retired[len(retired)-1:], retired[:len(retired)-1]
	default:
		next.Incrementals = []aof.Part{aof.IncrementalPart(w.dir.Name, w.lastIncremental+1)}
		err := file.Sync()
		if err != nil {
			return err
		}
		err = w.adopt(file.path, next.Incrementals[0])
		if err != nil {
			return err
		}
		adopted = append(adopted, next.Incrementals[0])
	}
	syncErr := w.dir.Files.SyncDir(w.dir.Path)
	if syncErr != nil {
		return syncErr
	}
	retired = slices.Clone(retired)
	slices.Reverse(retired)
	next.History = slices.DeleteFunc(append(retired, w.manifest.History...), func(part aof.Part) bool { return slices.Contains(next.Parts(), part) })
	writeErr := w.dir.WriteManifest(next)
	if writeErr != nil {
		return writeErr
	}
	w.manifest, w.doubtful, w.baseSize, w.earlierSize = next, false, size, size
	w.lastBase, w.lastIncremental = next.Base.Sequence, next.LastSequence()
	file := w.current
	if file != nil && !file.listed {
		file.listed, file.syncedSize, w.whole = true, file.size, true
		w.written, w.synced, w.failure, w.broken = w.appended, w.appended, nil, false
	}
	return nil
}

// adopt renames a finished file into the directory. With a manifest there, a file of that name is
// what a crash has left of an earlier attempt.
func (w *writer) adopt(temp string, part aof.Part) error {
	if len(w.manifest.Parts()) == 0 {
		err := w.clearWay(w.dir.File(part.Name))
		if err != nil {
			return err
		}
	}
	return w.dir.Files.Rename(temp, w.dir.File(part.Name))
}

// abandon disposes of new files after a failed attempt to list them. If that attempt got as far as
// its rename, a restart may find either manifest: the files then stay until a later one is safe,
// and their names are not used again.
func (w *writer) abandon(parts ...aof.Part) {
	visible, err := w.dir.ReadManifest()
	for _, part := range parts {
		if err == nil && !slices.Contains(visible.Parts(), part) {
			w.remove(w.dir.File(part.Name))
			continue
		}
		w.doubtful, w.manifest.History = true, append(slices.Clone(w.manifest.History), part)
		if part == aof.IncrementalPart(w.dir.Name, part.Sequence) {
			w.lastIncremental = part.Sequence
		} else {
			w.lastBase = part.Sequence
		}
	}
}
