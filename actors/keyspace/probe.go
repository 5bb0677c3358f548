package keyspace

import (
	"log/slog"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/files"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Probe is a keyspace without actors or clients, which tells a tool what a server would accept.
type Probe struct {
	engine *engine.Engine
	client *engine.Client
}

// NewProbe fails where a server would, for its users or its renamed commands.
func NewProbe(settings *pb.Settings) (*Probe, error) {
	aclText, err := files.ReadUsers(settings)
	if err != nil {
		return nil, err
	}
	log := slog.New(slog.DiscardHandler)
	e := engine.New(noActors{}, log, proto.CloneOf(settings))
	_, err = server.Install(e, tree.New(log, func(error) {}), aclText)
	if err != nil {
		e.Close()
		return nil, err
	}
	return &Probe{engine: e, client: e.NewClient(engine.Loader)}, nil
}

// Knows reports whether a command's first words name a command or subcommand.
func (p *Probe) Knows(args [][]byte) bool {
	spec, _ := p.engine.Commands.Resolve(args, true)
	return spec != nil
}

// Try runs a command that needs no other actor, and returns its error.
func (p *Probe) Try(words ...string) error {
	args := make([][]byte, len(words))
	for i, word := range words {
		args[i] = []byte(word)
	}
	return p.engine.Execute(p.client, args)
}

// Close frees the probe's memory.
func (p *Probe) Close() { p.engine.Close() }

type noActors struct{}

func (noActors) Send(string, proto.Message) {}
func (noActors) Wake(time.Duration)         {}
func (noActors) Fatal(error)                {}
