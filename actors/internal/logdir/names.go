package logdir

import (
	"fmt"
	"os"
	"regexp"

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

// RDBLeftovers matches the temporary files that RDBTempName has named in any process.
func RDBLeftovers(s *pb.PersistenceSettings) *regexp.Regexp {
	return regexp.MustCompile(`^temp-(sync-\d+-|spill-\d+-)?\d+` + quoteName(RDBTempSuffix(s)) + `$`)
}

// RewriteTempName names a temporary file of a rewrite. The kind of the base is empty.
func RewriteTempName(s *pb.PersistenceSettings, kind string, id uint64) string {
	return fmt.Sprintf("temp-rewriteaof-%s%d-%s-%s", kind, id, s.Appenddirname, s.Appendfilename)
}

// RewriteLeftovers matches those.
func RewriteLeftovers(s *pb.PersistenceSettings) *regexp.Regexp {
	return regexp.MustCompile(`^temp-rewriteaof-(spill-)?\d+-` + quoteName(s.Appenddirname+"-"+s.Appendfilename) + `$`)
}

// quoteName makes a pattern of a file name. A byte that is not UTF-8 matches as U+FFFD does.
func quoteName(name string) string { return regexp.QuoteMeta(string([]rune(name))) }
