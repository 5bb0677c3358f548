package server

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestCategoriesHaveTheSameBitsAsTheEngines(t *testing.T) {
	for name, want := range map[string]redis.Category{"keyspace": redis.CatKeyspace, "pubsub": redis.CatPubSub, "scripting": redis.CatScripting} {
		got := acl.Categories(name)
		if redis.Category(got) != want {
			t.Errorf("%s is %b, want %b", name, got, want)
		}
	}
}

func TestRequirepass(t *testing.T) {
	s := start(t, func(s *pb.Settings) { s.Security.Requirepass = "secret" })
	s.Expect(`
		GET k => (error) NOAUTH Authentication required.
		HELLO 3 => (error) NOAUTH HELLO must be called...
		AUTH wrong => (error) WRONGPASS invalid username-password pair or user is disabled.
		AUTH secret => OK
		GET k => nil
		RESET => RESET
		GET k => (error) NOAUTH...
		AUTH default secret => OK`)
	early := s.Connect()
	s.Expect(`CONFIG SET requirepass ""`)
	early.Expect("GET k => nil")
	s.Expect("CONFIG SET requirepass other\nGET k => nil")
	s.Connect().Expect("AUTH secret => (error) WRONGPASS...\nAUTH other => OK")
}

// remotePeers makes new connections come from another machine.
type remotePeers struct{ engine.Features }

func (f remotePeers) ClientOpened(client *engine.Client) {
	client.Peer.Local = false
	f.Features.ClientOpened(client)
}

func TestProtectedModeTurnsAwayOtherHosts(t *testing.T) {
	s := start(t)
	s.Engine.Features = remotePeers{s.Engine.Features}
	refused := s.Connect()
	refused.Expect("=> (error) DENIED Redis is running in protected mode...")
	s.closed(refused, true)
	s.Expect("CONFIG SET requirepass secret")
	s.Connect().Expect("AUTH secret => OK")
	s.Expect(`CONFIG SET requirepass "" protected-mode no`)
	s.Engine.Settings.Security.EnableDebugCommand = "local"
	s.Connect().Expect("PING => PONG\nDEBUG SLEEP 0 => (error) ERR DEBUG command not allowed...")
	s.Expect("DEBUG SLEEP 0 => OK")
}

func TestPermissionsHoldInEveryContext(t *testing.T) {
	s := start(t)
	s.Expect("ACL SETUSER u on >p +@all -incr ~own:* %R~shared &news:*")
	u := s.Connect()
	u.Expect(`
		AUTH u p
		SET own:1 v => OK
		GET shared => nil
		SET shared v => (error) NOPERM No permissions to access a key
		INCR own:2 => (error) NOPERM User u has no permissions to run the 'incr' command
		PUBLISH news:1 m => 0
		PUBLISH other m => (error) NOPERM No permissions to access a channel
		PSUBSCRIBE news:1* => (error) NOPERM...
		EVAL return(redis.acl_check_cmd('get','probed')) 0 => nil
		EVAL redis.call('get','hidden') 0 => (error) ERR ACL failure in script...
		MULTI
		SET own:1 changed => QUEUED`)
	s.Expect("ACL SETUSER u -set")
	u.Expect("EXEC => [(error) NOPERM ACLs rules changed...\nBLPOP own:l 0 => (none)")
	s.Expect("ACL SETUSER u resetkeys\nRPUSH own:l x\nGET own:1 => v")
	u.Expect("=> (error) NOPERM No permissions to access a key")

	log := s.Do("ACL LOG")
	s.contains(log, "context lua object hidden username u", "context multi object set", "reason channel context toplevel object other")
	s.lacks(log, "probed")
	s.contains(s.Do("INFO stats"), "acl_access_denied_cmd:2\r", "acl_access_denied_key:3\r", "acl_access_denied_channel:2\r")
	s.Expect(`
		ACL DRYRUN u GET k => User u has no permissions to access the 'k' key
		ACL DRYRUN u PING => OK`)
}

func TestConnectionsEndWithTheirPermission(t *testing.T) {
	s := start(t)
	s.Expect("ACL SETUSER u on nopass +@all &a &b")
	onA, onB := s.Connect(), s.Connect()
	onA.Expect("AUTH u x\nSUBSCRIBE a")
	onB.Expect("AUTH u x\nSUBSCRIBE b")
	s.Expect("ACL SETUSER u resetchannels &b")
	s.closed(onA, true)
	s.closed(onB, false)
	s.Expect("AUTH u x\nACL DELUSER u => 1")
	s.closed(onB, true)
	s.closed(s.Client, true)
}

func TestACLFile(t *testing.T) {
	dir := t.TempDir()
	write := func(text string) {
		err := os.WriteFile(filepath.Join(dir, "users.acl"), []byte(text), 0o600)
		if err != nil {
			t.Fatal(err)
		}
	}
	useFile := func(s *pb.Settings) {
		s.Process.Dir, s.Security.Aclfile, s.Security.Requirepass = dir, "users.acl", "secret"
	}
	write("\ufeff# people\r\nuser a on nopass +@all\r\n")
	s := start(t, useFile)
	s.Expect("PING => (error) NOAUTH...\nAUTH secret\nACL SETUSER b on >p (+get ~k)\nACL SAVE")
	saved := s.Do("ACL LIST")
	s.Expect("ACL DELUSER a b => 2\nACL LOAD => OK\nACL LIST => " + saved)

	write("user a on\nuser b on hunter2\n")
	problem := s.Do("ACL LOAD")
	s.contains(problem, "users.acl:2: user 'b'", "no change")
	s.lacks(problem, "hunter2")
	s.Expect("ACL LIST => " + saved)
	_, err := tryStart(t, useFile)
	if err == nil {
		t.Error("started with a broken ACL file")
	}
}

func TestObserversFollowTheUsers(t *testing.T) {
	s := start(t, func(s *pb.Settings) {
		s.Security.User = directives("watcher on >p +actor|tree", "app on >p +@all -@admin")
	})
	names := func(path string) string {
		var names []string
		for _, observer := range lastSent[*pb.Observers](s, path).GetObservers() {
			names = append(names, observer.User)
		}
		return strings.Join(names, " ")
	}
	got := names(tree.Gateway)
	if got != "default watcher" {
		t.Errorf("at start: %s", got)
	}
	s.Expect("ACL SETUSER watcher off")
	got = names(tree.Admin)
	if got != "default" {
		t.Errorf("after a change: %s", got)
	}
}
