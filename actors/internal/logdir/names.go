package logdir

import (
	"fmt"
	"os"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// LockName returns the name of the file in dir that whoever writes the AOF holds locked.
func LockName(s *pb.PersistenceSettings) string {
	return "." + s.Appenddirname + "-" + s.Appendfilename + ".lock"
}

// RDBLockName is LockName for the RDB file.
func RDBLockName(s *pb.PersistenceSettings) string { return "." + s.Dbfilename + ".lock" }

// RDBTempSuffix ties a temporary file to its RDB file, so that only that file's owner sweeps it.
func RDBTempSuffix(s *pb.PersistenceSettings) string {
	if s.Dbfilename == "dump.rdb" {
		return ".rdb"
	}
	return "-" + s.Dbfilename
}

// RDBTempName names one of this process's temporary files. The kind of a save is empty.
func RDBTempName(s *pb.PersistenceSettings, kind string) string {
	return fmt.Sprintf("temp-%s%d%s", kind, os.Getpid(), RDBTempSuffix(s))
}
