// Package tree is what all actors share: spawning, supervision, timers and the actor table.
package tree

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/network"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// LevelVerbose is Redis's log level between debug and notice (slog's info).
const LevelVerbose = slog.Level(-2)

// VerbatimLogKey names the attribute of a log entry that hide-user-data-from-log leaves alone.
const VerbatimLogKey = "verbatim"

// Spec describes an actor to spawn.
type Spec struct {
	// Name is the last part of the actor's path.
	Name string
	// New runs again at every restart. State that must outlive a failure belongs outside it.
	New func() actor.Actor
	// Vital actors are never restarted: their failure ends the process.
	Vital bool
	// VitalFor is asked when a handler panics, with the message that a restart would drop. True means
	// that half of its work is done and going on is unsafe, so the process ends.
	VitalFor func(message any) bool
	// Dispatcher chooses where the mailbox is drained. Nil means on a new goroutine.
	Dispatcher actor.Dispatcher
	// Guest is for an actor without a Dispatcher that passes messages or uses a coroutine.
	Guest *Guest
}

// System spawns, supervises and lists the actors of one process.
type System struct {
	actors      *actor.ActorSystem
	root        *actor.RootContext
	log         *slog.Logger
	fatal       func(error)
	disk        disk.FS
	network     network.Network
	startedAt   time.Time
	generations atomic.Uint64
	unstarted   atomic.Int32

	mu        sync.RWMutex
	mailboxes map[string]*mailbox
}

// New returns an empty system. It calls fatal when going on would be unsafe.
func New(log *slog.Logger, fatal func(error)) *System {
	s := &System{log: log, startedAt: time.Now(), fatal: fatal, disk: disk.OS, network: network.OS, mailboxes: map[string]*mailbox{}}
	s.actors = newActorSystem()
	s.root = actor.NewRootContext(s.actors, nil).WithGuardian(supervisor{s})
	return s
}

// Log returns the process's logger.
func (s *System) Log() *slog.Logger { return s.log }

// Uptime is a steady clock that all actors of the process share, for deadlines in their messages.
func (s *System) Uptime() time.Duration { return time.Since(s.startedAt) }

// Disk returns the file system. Actors reach files through nothing else.
func (s *System) Disk() disk.FS { return s.disk }

// Network returns the sockets and the resolver. Actors reach other machines through nothing else.
func (s *System) Network() network.Network { return s.network }

// RunOn replaces the real disk and network, for a test. It must come before the first Spawn.
func (s *System) RunOn(files disk.FS, sockets network.Network) { s.disk, s.network = files, sockets }

// Fatal ends the process, or the embedded server, with a cause. It may return before that.
func (s *System) Fatal(err error) { s.fatal(err) }

// Spawn starts a top-level actor.
func (s *System) Spawn(spec Spec) (*actor.PID, error) {
	return s.spawn(s.root, newMailbox(s, spec.Name, spec), spec)
}

// SpawnChild starts an actor below the one that ctx belongs to. It stops when its parent
// stops or restarts.
func (s *System) SpawnChild(ctx actor.Context, spec Spec) (*actor.PID, error) {
	box := newMailbox(s, ctx.Self().Id+"/"+spec.Name, spec)
	box.parent = s.mailbox(ctx.Self().Id)
	return s.spawn(ctx, box, spec)
}

func (s *System) spawn(parent actor.SpawnerContext, box *mailbox, spec Spec) (*actor.PID, error) {
	options := []actor.PropsOption{
		actor.WithMailbox(func() actor.Mailbox { return box }),
		actor.WithSupervisor(supervisor{s}),
	}
	if spec.Dispatcher != nil {
		options = append(options, actor.WithDispatcher(spec.Dispatcher))
	}
	produce := func() actor.Actor { return listed{spec.New(), box} }
	pid, err := parent.SpawnNamed(actor.PropsFromProducer(produce, options...), spec.Name)
	if err != nil {
		return nil, fmt.Errorf("spawn %s: %w", box.path, err)
	}
	return pid, nil
}

// listed takes an actor out of the table when it stops.
type listed struct {
	actor.Actor
	box *mailbox
}

func (l listed) Receive(ctx actor.Context) {
	if _, stopped := ctx.Message().(*actor.Stopped); stopped {
		defer l.box.system.unlist(l.box)
	}
	l.Actor.Receive(ctx)
}

func (s *System) list(box *mailbox) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mailboxes[box.path] = box
}

// unlist leaves an actor's failures to its parent. Otherwise one that recovers by making way for a
// successor, as a feed does, would vanish from the tree without a trace.
func (s *System) unlist(box *mailbox) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.mailboxes[box.path] == box {
		delete(s.mailboxes, box.path)
	}
	box.mu.Lock()
	failures := box.failures
	box.mu.Unlock()
	if parent := box.parent; parent != nil && failures.count > 0 {
		parent.mu.Lock()
		defer parent.mu.Unlock()
		parent.failures.inherit(strings.TrimPrefix(box.path, parent.path+"/"), failures)
	}
}

func (s *System) mailbox(path string) *mailbox {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.mailboxes[path]
}

// PID addresses the actor at a path, which need not exist yet. Keep it for frequent sends.
func (s *System) PID(path string) *actor.PID { return s.actors.NewLocalPID(path) }

// Send hands over a message and every buffer in it. With no actor there, it is dropped.
func (s *System) Send(to *actor.PID, message proto.Message) { s.root.Send(to, message) }

// SendTo is Send by path.
func (s *System) SendTo(path string, message proto.Message) { s.Send(s.PID(path), message) }

// HasUnstarted reports whether some actor's goroutine has yet to get a processor.
func (s *System) HasUnstarted() bool { return s.unstarted.Load() > 0 }

// Has reports whether an actor lives at a path.
func (s *System) Has(path string) bool { return s.mailbox(path) != nil }

// Stop lets an actor finish its queued messages, stops it and its children, and waits for that.
// Actors use their context's Stop instead, which does not wait.
func (s *System) Stop(path string) error {
	if !s.Has(path) {
		return nil
	}
	// The future times out after ten seconds, and fails at once if the actor stopped by itself.
	if err := s.root.PoisonFuture(s.PID(path)).Wait(); err != nil && s.Has(path) {
		return fmt.Errorf("stop %s: %w", path, err)
	}
	return nil
}

// SetDetail sets the few words that the tree shows beside an actor's state.
func (s *System) SetDetail(path, detail string) {
	if box := s.mailbox(path); box != nil {
		box.mu.Lock()
		defer box.mu.Unlock()
		box.detail = detail
	}
}

// Tree lists the live actors. It asks none of them, so it works while they are stuck.
func (s *System) Tree() *pb.ActorTree {
	tree := &pb.ActorTree{}
	s.mu.RLock()
	for _, box := range s.mailboxes {
		tree.Actors = append(tree.Actors, box.status())
	}
	s.mu.RUnlock()
	slices.SortFunc(tree.Actors, func(a, b *pb.ActorStatus) int {
		return slices.Compare(strings.Split(a.Path, "/"), strings.Split(b.Path, "/"))
	})
	return tree
}
