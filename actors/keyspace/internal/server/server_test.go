package server

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server/pubsub"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type fixture struct {
	*enginetest.Server
	t   *testing.T
	hub *pubsub.Hub
}

func start(t *testing.T, configure ...func(*pb.Settings)) fixture {
	t.Helper()
	f, err := tryStart(t, configure...)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func tryStart(t *testing.T, configure ...func(*pb.Settings)) (f fixture, err error) {
	f.t = t
	f.Server = enginetest.New(t, func(e *engine.Engine) {
		e.Settings.Security.EnableDebugCommand = "yes"
		for _, change := range configure {
			change(e.Settings)
		}
		aclText, _ := files.ReadUsers(e.Settings)
		var installed *Server
		installed, err = Install(e, tree.New(e.Log, func(error) {}), aclText)
		if err == nil {
			f.hub = installed.pubsub
			enginetest.Serve(e)
		}
	})
	return f, err
}

// connectResp3 adds a client that has said HELLO 3.
func (f fixture) connectResp3() *enginetest.Client {
	c := f.Connect()
	c.Expect("HELLO 3")
	return c
}

func (f fixture) contains(text string, parts ...string) {
	f.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			f.t.Errorf("no %q in %q", part, text)
		}
	}
}

func (f fixture) lacks(text, part string) {
	f.t.Helper()
	if strings.Contains(text, part) {
		f.t.Errorf("%q in %q", part, text)
	}
}

func (f fixture) closed(c *enginetest.Client, want bool) {
	f.t.Helper()
	if c.Closed != want {
		f.t.Errorf("client %d closed: %v, want %v", c.ID, c.Closed, want)
	}
}

// lastSent returns the newest message of a type that went to an actor.
func lastSent[M any](f fixture, path string) (last M) {
	for _, sent := range f.Sent {
		message, ok := sent.Message.(M)
		if ok && sent.Path == path {
			last = message
		}
	}
	return last
}

func directives(lines ...string) (words []*pb.Words) {
	for _, line := range lines {
		words = append(words, &pb.Words{Words: strings.Fields(line)})
	}
	return words
}

func TestRenameCommand(t *testing.T) {
	s := start(t, func(s *pb.Settings) {
		s.Security.RenameCommand = append(directives("GET fetch"), &pb.Words{Words: []string{"config", ""}})
	})
	s.Expect(`
		GET k => (error) ERR unknown command...
		CONFIG GET hz => (error) ERR unknown command...
		FETCH k => nil
		COMMAND INFO get config|get => [nil nil]
		ACL SETUSER default -get
		FETCH k => (error) NOPERM User default has no permissions to run the 'get' command`)
	_, err := tryStart(t, func(s *pb.Settings) { s.Security.RenameCommand = directives("nonsense x") })
	if err == nil {
		t.Error("renamed a command that does not exist")
	}
}
