package snapshot

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Files that have lost to others are kept under their name with this suffix.
const supersededSuffix = ".superseded"

// keeper does the file work around saves and loads, one step at a time.
type keeper struct {
	environment
	rdbLock, logLock lock
}

type lock struct {
	path string
	io.Closer
}

func (l *lock) release() {
	if l.Closer != nil {
		_ = l.Close() // nothing was written
	}
	*l = lock{}
}

func (k *keeper) release() {
	k.rdbLock.release()
	k.logLock.release()
}

func (k *keeper) do(work *pb.FileWork) *pb.FileWorkDone {
	done, settings := &pb.FileWorkDone{Id: work.Id}, work.Settings
	rdbPath := filepath.Join(work.Dir, settings.Dbfilename)
	log := logdir.Dir{Files: k.files, Path: filepath.Join(work.Dir, settings.Appenddirname), Name: settings.Appendfilename}
	var err error
	switch work.Kind {
	case pb.FileWorkKind_FILE_WORK_KIND_CLAIM_RDB:
		done.Path, err = k.claim(&k.rdbLock, filepath.Join(work.Dir, logdir.RDBLockName(settings)), rdbPath, logdir.RDBLeftovers(settings))
	case pb.FileWorkKind_FILE_WORK_KIND_CLAIM_LOG:
		done.Path, err = k.claim(&k.logLock, filepath.Join(work.Dir, logdir.LockName(settings)), log.File(log.Name), logdir.RewriteLeftovers(settings))
	case pb.FileWorkKind_FILE_WORK_KIND_SURVEY:
		k.sweepUnclaimed(work.Dir, settings)
		done.Rdb = k.surveyRDB(rdbPath)
		if settings.Appendonly {
			done.Log, err = k.surveyLog(log)
		} else {
			done.Log = k.surveyIdleLog(log, filepath.Join(work.Dir, logdir.LockName(settings)))
		}
	case pb.FileWorkKind_FILE_WORK_KIND_PRESERVE_RDB:
		done.Path, err = k.preserveRDB(rdbPath)
	case pb.FileWorkKind_FILE_WORK_KIND_PRESERVE_LOG:
		done.Path, err = k.preserveLog(log, filepath.Join(work.Dir, "appendonly"))
	default:
	}
	done.Error = errorText(err)
	return done
}

// claim locks the files that a lock file stands for, and removes their leftovers. It returns the
// lock's path if that is held.
func (k *keeper) claim(held *lock, path, what string, leftovers *regexp.Regexp) (string, error) {
	if held.path == path {
		return path, nil
	}
	taken, err := k.files.Lock(path)
	if errors.Is(err, disk.ErrLocked) {
		return "", fmt.Errorf("another server is using %s; give this one its own dir or file names", what)
	}
	if err != nil {
		// A read-only directory, or a file system without locks. Writing will tell which.
		k.system.Log().Warn(fmt.Sprintf("Can't lock %s against other servers: %v", what, err))
		return "", nil
	}
	held.release()
	*held = lock{path, taken}
	k.remove(k.leftovers(filepath.Dir(path), leftovers))
	return path, nil
}

// sweepUnclaimed removes the leftovers of files that this run may never write.
func (k *keeper) sweepUnclaimed(dir string, settings *pb.PersistenceSettings) {
	if len(settings.Save) == 0 {
		k.sweep(filepath.Join(dir, logdir.RDBLockName(settings)), logdir.RDBLeftovers(settings))
	}
	if !settings.Appendonly {
		k.sweep(filepath.Join(dir, logdir.LockName(settings)), logdir.RewriteLeftovers(settings))
	}
}

// sweep leaves the files alone if another server holds their lock.
func (k *keeper) sweep(lockPath string, pattern *regexp.Regexp) {
	paths := k.leftovers(filepath.Dir(lockPath), pattern)
	if len(paths) == 0 {
		return
	}
	taken, err := k.files.Lock(lockPath)
	if err != nil {
		return
	}
	defer taken.Close()
	k.remove(paths)
}

func (k *keeper) leftovers(dir string, pattern *regexp.Regexp) (paths []string) {
	names, _ := k.files.List(dir) // whoever uses the directory reports a bad one
	for _, name := range names {
		if pattern.MatchString(name) {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths
}

func (k *keeper) remove(paths []string) {
	for _, path := range paths {
		err := k.files.Remove(path)
		if err == nil {
			k.system.Log().Info("Removed the leftover temporary file " + filepath.Base(path))
		}
	}
}

// preserveRDB names the copy after the file's time, so that further starts make no further copies.
func (k *keeper) preserveRDB(path string) (string, error) {
	info, err := k.files.Lstat(path)
	if err != nil {
		return "", err
	}
	file, err := k.files.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return "", err
	}
	kept := path + supersededSuffix + info.ModTime().UTC().Format("-20060102T150405.000Z")
	keptSize, err := disk.SizeOf(k.files, kept)
	if err == nil && keptSize == size {
		return kept, nil
	}
	temp := kept + ".temp"
	err = disk.Copy(k.files, io.NewSectionReader(file, 0, size), temp)
	if err == nil {
		err = disk.Publish(k.files, temp, kept)
	}
	if err != nil {
		_ = k.files.Remove(temp) // the original is untouched
	}
	return kept, err
}

// preserveLog moves an AOF to a directory of its own, since the one that it is in may hold other
// files. The manifest goes first: after a crash the rest is then no AOF, rather than a broken one.
func (k *keeper) preserveLog(log logdir.Dir, stem string) (string, error) {
	manifest, err := log.ReadManifest()
	if err != nil || len(manifest.Parts()) == 0 {
		return "", err
	}
	kept := logdir.Dir{Files: k.files, Path: logdir.UnusedName(k.files, stem, supersededSuffix)}
	err = kept.Make()
	if err != nil {
		return "", err
	}
	err = disk.Publish(k.files, log.ManifestPath(), kept.File(aof.ManifestName(log.Name)))
	if err == nil {
		err = k.files.SyncDir(log.Path)
	}
	for _, part := range slices.Concat(manifest.Parts(), manifest.History) {
		if err == nil || disk.Missing(err) {
			err = k.files.Rename(log.File(part.Name), kept.File(part.Name))
		}
	}
	if err != nil && !disk.Missing(err) {
		return "", err
	}
	return kept.Path, k.files.SyncDir(kept.Path)
}

func (e environment) keep(request *pb.FileKeep) {
	if request.Path != "" {
		err := disk.Publish(e.files, request.TempPath, request.Path)
		if err == nil {
			return
		}
		e.system.Log().Warn(fmt.Sprintf("Can't keep the RDB that the master sent: %v", err))
	}
	_ = e.files.Remove(request.TempPath) // the next start sweeps a leftover
}
