package node

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/understudy-db/understudy/actors/snapshot"
	"github.com/understudy-db/understudy/node/internal/collector"
	"github.com/understudy-db/understudy/node/internal/daemon"
	"github.com/understudy-db/understudy/node/internal/resident"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Run makes the calling process a node, given redis-server's arguments, and returns when the node
// has stopped. Unlike [Start] it owns the process: it handles signals, logs to standard output,
// paces the garbage collector, obeys daemonize, pidfile and supervised, and exits with status 1 if
// going on would be unsafe.
func Run(arguments []string, sentinel bool) error {
	p := &process{tellParent: daemon.Parent()}
	daemon.ExitWithParent()
	collector.Pace()
	err := p.run(arguments, sentinel)
	p.release(err)
	return err
}

// process is the part of a node that only a whole process has. A nil one does nothing.
type process struct {
	log           *slog.Logger
	supervisor    daemon.Supervisor
	oomScore      daemon.OOMScore
	tellParent    func(error)
	removePIDFile atomic.Pointer[func()]
}

func (p *process) run(arguments []string, sentinel bool) error {
	var stdin bytes.Buffer
	source := conf.ParseArguments(arguments, io.TeeReader(os.Stdin, &stdin))
	source.Sentinel = source.Sentinel || sentinel
	source.NamedValkey = strings.HasPrefix(filepath.Base(os.Args[0]), "valkey-")
	config, err := conf.Load(source)
	if err != nil {
		return err
	}
	settings := config.Settings
	supervisor, supervisorErr := daemon.FindSupervisor(settings.Process.Supervised)
	if settings.Process.Daemonize && supervisor == "" && p.tellParent == nil {
		return daemon.Detach(stdin.Bytes())
	}

	// Signals that come while the actors start wait here. SIGHUP and SIGPIPE are caught rather
	// than ignored, because child processes would inherit the ignoring.
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)

	i, err := newInstance(config, source.Sentinel, os.Stdout, p)
	if err != nil {
		return err
	}
	p.log, p.supervisor = i.log, supervisor
	p.warn("Not supervised", supervisorErr)
	// Before there is data, which would make the process's mappings slow to read.
	debug.FreeOSMemory()
	resident.ReleaseBinary()
	i.start()
	return i.output.Discreet(p.serve(i, signals))
}

// listening writes the pid file only now that the port is ours, or a second start by mistake would
// clobber the first one's.
func (p *process) listening(settings *pb.Settings) {
	if p == nil {
		return
	}
	path := settings.Process.Pidfile
	if p.tellParent != nil {
		defer p.tellParent(nil)
		path = cmp.Or(path, "/var/run/redis.pid")
	}
	if path != "" {
		remove, err := daemon.WritePIDFile(conf.Resolve(settings, path))
		p.warn("The pidfile could not be written", err)
		p.removePIDFile.Store(&remove)
	}
}

func (p *process) serve(i *instance, signals <-chan os.Signal) error {
	var refused <-chan struct{} // not nil while a shutdown is under way
	for {
		select {
		case <-i.done:
			return i.cause
		case <-refused:
			refused = nil
		case received := <-signals:
			persistence := i.settings.Load().Persistence
			name, options := "SIGTERM", persistence.ShutdownOnSigterm
			if received == syscall.SIGINT {
				name, options = "SIGINT", persistence.ShutdownOnSigint
				if refused != nil {
					p.log.Warn("You insist... exiting now.")
					snapshot.RemoveUnfinished(i.settings.Load())
					return fmt.Errorf("a second signal (%s) cut the shutdown short", name)
				}
			}
			p.log.Warn("Received " + name + " scheduling shutdown...")
			refused = i.requestShutdown(options).done
		}
	}
}

func (p *process) ready() {
	if p != nil {
		p.warn("Can't notify the supervisor", p.supervisor.Ready())
	}
}

func (p *process) stopping() {
	if p != nil {
		p.warn("Can't notify the supervisor", p.supervisor.Stopping())
	}
}

func (p *process) adjust(settings *pb.Settings, replica bool) {
	if p != nil {
		p.warn("Can't apply oom-score-adj", p.oomScore.Apply(settings.Process, replica))
	}
}

func (p *process) warn(what string, err error) {
	if err != nil {
		p.log.Warn(fmt.Sprintf("%s: %v", what, err))
	}
}

func (p *process) release(cause error) {
	if remove := p.removePIDFile.Load(); remove != nil {
		(*remove)()
	}
	if p.tellParent != nil {
		p.tellParent(cause)
	}
}

func (p *process) abort(cause error) {
	p.release(cause)
	fmt.Fprintln(os.Stderr, "understudy:", cause)
	os.Exit(1)
}
