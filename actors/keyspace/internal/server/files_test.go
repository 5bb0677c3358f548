package server

import (
	"os"
	"path/filepath"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func withFiles(t *testing.T) fixture {
	dir := t.TempDir()
	for _, name := range []string{"redis.conf", "users.acl"} {
		err := os.WriteFile(filepath.Join(dir, name), nil, 0o600)
		if err != nil {
			t.Fatal(err)
		}
	}
	return start(t, func(s *pb.Settings) {
		s.Process.Dir, s.Process.ConfigFile = dir, filepath.Join(dir, "redis.conf")
		s.Security.Aclfile, s.Security.EnableProtectedConfigs = "users.acl", "yes"
	})
}

func TestOnlyTheCallerWaitsForTheDisk(t *testing.T) {
	for command, reply := range map[string]string{
		"CONFIG REWRITE": "OK", "DEBUG CONFIG-REWRITE-FORCE-ALL": "OK", "ACL SAVE": "OK", "ACL LOAD": "OK", "INFO config": "# Config...",
	} {
		s := withFiles(t)
		other := s.Connect()
		resume := s.StallDisk()
		s.Expect(command + " => (none)\nECHO behind => (none)")
		other.Expect("SET k v => OK\nGET k => v\nCLIENT UNBLOCK 1 => 0")
		resume()
		s.Expect("=> " + reply + "\n=> behind")
	}
}

func TestATransactionWaitsForTheDiskAsAWhole(t *testing.T) {
	s := withFiles(t)
	other := s.Connect()
	resume := s.StallDisk()
	s.Expect("MULTI\nSET k 1\nCONFIG REWRITE\nACL SAVE\nSET k 2\nEXEC => (none)")
	other.Expect("GET k => (none)")
	resume()
	s.Expect("=> [OK OK OK OK]")
	other.Expect("=> 2")
}

func TestACallerMayLeaveBeforeTheDiskAnswers(t *testing.T) {
	s := withFiles(t)
	leaver := s.Connect()
	resume := s.StallDisk()
	leaver.Expect("ACL SETUSER kept\nACL SAVE => (none)")
	leaver.Disconnect()
	resume()
	s.Expect("ACL DELUSER kept => 1\nACL LOAD => OK\nACL USERS => [default kept]")
}

func TestConfigSetHasTheDirectoryChecked(t *testing.T) {
	s := withFiles(t)
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	s.Expect(`
		CONFIG SET hz 20 dir missing => (error) ERR CONFIG SET failed (possibly related to argument 'dir')...
		CONFIG GET hz => [hz 10]
		CONFIG SET hz 20 DIR ` + dir + ` => OK
		CONFIG GET dir => [dir ` + dir + `]
		CONFIG GET hz => [hz 20]`)
}
