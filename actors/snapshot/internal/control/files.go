package control

import (
	"fmt"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/logdir"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// files is what this server holds on the disk. A lock is taken when the server is first going to
// write there, so servers that only read a directory, or use other names in it, can share it.
type files struct {
	rdbLock, logLock string
	// ownLog is the directory of an AOF that is known to hold nothing that the data lacks.
	ownLog     string
	unfinished map[uint64]func(*pb.FileWorkDone)
}

func (c *Core) work(kind pb.FileWorkKind, then func(*pb.FileWorkDone)) {
	id := c.nextID()
	c.files.unfinished[id] = then
	c.world.Do(&pb.FileWork{Id: id, Kind: kind, Dir: c.settings.Process.Dir, Settings: proto.CloneOf(c.persistence())})
}

func (c *Core) workDone(done *pb.FileWorkDone) {
	then := c.files.unfinished[done.Id]
	delete(c.files.unfinished, done.Id)
	if then != nil {
		then(done)
	}
}

// claim calls then at once if the lock is held.
func (c *Core) claim(kind pb.FileWorkKind, held *string, lockName string, then func(error)) {
	if *held == c.inDir(lockName) {
		then(nil)
		return
	}
	c.work(kind, func(done *pb.FileWorkDone) {
		if done.Path != "" {
			*held = done.Path
		}
		then(failure(done.Error))
	})
}

func (c *Core) claimRDB(then func(error)) {
	c.claim(pb.FileWorkKind_FILE_WORK_KIND_CLAIM_RDB, &c.files.rdbLock, logdir.RDBLockName(c.persistence()), then)
}

func (c *Core) claimLog(then func(error)) {
	c.claim(pb.FileWorkKind_FILE_WORK_KIND_CLAIM_LOG, &c.files.logLock, logdir.LockName(c.persistence()), then)
}

// takeOverLog claims the AOF for a rewrite, which will delete whatever is there.
func (c *Core) takeOverLog(then func(error)) {
	dir := c.logDir()
	c.claimLog(func(err error) {
		if err != nil || c.files.ownLog == dir {
			then(err)
			return
		}
		c.work(pb.FileWorkKind_FILE_WORK_KIND_PRESERVE_LOG, func(done *pb.FileWorkDone) {
			if done.Error != "" {
				then(fmt.Errorf("can't move the old AOF in %s out of the way; move it yourself: %w", dir, failure(done.Error)))
				return
			}
			if done.Path != "" {
				c.warn("A new AOF takes the place of the one in %s, which is kept in %s. Delete that once you do not need it.", dir, done.Path)
			}
			c.files.ownLog = dir
			then(nil)
		})
	})
}

// removeSyncFile removes the RDB file if rdb-del-sync-files is set and nothing is persisted.
func (c *Core) removeSyncFile() {
	settings, path := c.persistence(), c.rdbPath()
	if !settings.RdbDelSyncFiles || len(settings.Save) > 0 || settings.Appendonly {
		return
	}
	// The keyspace may have swapped in a received file without this core having heard yet.
	if c.load != nil && c.load.staged != nil {
		c.load.fileUnneeded = true
	}
	c.claimRDB(func(err error) {
		if err == nil {
			c.world.Do(&pb.FileKeep{TempPath: path})
		}
	})
}

func (c *Core) inDir(name string) string { return filepath.Join(c.settings.Process.Dir, name) }
func (c *Core) rdbPath() string          { return c.inDir(c.persistence().Dbfilename) }
func (c *Core) logDir() string           { return c.inDir(c.persistence().Appenddirname) }

// uniqueTempPath keeps apart the files of servers that have not claimed the RDB file, even in one process.
func (c *Core) uniqueTempPath(kind string, id uint64) string {
	return c.inDir(logdir.RDBTempName(c.persistence(), fmt.Sprintf("%s-%d%d-", kind, c.settings.Network.Port, id)))
}
