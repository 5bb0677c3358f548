package tree

import (
	"log/slog"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"
	"github.com/asynkron/protoactor-go/extensions"
	cmap "github.com/orcaman/concurrent-map"
)

// blank has the fields that only the library can set. Its constructor also makes a registry of
// 32,768 maps, which is 3 MB for a dozen actors, so it runs once and that registry is let go.
var blank = sync.OnceValue(func() actor.ActorSystem {
	// The library logs undelivered messages whole, values and passwords included.
	silent := func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }
	system := *actor.NewActorSystem(actor.WithLoggerFactory(silent))
	system.ProcessRegistry, system.Root, system.Guardians = nil, nil, nil
	system.EventStream, system.DeadLetter, system.Extensions = nil, nil, nil
	return system
})

// newActorSystem is the library's constructor, but for the size of the registry.
func newActorSystem() *actor.ActorSystem {
	system := new(blank())
	system.ProcessRegistry = &actor.ProcessRegistryValue{
		ActorSystem: system,
		Address:     "nonhost",
		LocalPIDs:   &actor.SliceMap{LocalPIDs: []cmap.ConcurrentMap{cmap.New()}},
	}
	system.Root = actor.NewRootContext(system, actor.EmptyMessageHeader)
	system.Guardians = actor.NewGuardians(system)
	system.EventStream = eventstream.NewEventStream()
	system.DeadLetter = actor.NewDeadLetter(system)
	system.Extensions = extensions.NewExtensions()
	system.Extensions.Register(actor.NewMetrics(system, nil))
	return system
}
