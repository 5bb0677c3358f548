// Package collectiontest runs transcripts of commands on collections.
package collectiontest

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	stringcommands "github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/resp"
)

// Server has the commands on keys and strings too, and records key events.
type Server struct {
	*enginetest.Server
	t      *testing.T
	events []string
}

// New returns a server with the given families.
func New(t *testing.T, families ...enginetest.Feature) *Server {
	s := &Server{Server: enginetest.New(t, append(families, keys.Install, stringcommands.Install)...), t: t}
	s.Engine.Events = engine.Events{
		Wanted:  ^(command.EventKeyMiss | command.EventOverwritten | command.EventTypeChanged),
		Publish: func(event string, _ int, key []byte) { s.events = append(s.events, event+" "+string(key)) },
	}
	return s
}

// Outcome is what commands leave behind besides their replies.
type Outcome struct {
	Events, Effects string
	Changes         int64
}

// ExpectOutcome runs a transcript and checks what it alone caused.
func (s *Server) ExpectOutcome(transcript string, want Outcome) {
	s.t.Helper()
	s.Effects()
	s.events = nil
	before := s.Engine.Stats.Changes
	s.Expect(transcript)
	got := Outcome{strings.Join(s.events, "; "), strings.TrimPrefix(s.Effects(), "SELECT 0; "), s.Engine.Stats.Changes - before}
	if got != want {
		s.t.Errorf("%s\n got: %+v\nwant: %+v", transcript, got, want)
	}
}

// ExpectEncoding checks how a key is stored.
func (s *Server) ExpectEncoding(key, want string) {
	s.t.Helper()
	var item store.Item
	s.Engine.Databases()[0].Data.Find([]byte(key), &item)
	got := item.Encoding()
	if got != want {
		s.t.Errorf("%s is a %s, want a %s", key, got, want)
	}
}

// UseRESP3 switches the first client's protocol.
func (s *Server) UseRESP3() { s.Engine.Client(s.ID).Out.RESP3 = true }

// ExpectKind checks the RESP type of a reply.
func (s *Server) ExpectKind(command string, want resp.Kind) {
	s.t.Helper()
	got := s.Call(strings.Fields(command)...).Kind
	if got != want {
		s.t.Errorf("%s replied with type %q, want %q", command, got, want)
	}
}

// ExpectNoAllocations checks that a cycle of commands allocates nothing once it has warmed up.
func (s *Server) ExpectNoAllocations(commands ...string) {
	s.t.Helper()
	var cycle [][][]byte
	for _, command := range commands {
		var args [][]byte
		for word := range strings.FieldsSeq(command) {
			args = append(args, []byte(word))
		}
		cycle = append(cycle, args)
	}
	client := s.Engine.NewClient(engine.Loader)
	s.Engine.Events.Wanted, s.Engine.Effects.Stream.Enabled = 0, false
	allocations := testing.AllocsPerRun(100, func() {
		for _, args := range cycle {
			err := s.Engine.Execute(client, args)
			if err != nil {
				s.t.Fatal(err)
			}
		}
	})
	if allocations > 0 {
		s.t.Errorf("%v allocate %v times", commands, allocations)
	}
}

// InBothLayouts runs a test with the default limits, and then with limits that pack next to nothing.
func InBothLayouts(t *testing.T, family enginetest.Feature, test func(*Server)) {
	t.Run("packed", func(t *testing.T) { test(New(t, family)) })
	t.Run("large", func(t *testing.T) {
		s := New(t, family)
		limits := s.Engine.Settings.Keyspace
		limits.HashMaxListpackEntries, limits.ZsetMaxListpackEntries, limits.ListMaxListpackSize = 0, 0, 1
		limits.SetMaxIntsetEntries, limits.SetMaxListpackEntries = 0, 0
		test(s)
	})
}
