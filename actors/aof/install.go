package aof

import (
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// installation puts a rewrite's base in force, which takes several syncs. Behind a listed file it
// runs on a goroutine with a copy of the catalog, and appends go on. All other orders wait for it.
type installation struct {
	request *pb.LogInstall
	catalog catalog
	// replacedSize is that of the files which the base stands for.
	replacedSize, baseSize int64
	err                    error
	done                   chan struct{}
}

func (w *writer) finishRewrite(request *pb.LogInstall) {
	if request.TempPath == "" {
		w.closeUnlisted()
		w.report(nil)
		return
	}
	job := &installation{request: request, catalog: w.catalog, replacedSize: w.earlierSize, err: w.rewriteError, done: make(chan struct{}, 1)}
	w.installing = job
	current, keepHistory := w.current, w.policy.KeepHistory
	if current == nil || !current.listed {
		job.run(current, keepHistory)
		w.awaitInstallation()
		return
	}
	go func() {
		job.run(current, keepHistory)
		w.system.Send(w.self, &pb.LogSynced{})
	}()
}

func (job *installation) run(current *incremental, keepHistory bool) {
	if job.err == nil {
		job.baseSize, job.err = job.catalog.replaceBase(job.request, current)
	}
	if job.err != nil {
		_ = job.catalog.dir.Files.Remove(job.request.TempPath) // it may have been renamed already
	}
	job.catalog.retireHistory(keepHistory)
	job.done <- struct{}{}
}

func (w *writer) installationEnded() bool { return w.installing != nil && len(w.installing.done) > 0 }

func (w *writer) awaitInstallation() {
	job := w.installing
	if job == nil {
		return
	}
	<-job.done
	w.installing, w.catalog = nil, job.catalog
	if job.err == nil {
		w.baseSize = job.baseSize
		w.earlierSize += job.baseSize - job.replacedSize
		w.noteListed()
	}
	w.closeUnlisted()
	w.report(nil)
	w.system.SendTo(tree.Snapshot, &pb.LogInstalled{Id: job.request.Id, Error: errorText(job.err)})
}

// noteListed makes the log whole, if the installation has listed the current file.
func (w *writer) noteListed() {
	file := w.current
	if file != nil && !file.listed {
		file.listed, file.syncedSize, w.whole = true, file.size, true
		w.written, w.synced, w.failure, w.broken = w.appended, w.appended, nil, false
	}
}

func (w *writer) closeUnlisted() {
	if w.current != nil && !w.current.listed {
		w.closeCurrent()
	}
}
