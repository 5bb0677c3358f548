package logdir

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// LockName returns the name of the file in dir that whoever writes the AOF holds locked.
func LockName(s *pb.PersistenceSettings) string {
	return "." + s.Appenddirname + "-" + s.Appendfilename + ".lock"
}

// RDBLockName is LockName for the RDB file.
func RDBLockName(s *pb.PersistenceSettings) string { return "." + s.Dbfilename + ".lock" }
