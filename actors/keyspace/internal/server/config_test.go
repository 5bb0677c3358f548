package server

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type superstitious struct{ engine.Features }

func (f superstitious) ApplySettings(c *engine.Call, previous *pb.Settings) error {
	if c.Limits().Hz == 13 {
		return errors.New("unlucky")
	}
	return f.Features.ApplySettings(c, previous)
}

func TestConfigSetIsAllOrNothing(t *testing.T) {
	s := start(t)
	s.Engine.Features = superstitious{s.Engine.Features}
	s.Expect(`
		ACL SETUSER default >kept
		CONFIG SET timeout 5 hz x => (error) ERR CONFIG SET failed (possibly related to argument 'hz')...
		CONFIG SET hz 13 timeout 5 requirepass p => (error) ERR CONFIG SET failed (possibly related to argument 'hz') - unlucky
		CONFIG GET timeout hz => [timeout 0 hz 10]
		CONFIG SET dir / => (error) ERR CONFIG SET failed (possibly related to argument 'dir') - can't set protected config
		CONFIG SET timeout 5 hz 20 => OK`)
	s.Connect().Expect("PING => (error) NOAUTH...\nAUTH kept => OK")
	got := lastSent[*pb.Reconfigure](s, tree.Gateway).GetSettings().GetNetwork().GetTimeout()
	if got != 5 {
		t.Errorf("the gateway was told timeout %d", got)
	}
}

func TestConfigSetWaitsForTheListeners(t *testing.T) {
	s := start(t)
	s.Expect("CONFIG SET hz 20 port 7000 => (none)")
	got := lastSent[*pb.Relisten](s, tree.Gateway).GetSettings().GetNetwork().GetPort()
	if got != 7000 {
		t.Errorf("the gateway was asked for port %d", got)
	}
	s.Engine.Receive(&pb.Relistened{Error: "taken"})
	s.Expect(`
		=> (error) ERR CONFIG SET failed (possibly related to argument 'port') - Unable to listen on this port. Cause: taken
		CONFIG GET port hz => [port 6379 hz 10]
		CONFIG SET port 7001 => (none)`)
	s.Engine.Receive(&pb.Relistened{})
	s.Expect("=> OK\nCONFIG SET port 7001 => OK\nCONFIG SET port 7002 => (none)")
	s.Advance(time.Minute)
	s.Expect("=> (error) ERR CONFIG SET failed...\nCONFIG GET port => [port 7001]")
}

func TestConfigRewriteKeepsUsers(t *testing.T) {
	start(t).Expect("CONFIG REWRITE => (error) ERR The server is running without a config file")
	path := filepath.Join(t.TempDir(), "redis.conf")
	err := os.WriteFile(path, []byte("# mine\nuser gone on\n"), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	s := start(t, func(s *pb.Settings) { s.Process.ConfigFile, s.Security.User = path, directives("gone on") })
	s.Expect("ACL DELUSER gone\nACL SETUSER u on nopass +get\nCONFIG SET hz 20 requirepass p\nCONFIG REWRITE => OK")
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	s.contains(string(text), "# mine\n", "hz 20\n", "user u on nopass sanitize-payload resetchannels -@all +get\n")
	s.lacks(string(text), "gone")
	s.lacks(string(text), "user default")
}
