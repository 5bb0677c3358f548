package node

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/actors/gateway"
	"github.com/understudy-db/understudy/node/internal/logging"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

// instance takes one node through its life: started, ready, stopping, done.
type instance struct {
	wiring   *wiring
	output   *logging.Log
	log      *slog.Logger
	settings atomic.Pointer[pb.Settings]
	// process is nil for a node inside another program.
	process *process

	refusal  atomic.Pointer[refusal]
	wired    chan struct{}
	ready    chan struct{}
	done     chan struct{}
	stopOnce sync.Once
	// cause is why the node stopped. Read it only once done is closed.
	cause error
}

// refusal is the answer to every shutdown request made before it.
type refusal struct {
	done   chan struct{}
	reason error
}

func newInstance(config *conf.Config, sentinel bool, stream io.Writer, p *process) (*instance, error) {
	role := logging.Master
	if sentinel {
		role = logging.Sentinel
	} else if config.Settings.Replication.MasterHost != "" {
		role = logging.Replica
	}
	output, err := logging.Open(config.Settings, stream, role)
	if err != nil {
		return nil, err
	}
	i := &instance{
		output: output, log: output.Logger(), process: p,
		wired: make(chan struct{}), ready: make(chan struct{}), done: make(chan struct{}),
	}
	i.settings.Store(config.Settings)
	i.refusal.Store(&refusal{done: make(chan struct{})})
	i.wiring = &wiring{system: actors.NewSystem(i.log, i.fatal), config: config, sentinel: sentinel}
	return i, nil
}

// start spawns the actors. If it cannot, the node is on its way to done.
func (i *instance) start() {
	defer close(i.wired)
	i.announce()
	gateway.FitClients(i.log, i.wiring.config.Settings, i.wiring.sentinel)
	state := &nodeActor{instance: i, replica: i.settings.Load().Replication.MasterHost != ""}
	_, err := i.wiring.system.Spawn(actors.Spec{Name: actors.NodePath, New: func() actor.Actor { return state }})
	if err == nil {
		err = i.wiring.spawnAll()
	}
	if err != nil {
		i.stop(err)
		return
	}
	i.process.listening(i.settings.Load())
	i.log.Info("Server initialized")
	i.wiring.system.SendTo(i.wiring.backend(), &pb.Start{})
}

// announce writes the opening lines, in which scripts look for "PID: n".
func (i *instance) announce() {
	settings := i.settings.Load()
	mode := "standalone"
	if i.wiring.sentinel {
		mode = "sentinel"
	} else if settings.Cluster.Enabled {
		mode = "cluster"
	}
	i.log.Info(fmt.Sprintf("Understudy %s is starting: Redis version=%s, bits=%d, PID: %d", version.Understudy, settings.Process.RedisVersion, strconv.IntSize, os.Getpid()))
	if file := settings.Process.ConfigFile; file != "" {
		i.log.Info("Configuration loaded from " + file)
	} else {
		i.log.Info("No config file was given, so directives not on the command line have their defaults.")
	}
	for _, warning := range i.wiring.config.Warnings {
		i.log.Warn(warning)
	}
	if names := conf.WithoutEffect(settings); len(names) > 0 {
		i.log.Info("These directives are accepted but have no effect in Understudy: " + strings.Join(names, ", "))
	}
	i.log.Info(fmt.Sprintf("Running mode=%s, port=%d.", mode, settings.Network.Port))
}

func (i *instance) requestShutdown(options []string) *refusal {
	pending := i.refusal.Load()
	i.wiring.system.SendTo(i.wiring.backend(), &pb.ShutdownRequest{Now: slices.Contains(options, "now"), Options: options})
	return pending
}

// fatal may be called from any goroutine. A process ends at once, so that nothing is acknowledged
// or written after the failure. Inside another program the most that can be done is to stop.
func (i *instance) fatal(err error) {
	if i.process != nil {
		i.logFailure(err)
		i.process.abort(i.output.Discreet(err))
	}
	i.stop(err)
}

func (i *instance) logFailure(err error) { i.log.Error(fmt.Sprintf("Fatal error, exiting: %v", err)) }

// stop begins stopping the actors and does not wait, since an actor may be the caller.
func (i *instance) stop(cause error) {
	i.stopOnce.Do(func() {
		go func() {
			defer close(i.done)
			defer i.output.Close()
			<-i.wired
			i.process.stopping()
			if err := i.wiring.stopAll(); err != nil {
				cause = errors.Join(cause, err)
			}
			if i.cause = cause; cause != nil {
				i.logFailure(cause)
			} else {
				i.log.Warn("Understudy has stopped in good order.")
			}
		}()
	})
}
