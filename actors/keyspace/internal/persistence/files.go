package persistence

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// claims are the locks on the RDB file and on the AOF. Each is taken when this server is first
// going to write there, so servers that only read a directory, or use other names in it, can share it.
type claims struct{ rdb, log claim }

type claim struct {
	path string
	lock io.Closer
}

func (c *claims) release() {
	c.rdb.release()
	c.log.release()
}

func (c *claim) release() {
	if c.lock != nil {
		_ = c.lock.Close() // nothing was written
	}
	*c = claim{}
}

// take locks the files that a lock file stands for, then has their leftovers removed.
func (p *Persistence) take(c *claim, lockName, what, leftovers string) error {
	path := p.inDir(lockName)
	if c.path == path {
		return nil
	}
	lock, err := disk.Lock(path)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("another server is using %s; give this one its own dir or file names", what)
	}
	if err != nil {
		// A read-only directory, or a file system without locks. Writing will tell which.
		p.e.Log.Warn(fmt.Sprintf("Can't lock %s against other servers: %v", what, err))
		return nil
	}
	c.release()
	*c = claim{path, lock}
	p.e.Send(tree.Snapshot, &pb.FileSweep{Dir: p.e.Settings.Process.Dir, Pattern: leftovers})
	return nil
}

func (p *Persistence) claimRDB() error {
	return p.take(&p.claims.rdb, logdir.RDBLockName(p.settings()), p.RDBPath(), p.rdbLeftovers())
}

func (p *Persistence) claimLog() error {
	return p.take(&p.claims.log, logdir.LockName(p.settings()), filepath.Join(p.logDir(), p.settings().Appendfilename), p.logLeftovers())
}

// sweepUnclaimed removes the leftovers of files that this run may never write. The snapshot actor
// is done with it before the load that follows, and so before any command can claim them.
func (p *Persistence) sweepUnclaimed() {
	dir, settings := p.e.Settings.Process.Dir, p.settings()
	if len(settings.Save) == 0 {
		p.e.Send(tree.Snapshot, &pb.FileSweep{Dir: dir, Pattern: p.rdbLeftovers(), LockName: logdir.RDBLockName(settings)})
	}
	if !settings.Appendonly {
		p.e.Send(tree.Snapshot, &pb.FileSweep{Dir: dir, Pattern: p.logLeftovers(), LockName: logdir.LockName(settings)})
	}
}

func (p *Persistence) rdbLeftovers() string {
	return `^temp-(sync-\d+-|spill-\d+-)?\d+` + quoteName(logdir.RDBTempSuffix(p.settings())) + `$`
}

func (p *Persistence) logLeftovers() string {
	return `^temp-rewriteaof-(spill-)?\d+-` + quoteName(p.logName()) + `$`
}

// quoteName makes a pattern of a file name. A byte that is not UTF-8 matches as U+FFFD does.
func quoteName(name string) string { return regexp.QuoteMeta(string([]rune(name))) }

func (p *Persistence) inDir(name string) string { return filepath.Join(p.e.Settings.Process.Dir, name) }

// RDBPath returns the path of the RDB file.
func (p *Persistence) RDBPath() string { return p.inDir(p.settings().Dbfilename) }

func (p *Persistence) logDir() string { return p.inDir(p.settings().Appenddirname) }

func (p *Persistence) logName() string {
	return p.settings().Appenddirname + "-" + p.settings().Appendfilename
}

func (p *Persistence) rdbTempPath(kind string) string {
	return p.inDir(logdir.RDBTempName(p.settings(), kind))
}

// uniqueKind keeps apart the files of servers that have not claimed the RDB file, even in one process.
func (p *Persistence) uniqueKind(kind string, id uint64) string {
	return fmt.Sprintf("%s-%d%d-", kind, p.e.Settings.Network.Port, id)
}

func (p *Persistence) logTempPath(kind string, id uint64) string {
	return p.inDir(fmt.Sprintf("temp-rewriteaof-%s%d-%s", kind, id, p.logName()))
}

// RemoveSyncFile removes the RDB file if rdb-del-sync-files is set and nothing is persisted.
func (p *Persistence) RemoveSyncFile() {
	if s := p.settings(); s.RdbDelSyncFiles && len(s.Save) == 0 && !s.Appendonly && p.claimRDB() == nil {
		p.e.Send(tree.Snapshot, &pb.FileKeep{TempPath: p.RDBPath()})
	}
}
